package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/analytics/waiting"
	"github.com/rtdstune/rtdstune/internal/input/jobtrace"
	"github.com/rtdstune/rtdstune/internal/study/capacity"
)

type waitingFlags struct {
	cmd                   *cobra.Command
	model                 waiting.Model
	setup                 waiting.Setup
	maxMeanWait, duration time.Duration
	trace, sizes          string
	jobs                  uint
	files                 *inputFiles
	out                   *analysisOutput
}

// replayOnlyFlags mean nothing to the formulas.
var replayOnlyFlags = []string{"order", "server-cores", "server-memory", "sizes", "work-conserving"}

func newAnalyzeWaitingCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "waiting",
		Short: "How many servers are worth owning, and how much should be rented?",
		Example: "  rtdstune analyze waiting --policy njw --rate 0.2 --service 500s --fixed-price 0.0384 --on-demand-price 0.096\n" +
			"  rtdstune analyze waiting --policy compound --max-wait 24h --short-job 3m --trace jobs.swf.gz",
	}
	f := &waitingFlags{cmd: cmd}
	flags, policy := cmd.Flags(), &f.model.Policy
	flags.StringVar((*string)(&policy.Kind), "policy", "", "ajw, njw, ajw-t, sww, ljw or compound")
	numberFlag(cmd, &f.model.Rate, "rate", "jobs a second")
	durationFlag(cmd, &f.model.Service, "service", "mean run time")
	numberFlag(cmd, &f.model.FixedPrice, "fixed-price", "price of an owned server for an hour (default 0.4, if neither price is given)")
	numberFlag(cmd, &f.model.OnDemandPrice, "on-demand-price", "price of the same server, rented for an hour (default 1, likewise)")
	flags.IntVar(&f.setup.Servers, "servers", 0, "number of owned servers (default: the cheapest)")
	flags.DurationVar(&policy.MaxWait, "max-wait", 0, "longest wait for an owned server: ajw-t, sww and compound")
	flags.DurationVar(&policy.ShortJob, "short-job", 0, "run time under which a job never waits: ljw and compound")
	durationFlag(cmd, &f.maxMeanWait, "max-mean-wait", "add servers to the cheapest number until the mean wait is this or less")
	durationFlag(cmd, &f.duration, "duration", "give the total cost over this long, such as 26280h for three years")
	flags.Float64Var(&policy.WaitMistakes.Over, "wait-over", 0, "`share` of short waits that are predicted to be long")
	flags.Float64Var(&policy.WaitMistakes.Under, "wait-under", 0, "`share` of long waits that are predicted to be short")
	flags.Float64Var(&policy.RunMistakes.Over, "runtime-over", 0, "`share` of short jobs that are predicted to be long")
	flags.Float64Var(&policy.RunMistakes.Under, "runtime-under", 0, "`share` of long jobs that are predicted to be short")

	flags.StringVar(&f.trace, "trace", "", "replay this `file`: Standard Workload Format, sacct output or CSV, gzipped or not")
	flags.UintVar(&f.jobs, "jobs", 0, "replay this many random jobs, made from --rate and --service")
	flags.StringVar((*string)(&f.setup.Order), "order", string(waiting.FirstCome), "order of waiting jobs in a replay: fcfs or sjf")
	flags.IntVar(&f.setup.Server.Cores, "server-cores", 1, "cores of an owned server in a replay")
	numberFlag(cmd, &f.setup.Server.MemoryGiB, "server-memory", "GiB of an owned server in a replay (default: memory never runs out)")
	flags.StringVar(&f.sizes, "sizes", "", "CSV `file` of on-demand sizes: cores, memory, price (default: by the core, pro rata)")
	flags.BoolVar(&f.setup.WorkConserving, "work-conserving", false, "in a replay, never rent while the job could start on an owned server")
	flags.Uint64Var(&f.setup.Seed, "seed", 1, "seed for random jobs and mispredictions")
	f.files = addFileFlags(cmd)
	flags.Lookup("column").Usage = "the trace's `columns`, if their names do not say: submit=NAME,runtime=NAME,cores=NAME,memory=NAME"
	f.out = addAnalysisOutput(cmd, "price and wait by the number of servers")
	requireFlags(cmd, "policy")
	cmd.MarkFlagsMutuallyExclusive("trace", "jobs")
	cmd.MarkFlagsMutuallyExclusive("servers", "max-mean-wait")
	cmd.MarkFlagsMutuallyExclusive("sizes", "on-demand-price")
	cmd.RunE = func(*cobra.Command, []string) error {
		if err := f.resolve(); err != nil {
			return badInput(err)
		}
		if f.replays() {
			return f.replay()
		}
		return f.evaluate()
	}
	return cmd
}

