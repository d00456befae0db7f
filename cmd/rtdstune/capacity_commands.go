package main

import "github.com/spf13/cobra"

func capacityCommands() []*cobra.Command {
	return []*cobra.Command{}
}
