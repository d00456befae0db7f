package main

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/internal/input/units"
	"github.com/rtdstune/rtdstune/internal/report/chart"
	"github.com/rtdstune/rtdstune/internal/study/whatif"
)

// queueSettings is the part of a report that says which queue it is about.
type queueSettings struct {
	Rate           float64 `json:"rate"`
	Service        string  `json:"service"`
	ServiceSeconds float64 `json:"service_seconds"`
	BudgetSeconds  float64 `json:"budget_seconds"`
	PeriodSeconds  float64 `json:"period_seconds"`
	Bandwidth      float64 `json:"bandwidth"`
	Utilization    float64 `json:"utilization"`
}

func newQueueSettings(q whatif.Question, budget, period time.Duration) queueSettings {
	load := q.Steady()
	return queueSettings{load.Rate, load.Service.String(), load.Service.Mean().Seconds(), budget.Seconds(), period.Seconds(), float64(budget) / float64(period), load.Utilization()}
}

// latencyFigures is the part of a report that gives a latency distribution.
type latencyFigures struct {
	MeanSeconds    float64            `json:"mean_seconds"`
	Percentiles    map[string]float64 `json:"percentiles"`
	CDF            []cdfPoint         `json:"cdf"`
	Objectives     []objectiveOutcome `json:"objectives,omitempty"`
	EstimatedError float64            `json:"estimated_error"`
}

type cdfPoint struct {
	Seconds     float64 `json:"seconds"`
	Probability float64 `json:"probability"`
}

type objectiveOutcome struct {
	Objective   string  `json:"objective"`
	Probability float64 `json:"probability"`
	Met         bool    `json:"met"`
}

func newLatencyFigures(asked whatif.Report, figures whatif.Figures) *latencyFigures {
	result := &latencyFigures{MeanSeconds: figures.Mean.Seconds(), Percentiles: map[string]float64{}, CDF: []cdfPoint{}, EstimatedError: figures.Error}
	for i, percentile := range asked.Percentiles {
		result.Percentiles[whatif.PercentileName(percentile)] = figures.Percentiles[i].Seconds()
	}
	for i, at := range asked.At {
		result.CDF = append(result.CDF, cdfPoint{at.Seconds(), figures.CDF[i]})
	}
	for i, o := range asked.Objectives {
		result.Objectives = append(result.Objectives, objectiveOutcome{o.String(), figures.Outcomes[i].Share, figures.Outcomes[i].Met})
	}
	return result
}

// latencyReport is the result of predict and simulate, and most of plan's.
type latencyReport struct {
	queueSettings
	Server string        `json:"server"`
	Method whatif.Method `json:"method"`
	*latencyFigures
	Arrivals *arrivalsSummary `json:"arrivals,omitempty"`

	question       whatif.Question
	budget, period time.Duration
	asked          whatif.Report
	figures        whatif.Figures
}

type arrivalsSummary struct {
	Count      int                `json:"count"`
	Burstiness []windowBurstiness `json:"burstiness"`
	// The rest is what Poisson arrivals at the same mean rate would give.
	PoissonP99Seconds    float64 `json:"poisson_p99_seconds,omitempty"`
	PoissonBudgetSeconds float64 `json:"poisson_budget_seconds,omitempty"`
}

type windowBurstiness struct {
	WindowSeconds float64 `json:"window_seconds"`
	Index         float64 `json:"index"`
}

// answer finds the latency with a budget and a period, and draws it if that was asked for.
func (f *questionFlags) answer(cmd *cobra.Command, budget, period time.Duration) (latencyReport, error) {
	q := f.question
	latency, err := q.Latency(budget, period)
	if err != nil {
		return latencyReport{}, modelError(err)
	}
	figures := f.report.Take(latency)
	if err := checkAccuracy(cmd, q, figures.Error); err != nil {
		return latencyReport{}, err
	}
	result := latencyReport{
		queueSettings: newQueueSettings(q, budget, period), Server: q.Policy.String(), Method: q.Method(), latencyFigures: newLatencyFigures(f.report, figures),
		question: q, budget: budget, period: period, asked: f.report, figures: figures,
	}
	if q.Arrivals != nil {
		result.Arrivals = &arrivalsSummary{Count: len(q.Arrivals), Burstiness: []windowBurstiness{}}
		for _, d := range q.Dispersions() {
			result.Arrivals.Burstiness = append(result.Arrivals.Burstiness, windowBurstiness{d.Window.Seconds(), d.Index})
		}
		if poisson, err := q.AsPoisson().Latency(budget, period); err == nil {
			result.Arrivals.PoissonP99Seconds = poisson.Quantile(0.99).Seconds()
		}
	}
	if f.plot == "" {
		return result, nil
	}
	figure, err := q.CDFFigure(budget, period, latency, f.report.Objectives)
	if err != nil {
		return result, modelError(err)
	}
	return result, chart.Save(f.plot, figure)
}

