package main

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/loadgen"
)

// scheduleFlags say when requests are due.
type scheduleFlags struct {
	rate, speedup, scale            float64
	duration                        time.Duration
	steps, rates, arrivals, pattern string
	burst                           int
}

func (f *scheduleFlags) add(cmd *cobra.Command) {
	f.speedup, f.scale = 1, 1
	flags := cmd.Flags()
	numberFlag(cmd, &f.rate, "rate", "requests a second")
	durationFlag(cmd, &f.duration, "duration", "when to stop (default: 10s with --rate, otherwise at the end)")
	flags.StringVar(&f.steps, "steps", "", "steps and ramps of `rate:time`, such as 40:30s,40..120:1m")
	flags.StringVar(&f.rates, "rates", "", "follow the rate trace in this `file`")
	flags.StringVar(&f.arrivals, "arrivals", "", "send at the times recorded in this `file`")
	flags.StringVar(&f.pattern, "pattern", "poisson", "how requests are spaced: poisson or constant")
	flags.IntVar(&f.burst, "burst", 1, "send this many requests together, at the same mean rate")
	numberFlag(cmd, &f.speedup, "speedup", "send the same requests this many times faster")
	numberFlag(cmd, &f.scale, "scale", "multiply every rate by this")
	cmd.MarkFlagsOneRequired("rate", "steps", "rates", "arrivals")
	cmd.MarkFlagsMutuallyExclusive("rate", "steps", "rates", "arrivals")
	cmd.MarkFlagsMutuallyExclusive("rate", "speedup")
	for _, name := range []string{"pattern", "burst", "scale"} {
		cmd.MarkFlagsMutuallyExclusive("arrivals", name)
	}
}

func (f *scheduleFlags) build(files *inputFiles, seed uint64) (loadgen.Schedule, error) {
	schedule, err := f.whole(files, seed)
	if f.duration > 0 {
		schedule = schedule.Until(f.duration)
	}
	return schedule, err
}

func (f *scheduleFlags) whole(files *inputFiles, seed uint64) (none loadgen.Schedule, err error) {
	if f.arrivals != "" {
		times, err := files.arrivals(f.arrivals)
		if err != nil {
			return none, err
		}
		return loadgen.Recorded(times, f.speedup)
	}
	if f.pattern != "poisson" && f.pattern != "constant" {
		return none, fmt.Errorf("--pattern is poisson or constant, not %q (for bursts, add --burst N)", f.pattern)
	}
	if f.burst < 1 {
		return none, errors.New("--burst must be above zero")
	}
	stages, err := f.stages(files)
	if err != nil {
		return none, err
	}
	for i, stage := range stages {
		stages[i] = stage.Stretched(1/f.speedup, f.speedup*f.scale)
	}
	return loadgen.Generate(stages, loadgen.Pattern{Even: f.pattern == "constant", Burst: f.burst, Seed: seed})
}

func (f *scheduleFlags) stages(files *inputFiles) (stages []loadgen.Stage, err error) {
	switch {
	case f.rate > 0:
		return []loadgen.Stage{{Length: cmp.Or(f.duration, 10*time.Second), From: f.rate, To: f.rate}}, nil
	case f.rates == "":
		return loadgen.ParseStages(f.steps)
	}
	steps, err := files.rates(f.rates)
	for _, step := range steps {
		stages = append(stages, loadgen.Stage{Length: step.Duration, From: step.Rate, To: step.Rate})
	}
	return stages, err
}
