package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/analytics/overflow"
	"github.com/rtdstune/rtdstune/internal/study/capacity"
)

func newAnalyzeOverflowCommand() *cobra.Command {
	system := overflow.System{Lookup: 20 * time.Millisecond, Startup: time.Second}
	var limits overflow.Limits
	cmd := &cobra.Command{
		Use:     "overflow",
		Short:   "Who is turned away when the hosts fill?",
		Example: "  rtdstune analyze overflow --rate 5 --service 1m --hosts 100 --slots 10 --threshold 30",
	}
	flags := cmd.Flags()
	numberFlag(cmd, &system.Rate, "rate", "new jobs a second (lambda)")
	durationFlag(cmd, &system.Service, "service", "mean run time of a job (1/mu)")
	flags.IntVar(&system.Hosts, "hosts", 100, "number of hosts (N)")
	flags.IntVar(&system.Slots, "slots", 10, "virtual machines on a host (m)")
	flags.IntVar(&system.JobSlots, "job-slots", 0, "slots that may hold jobs (default: c + c/2, where c = slots/(forks+1))")
	flags.IntVar(&system.MaxForks, "forks", 4, "secondary tasks that a job may have at once (L)")
	numberFlag(cmd, &system.ForkRate, "fork-rate", "forks a second, for each of those that is not running (lambda_ci; default: 1/service)")
	durationFlag(cmd, &system.ForkService, "fork-service", "mean run time of a secondary task (1/d; default: service/2)")
	flags.IntVar(&system.QueueSize, "queue-size", 50, "places in each queue (Lq)")
	flags.IntVar(&system.Threshold, "threshold", 0, "waiting overflow tasks above which they alone are served (Tr; default 0: full priority)")
	durationFlag(cmd, &system.Lookup, "lookup", "mean time to look for a host (1/beta)")
	durationFlag(cmd, &system.Cleanup, "cleanup", "mean time to clear a rejected task (1/gamma; default: lookup/10)")
	durationFlag(cmd, &system.Startup, "startup", "mean time to start a virtual machine (1/phi)")
	numberFlag(cmd, &limits.Overflow, "max-overflow-loss", "find the best threshold that turns away at most this share of overflow tasks")
	numberFlag(cmd, &limits.New, "max-new-loss", "the same, for new jobs")
	flags.IntVar(&system.MaxIterations, "max-iterations", 100, "limit on iterations of the fixed point")
	out := addAnalysisOutput(cmd, "loss and delay by threshold")
	requireFlags(cmd, "rate", "service")
	cmd.MarkFlagsMutuallyExclusive("threshold", "max-overflow-loss")
	cmd.MarkFlagsMutuallyExclusive("threshold", "max-new-loss")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if system.MaxIterations == 0 {
			return badInput(errors.New("--max-iterations must be above zero"))
		}
		system.ForkRate = cmp.Or(system.ForkRate, 1/system.Service.Seconds())
		system.ForkService = cmp.Or(system.ForkService, system.Service/2)
		solve := system.Solve
		if limits != (overflow.Limits{}) {
			solve = func() (overflow.Result, error) {
				return system.BestThreshold(overflow.Limits{New: cmp.Or(limits.New, 1), Overflow: cmp.Or(limits.Overflow, 1)})
			}
		}
		r, err := solve()
		if err != nil {
			return analysisError(err)
		}
		result := overflowReport{
			r.Threshold, newOverflowClass(r.New), newOverflowClass(r.Overflow),
			r.HostDelaySeconds, system.OfferedLoad(), r.Utilization, r.Success, r.JobSlots, r.Iterations,
		}
		return out.write(cmd, result, func() (*capacity.Sweep, error) { return capacity.ThresholdSweep(system, r.Threshold) })
	}
	return cmd
}

type overflowReport struct {
	Threshold        int           `json:"threshold"`
	New              overflowClass `json:"new"`
	Overflow         overflowClass `json:"overflow"`
	HostDelaySeconds float64       `json:"host_delay_seconds"`
	OfferedLoad      float64       `json:"offered_load"`
	Utilization      float64       `json:"utilization"`
	Success          float64       `json:"success_probability"`
	JobSlots         int           `json:"job_slots"`
	Iterations       int           `json:"iterations"`
}

type overflowClass struct {
	Rate         float64 `json:"rate"`
	Blocking     float64 `json:"blocking"`
	Rejection    float64 `json:"rejection"`
	Loss         float64 `json:"loss"`
	DelaySeconds float64 `json:"delay_seconds"`
}

func newOverflowClass(c overflow.Class) overflowClass {
	return overflowClass{c.Rate, c.Blocking, c.Rejection, c.Loss(), c.DelaySeconds}
}

func (r overflowReport) writeText(w io.Writer) {
	fmt.Fprint(w, "\ta second\tblocked\trejected\tturned away\tdelay at the allocator\n")
	row := func(name string, c overflowClass) {
		fmt.Fprintf(w, "%s\t%.4g\t%s\t%s\t%s\t%s\n", name, c.Rate,
			analysisPercent(c.Blocking), analysisPercent(c.Rejection), analysisPercent(c.Loss), analysisSeconds(c.DelaySeconds))
	}
	row("new jobs", r.New)
	row("overflow tasks", r.Overflow)
	fmt.Fprintf(w, "\nthreshold\t%d", r.Threshold)
	if r.Threshold == 0 {
		fmt.Fprint(w, " (full priority)")
	}
	fmt.Fprintf(w, "\nwait at a host\t%s\n", analysisSeconds(r.HostDelaySeconds))
	fmt.Fprintf(w, "slots in use\t%s, with at most %d jobs on a host\n", analysisPercent(r.Utilization), r.JobSlots)
	fmt.Fprintf(w, "lookups that succeed\t%s\n", analysisPercent(r.Success))
}
