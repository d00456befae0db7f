package main

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/analytics/mmn"
	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/study/capacity"
)

type mmnFlags struct {
	rate                       float64
	service                    time.Duration
	servers, states            int
	objectives, waitObjectives []dsqueue.Objective
	at                         []time.Duration
	percentiles                []float64
}

const maxListedStates = 1_000_000

func newAnalyzeMMNCommand() *cobra.Command {
	var f mmnFlags
	cmd := &cobra.Command{
		Use:     "mmn",
		Short:   "How many VCPUs does a service with one shared queue need?",
		Example: "  rtdstune analyze mmn --rate 300 --service 10ms --slo p99=50ms",
	}
	flags := cmd.Flags()
	numberFlag(cmd, &f.rate, "rate", "requests a second")
	durationFlag(cmd, &f.service, "service", "mean service time")
	flags.IntVar(&f.servers, "servers", 0, "number of servers (default: the least that meets the objectives)")
	objectivesFlag(cmd, &f.objectives)
	flags.Var(parsedFlag{"objective", func(text string) error {
		objective, err := dsqueue.ParseObjective(text)
		f.waitObjectives = append(f.waitObjectives, objective)
		return err
	}}, "wait-slo", "as --slo, for the wait before service alone")
	flags.DurationSliceVar(&f.at, "at", nil, "give the CDFs and densities at this `time`; may be repeated")
	flags.Float64SliceVar(&f.percentiles, "percentile", nil, "give this `percentile` besides 50, 90 and 99; may be repeated")
	flags.IntVar(&f.states, "states", 0, "list the probabilities of this many states, from empty upwards")
	out := addAnalysisOutput(cmd, "the distributions of waiting and sojourn time")
	requireFlags(cmd, "rate", "service")
	cmd.MarkFlagsOneRequired("servers", "slo", "wait-slo")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		queue, err := f.solve(flags.Changed("servers"))
		if err != nil {
			return analysisError(err)
		}
		if err := out.write(cmd, f.report(queue), func() (*capacity.Sweep, error) { return capacity.QueueSweep(queue), nil }); err != nil {
			return err
		}
		least, err := mmn.LeastServers(f.rate, f.service, f.allObjectives()...)
		if err == nil && least.Servers() > queue.Servers() {
			return unmeetable(fmt.Errorf("the objectives need %d servers, not %d", least.Servers(), queue.Servers()))
		}
		return analysisError(err)
	}
	return cmd
}

func (f mmnFlags) allObjectives() (all []mmn.Objective) {
	for i, o := range slices.Concat(f.objectives, f.waitObjectives) {
		all = append(all, mmn.Objective{Percentile: o.Percentile, Latency: o.Latency, WaitOnly: i >= len(f.objectives)})
	}
	return all
}

func (f mmnFlags) solve(serversGiven bool) (mmn.Queue, error) {
	for _, p := range f.percentiles {
		if !(p > 0 && p < 100) {
			return mmn.Queue{}, fmt.Errorf("--percentile must be above 0 and below 100, not %v", p)
		}
	}
	switch {
	case len(f.at) > 0 && slices.Min(f.at) < 0:
		return mmn.Queue{}, fmt.Errorf("--at must not be negative, as %v is", slices.Min(f.at))
	case f.states < 0 || f.states > maxListedStates:
		return mmn.Queue{}, fmt.Errorf("--states must be from 0 to %d, not %d", maxListedStates, f.states)
	case serversGiven:
		return mmn.Solve(f.rate, f.service, f.servers)
	}
	return mmn.LeastServers(f.rate, f.service, f.allObjectives()...)
}

