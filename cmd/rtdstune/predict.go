package main

import (
	"time"

	"github.com/spf13/cobra"
)

func newPredictCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "predict",
		Short: "Compute the latency that a budget and a period give",
		Long: `Compute the steady latency distribution of a service that gets a budget of CPU time in each
period. With --arrivals, the trace is replayed through the scheduler's rules instead.`,
		Example: `  rtdstune predict --rate 40 --service 8.55ms --budget 6ms --period 10ms --at 50ms
  rtdstune predict --arrivals requests.csv --service exp:5ms --budget 6ms --period 10ms --plot cdf.svg`,
	}
	addLatencyCommand(cmd).addSlots(cmd)
	return cmd
}

// addLatencyCommand gives a command the flags and the work that predict and simulate share.
func addLatencyCommand(cmd *cobra.Command) *questionFlags {
	var budget, period time.Duration
	f := addQuestionFlags(cmd, "draw the distribution")
	f.addOneWorkload(cmd)
	durationFlag(cmd, &budget, "budget", "CPU time that the service may use in each period")
	durationFlag(cmd, &period, "period", "how often the budget is refilled")
	requireFlags(cmd, "budget", "period")
	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := f.resolveOne(cmd); err != nil {
			return err
		}
		result, err := f.answer(cmd, budget, period)
		if err != nil {
			return err
		}
		return printReport(cmd, result)
	}
	return f
}