func (r latencyReport) writeText(w io.Writer) {
	fmt.Fprintf(w, "server\t%s in every %s: %s of a CPU, %s\n", units.Duration(r.budget), units.Duration(r.period), shareText(r.Bandwidth, 4), r.Server)
	r.writeLatency(w)
}

func (r latencyReport) writeLatency(w io.Writer) {
	fmt.Fprintf(w, "load\t%.6g a second, service time %s: %s of a CPU\n", r.Rate, r.Service, shareText(r.Utilization, 4))
	r.writeExtras(w)
	fmt.Fprintf(w, "mean\t%s\n", units.Duration(r.figures.Mean))
	for i, percentile := range r.asked.Percentiles {
		fmt.Fprintf(w, "%s\t%s\n", whatif.PercentileName(percentile), units.Duration(r.figures.Percentiles[i]))
	}
	for i, at := range r.asked.At {
		fmt.Fprintf(w, "within %s\t%s\n", units.Duration(at), shareText(r.figures.CDF[i], 5))
	}
	for _, o := range r.Objectives {
		fmt.Fprintf(w, "%s\t%s: %s of requests are in time\n", o.Objective, metText(o.Met), shareText(o.Probability, 5))
	}
	fmt.Fprintf(w, "error\t±%.1g in probability (%s)\n", r.EstimatedError, r.methodText())
}

func (r latencyReport) writeExtras(w io.Writer) {
	q := r.question
	if q.Workload.Burstiness > 1 {
		fmt.Fprintf(w, "burstiness\t%.4g (Poisson is 1)\n", q.Workload.Burstiness)
	}
	if r.Arrivals != nil {
		var indexes []string
		for _, b := range r.Arrivals.Burstiness {
			indexes = append(indexes, fmt.Sprintf("%.3g over %s", b.Index, secondsText(b.WindowSeconds)))
		}
		if len(indexes) > 0 {
			fmt.Fprintf(w, "burstiness\t%s (Poisson is 1)\n", strings.Join(indexes, ", "))
		}
		if r.Arrivals.PoissonBudgetSeconds > 0 {
			fmt.Fprintf(w, "if Poisson\tthe budget would be %s\n", secondsText(r.Arrivals.PoissonBudgetSeconds))
		} else if r.Arrivals.PoissonP99Seconds > 0 {
			fmt.Fprintf(w, "if Poisson\tp99 would be %s\n", secondsText(r.Arrivals.PoissonP99Seconds))
		}
	}
	if q.Replies.Batched {
		fmt.Fprintln(w, "replies\tbatched")
	}
	if q.Replies.Delay > 0 {
		fmt.Fprintf(w, "delay\t%s, in every latency\n", units.Duration(q.Replies.Delay))
	}
	if q.IdleCPU > 0 {
		fmt.Fprintf(w, "idle work\t%s of a CPU, out of the budget\n", shareText(q.IdleCPU, 3))
	}
}

func (r latencyReport) methodText() string {
	q := r.question
	switch r.Method {
	case whatif.Slotted:
		perSlot := float64(q.Slots) / r.ServiceSeconds
		return fmt.Sprintf("slotted, with a budget of %.0f and a period of %.0f slots", math.Round(r.BudgetSeconds*perSlot), math.Round(r.PeriodSeconds*perSlot))
	case whatif.Simulation:
		return fmt.Sprintf("95%% confidence, simulation of %d requests", q.Requests)
	case whatif.Replay:
		return fmt.Sprintf("95%% confidence, replay of %d arrivals", len(q.Arrivals))
	default:
		return "the solver's estimate"
	}
}

func secondsText(seconds float64) string {
	return units.Duration(time.Duration(math.Round(seconds * 1e9)))
}

// shareText writes a share as a percentage with the given number of significant digits.
func shareText(share float64, digits int) string {
	return strconv.FormatFloat(100*share, 'g', digits, 64) + "%"
}

func metText(met bool) string {
	if met {
		return "met"
	}
	return "missed"
}
