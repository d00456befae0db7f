package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/loadrun"
	"github.com/rtdstune/rtdstune/loadgen"
)

type loadgenFlags struct {
	target     targetFlags
	schedule   scheduleFlags
	objectives []string
	run        loadrun.Run
}

func loadgenCommand() *cobra.Command {
	var f loadgenFlags
	cmd := &cobra.Command{
		Use:   "loadgen",
		Short: "Put open-loop load on a Redis or HTTP service and measure its latency",
		Long: `Put open-loop load on a Redis or HTTP service and measure its latency.

Requests go out when they are due, whatever the service does, and latency counts from that time.
A request that fails counts as taking the whole timeout, and misses every objective.

The exit code is 3 if an --slo is missed. Without --slo, it is 1 if any request failed.`,
		Example: `  rtdstune loadgen --target http://127.0.0.1:8080/ --rate 100 --duration 30s --slo p99=20ms
  rtdstune loadgen --target redis://127.0.0.1:6379 --preset sort --steps 20:30s,60:30s,20:30s`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := f.resolve(cmd); err != nil {
				return badInput(err)
			}
			result, err := f.run.Do(cmd.Context())
			report := newLoadReport(f.run, result)
			if result.Latency == nil {
				err = fmt.Errorf("%w; no request was sent", err)
			}
			if err := errors.Join(err, printReport(cmd, report)); err != nil {
				return errors.Join(report.failure(), err)
			}
			return report.verdict()
		},
	}
	f.target.add(cmd)
	f.schedule.add(cmd)
	flags, options := cmd.Flags(), &f.run.Options
	options.Timeout = loadgen.DefaultTimeout
	durationFlag(cmd, &options.Timeout, "timeout", "how long after it was due a request fails")
	flags.IntVar(&options.Connections, "connections", loadgen.DefaultConnections, "the most connections to open; each carries one request at a time")
	flags.StringArrayVar(&f.objectives, "slo", nil, "an `objective` such as p99=20ms; may be repeated")
	freshSeedFlag(cmd, &options.Seed)
	flags.StringVar(&f.run.Listen, "listen", "", "serve /metrics at this `address` during the run")
	flags.StringVar(&f.run.CSV, "csv", "", "write a row for each request to this `file`")
	flags.StringVar(&f.run.Hgrm, "hgrm", "", "write the HdrHistogram percentile table to this `file`")
	jsonFlag(cmd)
	flags.SortFlags = false
	return cmd
}

func (f *loadgenFlags) resolve(cmd *cobra.Command) (err error) {
	run := &f.run
	run.Progress = cmd.ErrOrStderr()
	if run.Client, err = f.target.client(); err != nil {
		return err
	}
	if run.Schedule, err = f.schedule.build(cmd, run.Options.Seed); err != nil {
		return err
	}
	for _, text := range f.objectives {
		objective, err := dsqueue.ParseObjective(text)
		if err != nil {
			return err
		}
		run.Options.Objectives = append(run.Options.Objectives, objective)
	}
	if run.Options.Connections == 0 {
		return errors.New("--connections must be above zero")
	}
	if run.Listen != "" {
		err = checkListenAddress(run.Listen)
	}
	return errors.Join(err, run.Options.Validate(), checkOutputs(run.CSV, run.Hgrm))
}

// scheduleFlags say when requests are due.
type scheduleFlags struct {
	rate     float64
	duration time.Duration
	steps    string
	pattern  string
	burst    int
}

const defaultLoadDuration = 10 * time.Second

func (f *scheduleFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	numberFlag(cmd, &f.rate, "rate", "requests a second")
	durationFlag(cmd, &f.duration, "duration", "when to stop (default: 10s with --rate, otherwise at the end)")
	flags.StringVar(&f.steps, "steps", "", "steps and ramps of `rate:time`, such as 40:30s,40..120:1m")
	flags.StringVar(&f.pattern, "pattern", "poisson", "how requests are spaced: poisson or constant")
	flags.IntVar(&f.burst, "burst", 1, "send this many requests together, at the same mean rate")
	cmd.MarkFlagsOneRequired("rate", "steps")
	cmd.MarkFlagsMutuallyExclusive("rate", "steps")
}

func (f *scheduleFlags) build(_ *cobra.Command, seed uint64) (schedule loadgen.Schedule, err error) {
	if f.pattern != "poisson" && f.pattern != "constant" {
		return schedule, fmt.Errorf("--pattern is poisson or constant, not %q (for bursts, add --burst N)", f.pattern)
	}
	stages := []loadgen.Stage{{Length: defaultLoadDuration, From: f.rate, To: f.rate}}
	if f.steps != "" {
		if stages, err = loadgen.ParseStages(f.steps); err != nil {
			return schedule, fmt.Errorf("--steps: %w", err)
		}
	} else if f.duration > 0 {
		stages[0].Length = f.duration
	}
	schedule, err = loadgen.Generate(stages, loadgen.Pattern{Even: f.pattern == "constant", Burst: f.burst, Seed: seed})
	if f.duration > 0 {
		schedule = schedule.Until(f.duration)
	}
	return schedule, err
}
