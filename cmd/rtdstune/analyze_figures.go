package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/internal/study/paperfigures"
)

func newAnalyzeFiguresCommand() *cobra.Command {
	var request paperfigures.Request
	cmd := &cobra.Command{
		Use:     "figures",
		Short:   "Redraw the main figures of the four models' papers",
		Example: "  rtdstune analyze figures --out figures",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := request.Validate(); err != nil {
				return badInput(err)
			}
			return request.Draw(func(path string) { fmt.Fprintln(cmd.OutOrStdout(), path) })
		},
	}
	cmd.Flags().StringVar(&request.Folder, "out", "", "`folder` for the figures, made if it is missing")
	cmd.Flags().StringSliceVar(&request.Models, "only", nil, "draw only this `model`: "+strings.Join(paperfigures.Models(), ", "))
	cmd.Flags().StringVar(&request.Format, "format", "png", "png or svg")
	requireFlags(cmd, "out")
	return cmd
}
