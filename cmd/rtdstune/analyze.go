package main

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/analytics/mmn"
	"github.com/rtdstune/rtdstune/analytics/overflow"
	"github.com/rtdstune/rtdstune/analytics/waiting"
	"github.com/rtdstune/rtdstune/internal/input/units"
	"github.com/rtdstune/rtdstune/internal/study/capacity"
)

func newAnalyzeCommand() *cobra.Command {
	analyze := &cobra.Command{
		Use:   "analyze",
		Short: "Size VCPUs, owned capacity, batch mixes and hosts with four capacity models",
		// Without these two, cobra answers a mistyped model with help and an exit code of 0.
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	for _, model := range []*cobra.Command{
		newAnalyzeMMNCommand(), newAnalyzeWaitingCommand(), newAnalyzePoolCommand(), newAnalyzeOverflowCommand(), newAnalyzeFiguresCommand(),
	} {
		model.Args, model.Flags().SortFlags = cobra.NoArgs, false
		analyze.AddCommand(model)
	}
	return analyze
}

// analysisError gives a model's error its exit code.
func analysisError(err error) error {
	for _, cause := range []error{mmn.ErrUnstable, mmn.ErrUnattainable, waiting.ErrUnattainable, overflow.ErrUnattainable} {
		if errors.Is(err, cause) {
			return unmeetable(err)
		}
	}
	if errors.Is(err, overflow.ErrNoConvergence) {
		return err
	}
	return badInput(err)
}

// analysisOutput is where an analysis goes.
type analysisOutput struct{ csv, plot string }

// addAnalysisOutput adds --json, --csv and --plot. What says what the last two show.
func addAnalysisOutput(cmd *cobra.Command, what string) *analysisOutput {
	out := &analysisOutput{}
	jsonFlag(cmd)
	cmd.Flags().StringVar(&out.csv, "csv", "", "write "+what+" to this `file`; - prints it in place of the report")
	plotFlag(cmd, &out.plot, "draw "+what)
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		if out.csv != "-" {
			return checkOutputs(out.csv, out.plot)
		}
		if asJSON, _ := cmd.Flags().GetBool("json"); asJSON {
			return errors.New("--json and --csv - cannot both have standard output")
		}
		return checkOutputs(out.plot)
	}
	return out
}

func (o *analysisOutput) wantsSweep() bool { return o.csv != "" || o.plot != "" }

// write prints the report, and works out the sweep only if it is wanted.
func (o *analysisOutput) write(cmd *cobra.Command, result report, sweep func() (*capacity.Sweep, error)) error {
	if o.wantsSweep() {
		rows, err := sweep()
		if err != nil {
			return analysisError(err)
		}
		if err := rows.Save(o.csv, o.plot, cmd.OutOrStdout()); err != nil || o.csv == "-" {
			return err
		}
	}
	return printReport(cmd, result)
}

// analysisSeconds writes a time that may be outside the range of a Duration.
func analysisSeconds(seconds float64) string {
	if hours := seconds / time.Hour.Seconds(); hours >= 10 {
		return fmt.Sprintf("%.5gh", hours)
	}
	return units.Duration(time.Duration(seconds * float64(time.Second)))
}

// analysisPercent writes a share to four significant digits, so that a small risk stays visible.
func analysisPercent(share float64) string {
	return strconv.FormatFloat(100*share, 'g', 4, 64) + "%"
}
