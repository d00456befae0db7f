package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/distspec"
	"github.com/rtdstune/rtdstune/internal/input/units"
	"github.com/rtdstune/rtdstune/internal/report/chart"
	"github.com/rtdstune/rtdstune/internal/study/whatif"
)

type sweepFlags struct {
	*questionFlags
	sweep    whatif.Sweep
	services []string
	means    []time.Duration
	csv      string
}

func newSweepCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sweep",
		Short: "Predict latency over ranges of rate, service time, bandwidth and period",
		Long: `Predict latency for every combination of the values given. VALUES is a list such as 1ms,2ms,5ms,
a range FROM:TO:STEP, or FROM:TO for eleven even values. The plot runs along the setting with the
most values, and shows each objective's percentile, or else the highest one reported.`,
		Example: "  rtdstune sweep --rate 4 --service 100ms --bandwidth 0.45:1:0.05 --period 100ms,400ms --slo p90=300ms --csv sweep.csv --plot sweep.svg",
		Args:    cobra.NoArgs,
	}
	f := &sweepFlags{questionFlags: addQuestionFlags(cmd, "draw the sweep")}
	f.addSlots(cmd)
	listFlag(cmd, &f.sweep.Rates, whatif.ParseNumbers, "rate", "requests a second")
	listFlag(cmd, &f.sweep.Bandwidths, whatif.ParseNumbers, "bandwidth", "budget over period, up to 1")
	listFlag(cmd, &f.sweep.Budgets, whatif.ParseDurations, "budget", "CPU time in each period, in place of --bandwidth")
	listFlag(cmd, &f.sweep.Periods, whatif.ParseDurations, "period", "how often the budget is refilled")
	listFlag(cmd, &f.means, whatif.ParseDurations, "service-mean", "stretch --service to each of these means")
	cmd.Flags().StringArrayVar(&f.services, "service", nil, "VALUES of a fixed service time, or one `DIST` as for predict; may be repeated")
	f.files.addServiceFileFlags()
	cmd.Flags().StringVar(&f.csv, "csv", "", "write the rows to this `file`; - is standard output, in place of the table")
	requireFlags(cmd, "service", "period")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return f.run(cmd) }
	return cmd
}

func listFlag[T float64 | time.Duration](cmd *cobra.Command, target *[]T, parse func(string) ([]T, error), name, usage string) {
	cmd.Flags().Var(parsedFlag{"VALUES", func(text string) error {
		values, err := parse(text)
		*target = append(*target, values...)
		return err
	}}, name, usage)
}

func (f *sweepFlags) check(cmd *cobra.Command) error {
	asJSON, _ := cmd.Flags().GetBool("json")
	switch {
	case (f.sweep.Budgets == nil) == (f.sweep.Bandwidths == nil):
		return errors.New("give one of --bandwidth and --budget")
	case slices.ContainsFunc(f.sweep.Bandwidths, func(bandwidth float64) bool { return bandwidth > 1 }):
		return errors.New("--bandwidth is a share of one CPU, so it is at most 1")
	case f.csv == "-" && asJSON:
		return errors.New("--csv - and --json cannot both write to standard output")
	case f.csv == "-":
		return nil
	}
	return checkOutputs(f.csv)
}

func (f *sweepFlags) addQuestions(cmd *cobra.Command, text string) error {
	var services []distspec.Service
	means := f.means
	if first, _, _ := strings.Cut(text, ":"); strings.ContainsAny(first, "0123456789") {
		times, err := whatif.ParseDurations(text)
		if err != nil {
			return badInput(fmt.Errorf("--service: %w", err))
		}
		for _, t := range times {
			services = append(services, distspec.Service{Dist: dsqueue.Fixed(t)})
		}
	} else {
		service, err := f.files.loadService(text)
		if err != nil {
			return err
		}
		services = append(services, service)
	}
	if len(services)*len(means) > whatif.MaxRows {
		return badInput(fmt.Errorf("there are more than %d service times", whatif.MaxRows))
	}
	for _, service := range services {
		if means == nil {
			f.sweep.Questions = append(f.sweep.Questions, f.about(cmd, service))
		}
		for _, mean := range means {
			f.sweep.Questions = append(f.sweep.Questions, f.about(cmd, distspec.Service{Dist: service.Dist.WithMean(mean), Profile: service.Profile}))
		}
	}
	return nil
}

