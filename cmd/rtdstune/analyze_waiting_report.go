package main

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"github.com/rtdstune/rtdstune/analytics/waiting"
	"github.com/rtdstune/rtdstune/internal/input/jobtrace"
)

type waitingReport struct {
	Policy           waiting.Kind `json:"policy"`
	Servers          int          `json:"servers"`
	NormalizedPrice  float64      `json:"normalized_price"`
	OnDemandFraction float64      `json:"on_demand_fraction"`
	MeanWaitSeconds  float64      `json:"mean_wait_seconds"`
	Utilization      float64      `json:"utilization"`
	Price            float64      `json:"price"`
	HourlyCost       float64      `json:"hourly_cost"`
	OpportunityCost  float64      `json:"opportunity_cost"`
	DurationSeconds  float64      `json:"duration_seconds,omitempty"`
	TotalCost        float64      `json:"total_cost,omitempty"`
}

func newWaitingReport(kind waiting.Kind, o waiting.Outcome, seconds float64) waitingReport {
	return waitingReport{
		kind, o.Servers, o.NormalizedPrice, o.OnDemandFraction, o.MeanWaitSeconds, o.Utilization,
		o.Price, o.HourlyCost, o.OpportunityCost(), seconds, o.HourlyCost * seconds / time.Hour.Seconds(),
	}
}

func (r waitingReport) writeText(w io.Writer) {
	fmt.Fprintf(w, "policy\t%s\n", r.Policy)
	fmt.Fprintf(w, "servers to own\t%d, %s busy\n", r.Servers, analysisPercent(r.Utilization))
	fmt.Fprintf(w, "price\t%.6g for an hour of work: %s of renting for every job\n", r.Price, analysisPercent(r.NormalizedPrice))
	fmt.Fprintf(w, "jobs on demand\t%s\n", analysisPercent(r.OnDemandFraction))
	fmt.Fprintf(w, "mean wait\t%s, an opportunity cost of %.4g a job\n", analysisSeconds(r.MeanWaitSeconds), r.OpportunityCost)
	fmt.Fprintf(w, "cost\t%.6g an hour", r.HourlyCost)
	if r.DurationSeconds > 0 {
		fmt.Fprintf(w, "; %.2f over %s", r.TotalCost, analysisSeconds(r.DurationSeconds))
	}
	fmt.Fprintln(w)
}

type waitingReplayReport struct {
	waitingReport
	MaxWaitSeconds float64                           `json:"max_wait_seconds"`
	Jobs           int                               `json:"jobs"`
	TooWide        int                               `json:"too_wide"`
	Format         string                            `json:"format,omitempty"`
	Skipped        map[jobtrace.Cause]jobtrace.Skips `json:"skipped,omitzero"`
}

func newWaitingReplayReport(kind waiting.Kind, replay waiting.Replay, file *jobtrace.File, duration time.Duration) waitingReplayReport {
	return waitingReplayReport{
		newWaitingReport(kind, replay.Outcome, cmp.Or(duration.Seconds(), replay.Seconds)),
		replay.MaxWaitSeconds, replay.Jobs, replay.TooWide, file.Format, file.Skipped,
	}
}

func (r waitingReplayReport) writeText(w io.Writer) {
	r.waitingReport.writeText(w)
	fmt.Fprintf(w, "longest wait\t%s\njobs\t%d\n", analysisSeconds(r.MaxWaitSeconds), r.Jobs)
	if r.TooWide > 0 {
		fmt.Fprintf(w, "wider than the cluster\t%d, all rented for\n", r.TooWide)
	}
	if r.Format != "" {
		fmt.Fprintf(w, "read as\t%s\nrows skipped\t%s\n", r.Format, jobtrace.Describe(r.Skipped))
	}
}
