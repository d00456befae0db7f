package main

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/units"
	"github.com/rtdstune/rtdstune/internal/load/loadrun"
	"github.com/rtdstune/rtdstune/loadgen"
)

type loadReport struct {
	Target        string    `json:"target"`
	Seed          uint64    `json:"seed"`
	Start         time.Time `json:"start,omitzero"`
	Duration      float64   `json:"duration_seconds"`
	Interrupted   bool      `json:"interrupted"`
	Sent          int64     `json:"sent"`
	Completed     int64     `json:"completed"`
	Failed        int64     `json:"failed"`
	Redirected    int64     `json:"redirected"`
	SentRate      float64   `json:"sent_rate"`
	CompletedRate float64   `json:"completed_rate"`
	Connections   int       `json:"connections"`
	Mean          float64   `json:"mean_seconds"`
	Max           float64   `json:"max_seconds"`
	// Percentiles and SendLag are in seconds, and empty when nothing was sent.
	Percentiles map[string]float64 `json:"percentiles"`
	SendLag     map[string]float64 `json:"send_lag"`
	// Predicted is the model's percentiles for the same arrivals.
	Predicted  map[string]float64 `json:"predicted,omitempty"`
	Failures   []loadFailure      `json:"failures"`
	Objectives []loadObjective    `json:"objectives"`
	Warnings   []string           `json:"warnings"`

	result     loadgen.Result
	prediction *dsqueue.Latency // or nil
}

type loadFailure struct {
	Cause   loadgen.Cause `json:"cause"`
	Count   int64         `json:"count"`
	First   float64       `json:"first_seconds"`
	Message string        `json:"message"`
}

type loadObjective struct {
	Objective string  `json:"objective"`
	Within    float64 `json:"within_target"`
	Met       bool    `json:"met"`
}

var loadPercentiles = []float64{50, 90, 99, 99.9}

func newLoadReport(run loadrun.Run, result loadgen.Result) loadReport {
	r := loadReport{
		Target: run.Client.String(), Seed: run.Options.Seed, Start: result.Start, Duration: result.Played.Seconds(),
		Interrupted: result.Interrupted, Sent: result.Sent, Completed: result.Completed, Failed: result.Failed, Redirected: result.Redirected, Connections: result.Connections,
		Percentiles: map[string]float64{}, SendLag: map[string]float64{},
		Failures: []loadFailure{}, Objectives: []loadObjective{}, Warnings: []string{}, result: result,
	}
	for _, a := range result.Objectives {
		r.Objectives = append(r.Objectives, loadObjective{a.Objective.String(), float64(a.InTime) / float64(max(result.Sent, 1)), a.Met})
	}
	if result.Sent == 0 {
		return r
	}
	if result.Played > 0 {
		r.SentRate, r.CompletedRate = float64(result.Sent)/result.Played.Seconds(), float64(result.Completed)/result.Elapsed.Seconds()
	}
	r.Mean, r.Max = result.Latency.Mean()/1e9, float64(result.Latency.Max())/1e9
	for _, p := range loadPercentiles {
		name := fmt.Sprintf("p%g", p)
		r.Percentiles[name] = float64(result.Latency.ValueAtPercentile(p)) / 1e9
		r.SendLag[name] = float64(result.SendLag.ValueAtPercentile(p)) / 1e9
	}
	r.SendLag["max"] = float64(result.SendLag.Max()) / 1e9
	for _, f := range result.Failures {
		r.Failures = append(r.Failures, loadFailure{f.Cause, f.Count, f.First.Seconds(), f.Message})
	}
	r.Warnings = append(r.Warnings, result.Warnings()...)
	return r
}

func (r *loadReport) addPrediction(prediction *dsqueue.Latency, err error) {
	if err != nil {
		r.Warnings = append(r.Warnings, "there is no prediction: "+err.Error())
		return
	}
	r.prediction, r.Predicted = prediction, map[string]float64{}
	for _, p := range loadPercentiles {
		r.Predicted[fmt.Sprintf("p%g", p)] = prediction.Quantile(p / 100).Seconds()
	}
}

func (r loadReport) writeText(w io.Writer) {
	result := r.result
	fmt.Fprintf(w, "target\t%s\n", r.Target)
	fmt.Fprintf(w, "sent\t%d in %s (%.1f a second, seed %d)\n", r.Sent, units.Duration(result.Played), r.SentRate, r.Seed)
	fmt.Fprintf(w, "completed\t%d\nfailed\t%d\n", r.Completed, r.Failed)
	for _, f := range result.Failures {
		fmt.Fprintf(w, "\t%d %s, from %s on: %s\n", f.Count, f.Cause, units.Duration(f.First), f.Message)
	}
	if r.Sent == 0 {
		return
	}
	r.writeLatencies(w)
	if len(r.Objectives)+len(r.Warnings) > 0 {
		fmt.Fprintln(w)
	}
	for _, o := range r.Objectives {
		fmt.Fprintf(w, "%s is %s: %.6g%% of requests were in time\n", o.Objective, map[bool]string{true: "met", false: "missed"}[o.Met], 100*o.Within)
	}
	for _, warning := range r.Warnings {
		fmt.Fprintln(w, "warning:", warning)
	}
}

func (r loadReport) writeLatencies(w io.Writer) {
	heading := "\n\tlatency\tsend lag"
	if r.prediction != nil {
		heading += "\tpredicted"
	}
	fmt.Fprintln(w, heading)
	row := func(name string, percentile float64) {
		latency := units.Duration(time.Duration(r.result.Latency.ValueAtPercentile(percentile)))
		if 100*float64(r.Completed) < percentile*float64(r.Sent) {
			latency = "failed"
		}
		fmt.Fprintf(w, "%s\t%s\t%s", name, latency, units.Duration(time.Duration(r.result.SendLag.ValueAtPercentile(percentile))))
		if r.prediction != nil && percentile < 100 {
			fmt.Fprint(w, "\t", units.Duration(r.prediction.Quantile(percentile/100)))
		}
		fmt.Fprintln(w)
	}
	for _, p := range loadPercentiles {
		row(fmt.Sprintf("p%g", p), p)
	}
	row("max", 100)
}

// failure sums up the requests that failed, if any did.
func (r loadReport) failure() error {
	if r.Failed == 0 {
		return nil
	}
	var causes []string
	for _, f := range r.Failures {
		causes = append(causes, fmt.Sprintf("%s (%d)", f.Message, f.Count))
	}
	return fmt.Errorf("%d of %d requests failed: %s", r.Failed, r.Sent, strings.Join(causes, "; "))
}

// verdict chooses the exit code of a run that took place.
func (r loadReport) verdict() error {
	if r.result.Latency == nil {
		return nil
	}
	if r.Interrupted {
		return fmt.Errorf("interrupted after %s; the report is partial", units.Duration(r.result.Played))
	}
	if len(r.Objectives) == 0 {
		return r.failure()
	}
	var missed []string
	for _, o := range r.Objectives {
		if !o.Met {
			missed = append(missed, o.Objective)
		}
	}
	if len(missed) == 0 {
		return nil
	}
	return unmeetable(errors.Join(fmt.Errorf("missed %s", strings.Join(missed, " and ")), r.failure()))
}
