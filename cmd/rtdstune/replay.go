package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/internal/report/chart"
	"github.com/rtdstune/rtdstune/internal/sim/replay"
)

type replayFlags struct {
	scenario              replay.Scenario
	rates, arrivals, plot string
	policies              []replay.Policy
	files                 *inputFiles
}

func newReplayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replay",
		Short: "Play a trace through the tuner, beside other policies",
		Long: `Play recorded traffic through the daemon's own tuner on a simulated host, in virtual time, and
compare it with other ways to set a budget. The tuner is told neither the rate nor the mean service time.`,
		Example: "  rtdstune replay --rates rates.txt --service 1ms --period 10ms --slo p99=20ms --plot replay.svg",
		Args:    cobra.NoArgs,
	}
	f := &replayFlags{scenario: replay.Scenario{Interval: 5 * time.Second}}
	flags := cmd.Flags()
	flags.StringVar(&f.rates, "rates", "", "a `file` of rates: one a second, or times and rates")
	flags.StringVar(&f.arrivals, "arrivals", "", "a `file` of arrival times")
	f.files = addFileFlags(cmd)
	f.files.addServiceFlag("")
	objectivesFlag(cmd, &f.scenario.Objectives)
	durationFlag(cmd, &f.scenario.Period, "period", "the server's period")
	durationFlag(cmd, &f.scenario.Interval, "interval", "the tuner's interval")
	flags.Var(parsedFlag{"name", f.addPolicy}, "policy", fmt.Sprintf("play only this of %s; may be repeated", replay.Policies))
	flags.BoolVar(&f.scenario.NoHistogram, "no-histogram", false, "give the tuner only counters, as Redis does")
	flags.BoolVar(&f.scenario.NoProfile, "no-profile", false, "do not tell the tuner the shape of the service time")
	flags.BoolVar(&f.scenario.Lend, "lend", false, "let the tuner lend what the CPU has left, as the daemon does by default")
	flags.BoolVar(&f.scenario.NoReflex, "no-reflex", false, "show the tuner the host only once an interval, as with xl alone")
	flags.Uint64Var(&f.scenario.Seed, "seed", 1, "the random seed")
	plotFlag(cmd, &f.plot, "draw the timeline")
	jsonFlag(cmd)
	requireFlags(cmd, "service", "slo", "period")
	cmd.MarkFlagsOneRequired("rates", "arrivals")
	cmd.MarkFlagsMutuallyExclusive("rates", "arrivals")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return f.run(cmd) }
	return cmd
}

func (f *replayFlags) addPolicy(name string) error {
	if !slices.Contains(replay.Policies, replay.Policy(name)) {
		return fmt.Errorf("it is not one of %s", replay.Policies)
	}
	f.policies = append(f.policies, replay.Policy(name))
	return nil
}

func (f *replayFlags) run(cmd *cobra.Command) error {
	const moments = 120
	service, err := f.files.service()
	if err != nil {
		return err
	}
	if f.scenario.Service = service.Dist; cmd.Flags().Changed("rates") {
		f.scenario.Steps, err = f.files.rates(f.rates)
	} else {
		f.scenario.Arrivals, err = f.files.arrivals(f.arrivals)
	}
	if err != nil {
		return err
	}
	if service.Profile != nil {
		f.scenario.Replies.Batched, f.scenario.Replies.Delay = service.Profile.BatchedReplies, service.Profile.NetworkDelay.Duration()
	}
	if err := f.scenario.Validate(); err != nil {
		return badInput(err)
	}
	if len(f.policies) == 0 {
		f.policies = replay.Policies
	}
	results, err := replay.Compare(cmd.Context(), f.scenario, f.policies, moments)
	if err != nil {
		return err
	}
	if err := printReport(cmd, newReplayReport(f.scenario, results)); err != nil || f.plot == "" {
		return err
	}
	return chart.Save(f.plot, replay.Figure(f.scenario, results))
}
