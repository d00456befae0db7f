package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/internal/report/chart"
	"github.com/rtdstune/rtdstune/internal/study/whatif"
)

func newFiguresCommand() *cobra.Command {
	var paper whatif.Paper
	var folder string
	var formats []string
	cmd := &cobra.Command{
		Use:   "figures",
		Short: "Redraw the figures of the paper behind the model",
		Long: `Redraw Figures 10, 11, 13, 14 and 16 of Li, Lu and Gill, "Predicting Latency Distributions of
Aperiodic Time-Critical Services".`,
		Example: "  rtdstune figures --out figures",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			for _, format := range formats {
				if format != "svg" && format != "png" {
					return badInput(fmt.Errorf("--format %q is not svg or png", format))
				}
			}
			figures, err := paper.Figures(cmd.Context())
			if err != nil {
				return modelError(err)
			}
			if err := os.MkdirAll(folder, 0o755); err != nil {
				return badInput(err)
			}
			var result figuresReport
			for _, figure := range figures {
				for _, format := range formats {
					path := filepath.Join(folder, figure.Name+"."+format)
					if err := chart.Save(path, figure.Figure); err != nil {
						return err
					}
					result.Files = append(result.Files, path)
				}
			}
			return printReport(cmd, result)
		},
	}
	cmd.Flags().StringVar(&folder, "out", "figures", "`folder` to write to")
	cmd.Flags().StringSliceVar(&formats, "format", []string{"svg", "png"}, "svg, png or both")
	cmd.Flags().StringVar(&paper.Measurements, "measurements", "", "`folder` with the authors' runs on Xen (run01-response-ms.csv and so on), to draw too")
	jsonFlag(cmd)
	return cmd
}

type figuresReport struct {
	Files []string `json:"files"`
}

func (r figuresReport) writeText(w io.Writer) {
	for _, path := range r.Files {
		fmt.Fprintln(w, path)
	}
}
