package main

import (
	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/internal/config"
)

func configFlag(cmd *cobra.Command) *string {
	path := cmd.Flags().String("config", config.DefaultPath, "the settings `file`")
	cobra.CheckErr(cmd.MarkFlagFilename("config", "yaml", "yml"))
	return path
}
