package main

import (
	"fmt"
	"io"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/units"
	"github.com/rtdstune/rtdstune/internal/sim/replay"
)

// replayReport has the first policy's figures at the top, and every policy's in a list.
type replayReport struct {
	policyRow
	Policies []policyRow `json:"policies"`
	Timeline []momentRow `json:"timeline"`

	scenario replay.Scenario
	results  []replay.Result
}

type policyRow struct {
	Policy        replay.Policy `json:"policy"`
	Setting       string        `json:"setting"`
	Met           bool          `json:"met"`
	WithinTarget  float64       `json:"within_target"`
	MeanBandwidth float64       `json:"mean_bandwidth"`
	MeanNeed      float64       `json:"mean_need"`
	Writes        int           `json:"writes"`
}

func newPolicyRow(r replay.Result) policyRow {
	return policyRow{r.Policy, r.Setting, r.Met, r.WithinTarget, r.MeanBandwidth, r.MeanNeed, r.Writes}
}

type momentRow struct {
	Seconds        float64 `json:"seconds"`
	Rate           float64 `json:"rate"`
	Bandwidth      float64 `json:"bandwidth"`
	LatencySeconds float64 `json:"latency_seconds"`
}

func newReplayReport(scenario replay.Scenario, results []replay.Result) replayReport {
	report := replayReport{scenario: scenario, results: results}
	for _, r := range results {
		report.Policies = append(report.Policies, newPolicyRow(r))
	}
	report.policyRow = report.Policies[0]
	for _, m := range results[0].Timeline {
		report.Timeline = append(report.Timeline, momentRow{m.Start.Seconds(), m.Rate, m.Bandwidth, m.Latency.Seconds()})
	}
	return report
}

func (r replayReport) writeText(w io.Writer) {
	s := r.scenario
	fmt.Fprintf(w, "%v of traffic, %s of service, a period of %s, objective %s\n\n", s.Duration().Round(time.Second), s.Service, units.Duration(s.Period), s.Objectives)
	fmt.Fprintf(w, "POLICY\tMET\tWITHIN %s\tMEAN BANDWIDTH\tMEAN NEED\tWRITES\tSETTING\n", units.Duration(s.Headline().Latency))
	for _, row := range r.Policies {
		met := "no"
		if row.Met {
			met = "yes"
		}
		fmt.Fprintf(w, "%s\t%s\t%.2f%%\t%.3f\t%.3f\t%d\t%s\n", row.Policy, met, 100*row.WithinTarget, row.MeanBandwidth, row.MeanNeed, row.Writes, row.Setting)
	}
}
