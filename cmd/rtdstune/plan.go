package main

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/units"
)

func newPlanCommand() *cobra.Command {
	var goal dsqueue.Goal
	cmd := &cobra.Command{
		Use:   "plan",
		Short: "Find the least budget, and the best period, for latency objectives",
		Long: `Find the least budget that meets every --slo. Without --period, also choose the shortest period
that needs within 1% of the least bandwidth. Exits 3, and says what can be reached, if no budget will do.`,
		Example: `  rtdstune plan --rate 4 --service 100ms --slo p90=300ms --period 400ms
  rtdstune plan --arrivals requests.csv --service 10ms --slo p50=20ms --slo p99=100ms`,
		Args: cobra.NoArgs,
	}
	f := addQuestionFlags(cmd, "draw the plan's latency distribution")
	f.addOneWorkload(cmd)
	durationFlag(cmd, &goal.Period, "period", "how often the budget is refilled; chosen when absent")
	durationFlag(cmd, &goal.MinPeriod, "min-period", "shortest period to try (default 1ms, or a tenth of the longest if that is less)")
	durationFlag(cmd, &goal.MaxPeriod, "max-period", "longest period to try (default: the objectives' largest latency)")
	durationFlag(cmd, &goal.Step, "step", "round the budget up to a multiple of this, such as 1us (default: four digits)")
	numberFlag(cmd, &goal.MaxBandwidth, "max-bandwidth", "most of a CPU that the plan may use (default 1)")
	requireFlags(cmd, "slo")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if goal.Period > 0 && max(goal.MinPeriod, goal.MaxPeriod) > 0 {
			return badInput(errors.New("--period cannot be used with --min-period or --max-period"))
		}
		if err := f.resolveOne(cmd); err != nil {
			return err
		}
		goal.Objectives = f.report.Objectives
		return runPlan(cmd, f, goal)
	}
	return cmd
}

func runPlan(cmd *cobra.Command, f *questionFlags, goal dsqueue.Goal) error {
	server, err := f.question.Plan(goal)
	if err != nil {
		return modelError(err)
	}
	result, err := f.answer(cmd, server.Budget, server.Period)
	if err != nil {
		return err
	}
	if result.Arrivals != nil {
		goal.Period = server.Period
		if poisson, err := f.question.AsPoisson().Plan(goal); err == nil {
			result.Arrivals.PoissonBudgetSeconds = poisson.Budget.Seconds()
		}
	}
	return printReport(cmd, planReport{result})
}

type planReport struct{ latencyReport }

func (r planReport) writeText(w io.Writer) {
	fmt.Fprintf(w, "budget\t%s\nperiod\t%s\n", exactText(r.budget), exactText(r.period))
	fmt.Fprintf(w, "bandwidth\t%s of a CPU\n", shareText(r.Bandwidth, 4))
	r.writeLatency(w)
}

// exactText never rounds, since a budget rounded down would miss the objective.
func exactText(d time.Duration) string {
	if short, err := time.ParseDuration(units.Duration(d)); err == nil && short == d {
		return units.Duration(d)
	}
	return d.String()
}