type mmnReport struct {
	Servers            int                `json:"servers"`
	Load               float64            `json:"load"`
	Utilization        float64            `json:"utilization"`
	WaitProbability    float64            `json:"wait_probability"`
	ErlangB            float64            `json:"erlang_b"`
	MeanQueue          float64            `json:"mean_queue"`
	QueueVariance      float64            `json:"queue_variance"`
	MeanWaitSeconds    float64            `json:"mean_wait_seconds"`
	MeanSojournSeconds float64            `json:"mean_sojourn_seconds"`
	Percentiles        map[string]float64 `json:"percentiles"`
	WaitPercentiles    map[string]float64 `json:"wait_percentiles"`
	CDF                []mmnPoint         `json:"cdf"`
	WaitCDF            []mmnPoint         `json:"wait_cdf"`
	States             []float64          `json:"states,omitempty"`
	percentileNames    []string
}

type mmnPoint struct {
	Seconds     float64 `json:"seconds"`
	Probability float64 `json:"probability"`
	Density     float64 `json:"density"`
}

func (f mmnFlags) report(queue mmn.Queue) mmnReport {
	wait, sojourn := queue.Wait(), queue.Sojourn()
	r := mmnReport{
		Servers: queue.Servers(), Load: queue.Load(), Utilization: queue.Utilization(),
		WaitProbability: queue.WaitProbability(), ErlangB: mmn.ErlangB(queue.Servers(), queue.Load()),
		MeanQueue: queue.MeanQueue(), QueueVariance: queue.QueueVariance(),
		MeanWaitSeconds: wait.Mean(), MeanSojournSeconds: sojourn.Mean(),
		Percentiles: map[string]float64{}, WaitPercentiles: map[string]float64{}, CDF: []mmnPoint{}, WaitCDF: []mmnPoint{},
	}
	percentiles := append([]float64{50, 90, 99}, f.percentiles...)
	for _, objective := range f.allObjectives() {
		percentiles = append(percentiles, objective.Percentile)
	}
	slices.Sort(percentiles)
	for _, p := range slices.Compact(percentiles) {
		name := "p" + strconv.FormatFloat(p, 'f', -1, 64)
		r.percentileNames = append(r.percentileNames, name)
		r.Percentiles[name], r.WaitPercentiles[name] = sojourn.Quantile(p/100), wait.Quantile(p/100)
	}
	for _, at := range f.at {
		x := at.Seconds()
		r.CDF = append(r.CDF, mmnPoint{x, sojourn.CDF(x), sojourn.Density(x)})
		r.WaitCDF = append(r.WaitCDF, mmnPoint{x, wait.CDF(x), wait.Density(x)})
	}
	for k := range f.states {
		r.States = append(r.States, queue.StateProbability(k))
	}
	return r
}

func (r mmnReport) writeText(w io.Writer) {
	fmt.Fprintf(w, "servers\t%d, %s busy\n", r.Servers, analysisPercent(r.Utilization))
	fmt.Fprintf(w, "requests that wait\t%s (Erlang C)\n", analysisPercent(r.WaitProbability))
	fmt.Fprintf(w, "lost with no queue\t%s (Erlang B)\n", analysisPercent(r.ErlangB))
	fmt.Fprintf(w, "queue length\tmean %.4g, variance %.4g\n", r.MeanQueue, r.QueueVariance)
	fmt.Fprintf(w, "\n\twait\tsojourn\nmean\t%s\t%s\n", analysisSeconds(r.MeanWaitSeconds), analysisSeconds(r.MeanSojournSeconds))
	for _, name := range r.percentileNames {
		fmt.Fprintf(w, "%s\t%s\t%s\n", name, analysisSeconds(r.WaitPercentiles[name]), analysisSeconds(r.Percentiles[name]))
	}
	for i, point := range r.CDF {
		fmt.Fprintf(w, "within %s\t%s\t%s\n", analysisSeconds(point.Seconds), analysisPercent(r.WaitCDF[i].Probability), analysisPercent(point.Probability))
	}
	if len(r.States) > 0 {
		fmt.Fprint(w, "\nrequests present\tprobability\n")
	}
	for k, p := range r.States {
		fmt.Fprintf(w, "%d\t%.6g\n", k, p)
	}
}
