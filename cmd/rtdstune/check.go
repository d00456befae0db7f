package main

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/internal/daemon"
	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/report/check"
	"github.com/rtdstune/rtdstune/internal/report/status"
)

type checkReport struct {
	Findings []check.Finding `json:"findings"`
}

func (r checkReport) writeText(w io.Writer) {
	for _, finding := range r.Findings {
		fmt.Fprintf(w, "%s\t%s\t%s\n", finding.Verdict, status.Printable(finding.Subject), status.Printable(finding.Message))
		if finding.Fix != "" {
			fmt.Fprintf(w, "\t\tFix: %s\n", status.Printable(finding.Fix))
		}
	}
}

func (r checkReport) has(verdict check.Verdict) bool {
	return slices.ContainsFunc(r.Findings, func(f check.Finding) bool { return f.Verdict == verdict })
}

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Diagnose the host and the settings, changing nothing",
		Long: `Check the settings, rights, journal, pools, domains and sources, then watch the services for
one interval (at most 5s) to see whether their objectives can be held. Each problem comes with its fix.`,
		Args: cobra.NoArgs,
	}
	path := configFlag(cmd)
	jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := config.Load(*path)
		if err != nil {
			return badSettings(*path, err)
		}
		result := checkReport{check.Run(cmd.Context(), settings, daemon.RealWorld())}
		switch err := printReport(cmd, result); {
		case result.has(check.Failed):
			return errors.New("some checks failed")
		case result.has(check.Unmeetable):
			return unmeetable(errors.New("some objectives cannot be held"))
		default:
			return err
		}
	}
	return cmd
}