func (f *sweepFlags) prepare(cmd *cobra.Command) error {
	if err := f.check(cmd); err != nil {
		return badInput(err)
	}
	if err := f.resolve(cmd); err != nil {
		return err
	}
	for _, text := range f.services {
		if err := f.addQuestions(cmd, text); err != nil {
			return err
		}
	}
	if f.sweep.Report = f.report; f.question.Arrivals != nil {
		f.sweep.Rates = []float64{dsqueue.MeanRate(f.question.Arrivals)}
	}
	if f.plot != "" {
		return badInput(f.sweep.CheckPlot())
	}
	return nil
}

func (f *sweepFlags) run(cmd *cobra.Command) error {
	if err := f.prepare(cmd); err != nil {
		return err
	}
	rows, err := f.sweep.Run(cmd.Context())
	if err != nil {
		return modelError(err)
	}
	result, worst := sweepReport{asked: f.report, rows: rows}, rows[0]
	for _, row := range rows {
		entry := sweepRow{queueSettings: newQueueSettings(row.Question, row.Budget, row.Period), Stable: row.Stable}
		if row.Stable {
			entry.latencyFigures = newLatencyFigures(f.report, row.Figures)
		}
		if result.Rows = append(result.Rows, entry); row.Error > worst.Error {
			worst = row
		}
	}
	if err := checkAccuracy(cmd, worst.Question, worst.Error); err != nil {
		fmt.Fprintln(cmd.ErrOrStderr(), "note: for some rows,", err)
	}
	if f.plot != "" {
		figure, err := f.sweep.Figure(cmd.Context(), rows)
		if err != nil {
			return modelError(err)
		}
		if err := chart.Save(f.plot, figure); err != nil {
			return err
		}
	}
	if f.csv == "-" {
		return f.sweep.WriteCSV(cmd.OutOrStdout(), rows)
	}
	if f.csv != "" {
		var text bytes.Buffer
		if err := f.sweep.WriteCSV(&text, rows); err != nil {
			return err
		}
		if err := os.WriteFile(f.csv, text.Bytes(), 0o644); err != nil {
			return err
		}
	}
	return printReport(cmd, result)
}

type sweepReport struct {
	Rows  []sweepRow `json:"rows"`
	asked whatif.Report
	rows  []whatif.Row
}

type sweepRow struct {
	queueSettings
	Stable bool `json:"stable"`
	*latencyFigures
}

func (r sweepReport) writeText(w io.Writer) {
	heading := []string{"rate", "service", "budget", "period", "bandwidth", "mean"}
	for _, percentile := range r.asked.Percentiles {
		heading = append(heading, whatif.PercentileName(percentile))
	}
	for _, at := range r.asked.At {
		heading = append(heading, "within "+units.Duration(at))
	}
	for _, o := range r.asked.Objectives {
		heading = append(heading, o.String())
	}
	fmt.Fprintln(w, strings.Join(heading, "\t"))
	for i, row := range r.rows {
		cells := []string{fmt.Sprintf("%.6g", r.Rows[i].Rate), r.Rows[i].Service, units.Duration(row.Budget), units.Duration(row.Period), shareText(row.Bandwidth(), 4), "unstable"}
		if row.Stable {
			cells[len(cells)-1] = units.Duration(row.Mean)
		}
		for _, t := range row.Percentiles {
			cells = append(cells, units.Duration(t))
		}
		for _, share := range row.CDF {
			cells = append(cells, shareText(share, 5))
		}
		for _, outcome := range row.Outcomes {
			cells = append(cells, metText(outcome.Met))
		}
		fmt.Fprintln(w, strings.Join(cells, "\t")+strings.Repeat("\t-", len(heading)-len(cells)))
	}
}
