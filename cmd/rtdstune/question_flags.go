package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/distspec"
	"github.com/rtdstune/rtdstune/internal/study/whatif"
)

// questionFlags are the flags that the model's commands share.
type questionFlags struct {
	question whatif.Question
	report   whatif.Report
	files    *inputFiles
	arrivals string
	plot     string
}

// addQuestionFlags adds all but --rate and --service, which a sweep spells as ranges.
func addQuestionFlags(cmd *cobra.Command, plotUsage string) *questionFlags {
	f := &questionFlags{question: whatif.Question{Tolerance: dsqueue.DefaultTolerance, Requests: 1_000_000}}
	q, flags := &f.question, cmd.Flags()
	flags.StringVar(&f.arrivals, "arrivals", "", "`file` of arrival times to answer for, in place of --rate; - is standard input")
	numberFlag(cmd, &q.Workload.Burstiness, "burstiness", "variance over mean of the arrivals in a window; Poisson arrivals have 1")
	flags.Var(parsedFlag{"kind", func(text string) error {
		for _, q.Policy = range []dsqueue.Policy{dsqueue.Deferrable, dsqueue.Periodic} {
			if q.Policy.String() == text {
				return nil
			}
		}
		return errors.New("it must be deferrable or periodic")
	}}, "server", "deferrable, as RTDS is (the default), or periodic")
	flags.BoolVar(&q.Replies.Batched, "batched-replies", false, "the service answers waiting requests together, as Redis does")
	flags.DurationVar(&q.Replies.Delay, "delay", 0, "fixed time added to every latency, such as the network's")
	objectivesFlag(cmd, &f.report.Objectives)
	flags.Var(parsedFlag{"duration", func(text string) error {
		at, err := whatif.ParseDurations(text)
		if zero, zeroErr := time.ParseDuration(text); zeroErr == nil && zero == 0 {
			at, err = []time.Duration{0}, nil
		}
		f.report.At = append(f.report.At, at...)
		return err
	}}, "at", "report the share of requests within this latency; may be repeated")
	flags.Var(parsedFlag{"number", f.addPercentiles}, "percentile", "report this percentile, besides 50, 90 and 99; may be repeated")
	flags.IntVar(&q.Requests, "requests", q.Requests, "requests to simulate, or to replay from --arrivals")
	flags.Uint64Var(&q.Seed, "seed", 1, "seed of a simulation or a replay")
	if cmd.Name() != "simulate" {
		numberFlag(cmd, &q.Tolerance, "tolerance", "the solver's error target, as a probability")
	}
	plotFlag(cmd, &f.plot, plotUsage)
	f.files = addFileFlags(cmd)
	jsonFlag(cmd)
	return f
}

// addOneWorkload adds --rate and --service for a command that takes one of each.
func (f *questionFlags) addOneWorkload(cmd *cobra.Command) {
	numberFlag(cmd, &f.question.Workload.Rate, "rate", "requests a second, arriving at random")
	f.files.addServiceFlag("")
	requireFlags(cmd, "service")
}

func (f *questionFlags) addSlots(cmd *cobra.Command) {
	cmd.Flags().Var(parsedFlag{"number", func(text string) (err error) {
		if f.question.Slots, err = strconv.Atoi(text); err != nil || f.question.Slots < 1 {
			return errors.New("it is not a whole number above zero")
		}
		return nil
	}}, "slots", "use the paper's slotted model, with this many slots in a service time")
}

func (f *questionFlags) addPercentiles(text string) error {
	for field := range strings.SplitSeq(text, ",") {
		// An objective's parser holds the rules for a percentile.
		objective, err := dsqueue.ParseObjective("p" + strings.TrimPrefix(strings.TrimSpace(field), "p") + "=1s")
		if err != nil {
			if cause := errors.Unwrap(err); cause != nil {
				return cause
			}
			return errors.New("it is not a number such as 99.9")
		}
		f.report.Percentiles = append(f.report.Percentiles, objective.Percentile)
	}
	return nil
}

// resolve checks the flags against each other, and reads the trace.
func (f *questionFlags) resolve(cmd *cobra.Command) (err error) {
	given := cmd.Flags().Changed
	for _, other := range []string{"rate", "burstiness", "slots"} {
		if given("arrivals") && given(other) {
			return badInput(fmt.Errorf("--arrivals and --%s cannot be used together", other))
		}
	}
	if !given("arrivals") && !given("rate") {
		return badInput(errors.New("give --rate or --arrivals"))
	}
	if err := checkOutputs(f.plot); err != nil {
		return badInput(err)
	}
	percentiles := append([]float64{50, 90, 99}, f.report.Percentiles...)
	for _, o := range f.report.Objectives {
		percentiles = append(percentiles, o.Percentile)
	}
	f.report.Percentiles = slices.Compact(slices.Sorted(slices.Values(percentiles)))
	if given("arrivals") {
		f.question.Arrivals, err = f.files.arrivals(f.arrivals)
	}
	return err
}

// resolveOne is resolve for a command with one workload.
func (f *questionFlags) resolveOne(cmd *cobra.Command) error {
	service, err := f.files.service()
	if err != nil {
		return err
	}
	if err := f.resolve(cmd); err != nil {
		return err
	}
	f.question = f.about(cmd, service)
	return nil
}

// about returns the question for a service. What a profile knows holds unless a flag says otherwise.
func (f *questionFlags) about(cmd *cobra.Command, service distspec.Service) whatif.Question {
	q := f.question
	q.Workload.Service = service.Dist
	if profile := service.Profile; profile != nil {
		q.IdleCPU = profile.IdleCPU
		if !cmd.Flags().Changed("batched-replies") {
			q.Replies.Batched = profile.BatchedReplies
		}
		if !cmd.Flags().Changed("delay") {
			q.Replies.Delay = profile.NetworkDelay.Duration()
		}
	}
	return q
}

// modelError gives an error from the model its exit code.
func modelError(err error) error {
	switch {
	case whatif.Unreachable(err):
		return unmeetable(err)
	case errors.Is(err, dsqueue.ErrNoConvergence):
		return err
	}
	return badInput(err)
}

// checkAccuracy refuses a solution too rough to use, and notes one that missed its target.
func checkAccuracy(cmd *cobra.Command, q whatif.Question, estimatedError float64) error {
	const useless = 0.05
	switch {
	case q.Method() != whatif.Solver || estimatedError <= q.Tolerance:
	case estimatedError > useless:
		return fmt.Errorf("%w: within its limits the error is still %.2g; try 'rtdstune simulate'", dsqueue.ErrNoConvergence, estimatedError)
	default:
		fmt.Fprintf(cmd.ErrOrStderr(), "note: the solver reached its limit of work with an error of %.2g, above the tolerance of %v\n", estimatedError, q.Tolerance)
	}
	return nil
}
