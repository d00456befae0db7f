package main

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/internal/config"
	"github.com/rtdstune/rtdstune/internal/status"
)

type statusReport struct{ status.Status }

func (r statusReport) writeText(w io.Writer) { r.WriteText(w) }

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show what the running daemon has set, and why",
		Args:  cobra.NoArgs,
	}
	path := configFlag(cmd)
	jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		base, err := config.LoadBase(*path)
		if err != nil {
			return badInput(err)
		}
		latest, err := status.Fetch(cmd.Context(), base.Listen)
		if err != nil {
			return err
		}
		return printReport(cmd, statusReport{latest})
	}
	return cmd
}
