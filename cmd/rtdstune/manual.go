//go:build manual

package main

import (
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

// Built with this tag, the program writes its man pages into the folder that it is given, and ends.
// That keeps the generator out of the binary that is shipped.
func init() {
	root := newRootCommand()
	root.DisableAutoGenTag = true
	header := &doc.GenManHeader{Section: "1", Source: "rtdstune " + version, Manual: "rtdstune manual"}
	cobra.CheckErr(doc.GenManTree(root, header, os.Args[1]))
	os.Exit(0)
}