func (f *waitingFlags) given(name string) bool { return f.cmd.Flags().Changed(name) }

func (f *waitingFlags) replays() bool { return f.given("trace") || f.given("jobs") }

// resolve checks that the flags make sense together, and fills in the default prices.
func (f *waitingFlags) resolve() error {
	kind, hasRentalPrice := f.model.Policy.Kind, f.given("on-demand-price") || f.given("sizes")
	for _, name := range replayOnlyFlags {
		if f.given(name) && !f.replays() {
			return fmt.Errorf("--%s is for a replay: add --trace or --jobs", name)
		}
	}
	switch {
	case kind.UsesMaxWait() && !f.given("max-wait"):
		return fmt.Errorf("--policy %s needs --max-wait", kind)
	case kind.UsesShortJob() && !f.given("short-job"):
		return fmt.Errorf("--policy %s needs --short-job", kind)
	case !f.given("trace") && (!f.given("rate") || !f.given("service")):
		return errors.New("give both --rate and --service, or --trace")
	case f.given("fixed-price") != hasRentalPrice:
		return errors.New("--fixed-price goes with --on-demand-price or --sizes: give both sides, or neither")
	}
	if err := f.model.Policy.Validate(); err != nil {
		return err
	}
	if f.given("trace") && (f.given("rate") || f.given("service")) {
		f.files.options.Note("the trace gives the jobs, so --rate and --service are not used")
	}
	if !hasRentalPrice {
		f.model.FixedPrice, f.model.OnDemandPrice = 0.4, 1
		f.files.options.Note("no prices were given, so a server costs 0.4 an hour to own and 1 to rent")
	}
	return nil
}

func (f *waitingFlags) evaluate() error {
	outcome, err := f.model.Evaluate(f.setup.Servers)
	if !f.given("servers") {
		outcome, err = f.model.Cheapest(f.maxMeanWait)
	}
	if err != nil {
		return analysisError(err)
	}
	kind := f.model.Policy.Kind
	return f.out.write(f.cmd, newWaitingReport(kind, outcome, f.duration.Seconds()), func() (*capacity.Sweep, error) {
		outcomes, err := capacity.ModelOutcomes(f.model, outcome.Servers)
		return capacity.WaitingSweep(kind, outcomes, outcome.Servers), err
	})
}

func (f *waitingFlags) replay() (err error) {
	setup, file := f.setup, &jobtrace.File{Path: f.trace, Options: f.files.options}
	setup.Policy, setup.Server.Price = f.model.Policy, f.model.FixedPrice
	setup.OnDemand = capacity.ProRataSizes(setup.Server, f.model.OnDemandPrice)
	if f.given("sizes") {
		if setup.OnDemand, err = jobtrace.ReadSizes(f.sizes, f.files.options.DecimalMark); err != nil {
			return badInput(err)
		}
	}
	request := capacity.ReplayRequest{
		Trace: file.Jobs, Setup: setup, Search: !f.given("servers"), MaxMeanWait: f.maxMeanWait, Neighbours: f.out.wantsSweep(),
	}
	if f.given("jobs") {
		request.Trace = waiting.PoissonTrace(f.model.Rate, f.model.Service, int(f.jobs), setup.Seed)
	} else if request.Search && !file.CanReread() {
		return badInput(errors.New("the search for the best number of servers reads the trace several times: give a file, or --servers"))
	}
	replay, outcomes, err := request.Replay()
	if err != nil {
		return analysisError(err)
	}
	if f.out.csv == "-" && len(file.Skipped) > 0 {
		f.files.options.Note("rows skipped: " + jobtrace.Describe(file.Skipped))
	}
	return f.out.write(f.cmd, newWaitingReplayReport(setup.Policy.Kind, replay, file, f.duration), func() (*capacity.Sweep, error) {
		return capacity.WaitingSweep(setup.Policy.Kind, outcomes, replay.Servers), nil
	})
}
