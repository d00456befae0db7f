package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/load/loadrun"
	"github.com/rtdstune/rtdstune/loadgen"
)

type loadgenFlags struct {
	target   targetFlags
	schedule scheduleFlags
	files    *inputFiles
	run      loadrun.Run
	plot     string
	// service and server are for the prediction.
	service dsqueue.Dist
	server  dsqueue.Server
}

func newLoadgenCommand() *cobra.Command {
	var f loadgenFlags
	cmd := &cobra.Command{
		Use:   "loadgen",
		Short: "Put open-loop load on an HTTP, Redis or memcached service and measure its latency",
		Long: `Put open-loop load on an HTTP, Redis or memcached service and measure its latency.

Requests go out when they are due, whatever the service does, and latency counts from that time.
A request that fails counts as taking the whole timeout, and misses every objective.

The exit code is 3 if an --slo is missed. Without --slo, it is 1 if any request failed.`,
		Example: `  rtdstune loadgen --target http://127.0.0.1:8080/ --rate 100 --duration 30s --slo p99=20ms
  rtdstune loadgen --target redis://127.0.0.1:6379 --preset sort --steps 20:30s,60:30s,20:30s`,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.execute(cmd) },
	}
	f.target.add(cmd)
	f.schedule.add(cmd)
	flags, options := cmd.Flags(), &f.run.Options
	options.Timeout = loadgen.DefaultTimeout
	durationFlag(cmd, &options.Timeout, "timeout", "how long after it was due a request fails")
	flags.IntVar(&options.Connections, "connections", loadgen.DefaultConnections, "the most connections to open; each carries one request at a time")
	objectivesFlag(cmd, &options.Objectives)
	freshSeedFlag(cmd, &options.Seed)
	flags.StringVar(&f.run.Listen, "listen", "", "serve /metrics at this `address` during the run")
	flags.StringVar(&f.run.CSV, "csv", "", "write a row for each request to this `file`")
	flags.StringVar(&f.run.Hgrm, "hgrm", "", "write the HdrHistogram percentile table to this `file`")
	plotFlag(cmd, &f.plot, "draw the latency distribution")
	f.files = addFileFlags(cmd)
	f.files.addServiceFlag("")
	flags.Lookup("service").Usage = "predict the latency too, from this " + serviceUsage
	durationFlag(cmd, &f.server.Budget, "budget", "the budget in force, for the prediction (default: a whole CPU)")
	durationFlag(cmd, &f.server.Period, "period", "the period in force, for the prediction")
	cmd.MarkFlagsRequiredTogether("budget", "period")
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
	if run.Schedule, err = f.schedule.build(f.files, run.Options.Seed); err != nil {
		return err
	}
	if err := f.resolveModel(); err != nil {
		return err
	}
	if run.Options.Connections == 0 {
		return errors.New("--connections must be above zero")
	}
	if run.Listen != "" {
		err = checkListenAddress(run.Listen)
	}
	return errors.Join(err, run.Options.Validate(), checkOutputs(run.CSV, run.Hgrm, f.plot))
}

func (f *loadgenFlags) resolveModel() error {
	switch {
	case f.files.serviceText == "" && f.server.Period > 0:
		return errors.New("--budget and --period are for the prediction, which also needs --service")
	case f.files.serviceText == "":
		return nil
	case f.server.Budget > f.server.Period:
		return errors.New("--budget is above --period")
	case f.server.Period == 0:
		f.server.Budget, f.server.Period = time.Second, time.Second
	}
	service, err := f.files.service()
	if f.service = service.Dist; service.Profile != nil {
		f.server.Replies = dsqueue.Replies{Batched: service.Profile.BatchedReplies, Delay: service.Profile.NetworkDelay.Duration()}
	}
	return err
}

func (f *loadgenFlags) execute(cmd *cobra.Command) error {
	if err := f.resolve(cmd); err != nil {
		return badInput(err)
	}
	result, err := f.run.Do(cmd.Context())
	if result.Latency == nil {
		err = fmt.Errorf("%w; no request was sent", err)
	}
	report := newLoadReport(f.run, result)
	if f.service.Mean() > 0 && result.Sent > 0 {
		report.addPrediction(f.run.Predict(result, f.service, f.server))
	}
	if f.plot != "" && result.Completed > 0 {
		err = errors.Join(err, f.run.Plot(f.plot, result, report.prediction))
	} else if f.plot != "" {
		report.Warnings = append(report.Warnings, "there is no plot, since no request completed")
	}
	// The run's own verdict comes first, and so does its exit code.
	return errors.Join(report.verdict(), err, printReport(cmd, report))
}
