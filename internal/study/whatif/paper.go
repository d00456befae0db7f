package whatif

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/distspec"
	"github.com/rtdstune/rtdstune/internal/input/table"
	"github.com/rtdstune/rtdstune/internal/report/chart"
)

const ms = time.Millisecond

// Paper redraws the figures of Li, Lu and Gill's "Predicting Latency Distributions of Aperiodic
// Time-Critical Services", from the settings that its text and captions give.
type Paper struct {
	// Measurements, if not empty, is a folder with the authors' runs on Xen, such as run01-response-ms.csv.
	Measurements string
}

// NamedFigure is a figure and the name for its file, without an extension.
type NamedFigure struct {
	Name string
	chart.Figure
}

// Figures returns Figures 10, 11, 13, 14 and 16.
func (p Paper) Figures(ctx context.Context) ([]NamedFigure, error) {
	if p.Measurements != "" {
		if _, err := os.Stat(p.runPath("run01")); err != nil {
			return nil, err
		}
	}
	figures := []NamedFigure{{Name: "figure10"}, {Name: "figure11"}, {Name: "figure13"}, {Name: "figure14"}, {Name: "figure16"}}
	draw := []func(context.Context) (chart.Figure, error){p.figure10, p.figure11, p.figure13, p.figure14, p.figure16}
	return figures, inParallel(ctx, len(figures), func(i int) (err error) {
		figures[i].Figure, err = draw[i](ctx)
		return err
	})
}

func (p Paper) runPath(run string) string {
	return filepath.Join(p.Measurements, run+"-response-ms.csv")
}

// paperUnit is the service time of the synthetic server, in which the paper counts time.
var paperUnit = timeUnit{100 * ms, "service times"}

// curve is one queue of a figure.
type curve struct {
	name           string
	rate           float64
	service        time.Duration
	budget, period time.Duration
	run            string // the authors' measurement of it, if there is one
}

func (c curve) question() Question {
	const paperRequests = 20_000
	return Question{Workload: dsqueue.Workload{Rate: c.rate, Service: dsqueue.Fixed(c.service)}, Requests: paperRequests, Seed: 1}
}

// source is a way to get a curve's CDF.
type source int

const (
	solved source = iota
	simulated
	measured
	limit
)

// cdf returns nil for a measurement that is not at hand.
func (p Paper) cdf(c curve, from source) (func(time.Duration) float64, error) {
	q := c.question()
	if from == measured {
		if p.Measurements == "" || c.run == "" {
			return nil, nil
		}
		samples, err := distspec.Load("file:"+p.runPath(c.run), table.Options{Unit: ms})
		return samples.Dist.CDF, err
	}
	if q.Simulate = from == simulated; from == limit {
		c.budget = c.period
	}
	latency, err := q.Latency(c.budget, c.period)
	return latency.CDF, err
}

// cdfPanel draws each curve from each source, in the curve's colour and the source's style.
func (p Paper) cdfPanel(title string, unit timeUnit, longest float64, curves []curve, sources ...source) (chart.Panel, error) {
	panel := chart.Panel{Title: title, X: chart.Axis{Label: unit.label("latency"), Max: longest}, Y: chart.Axis{Label: "share of requests within", Max: 1.02}}
	at := evenlyUpTo(time.Duration(longest * float64(unit.size)))
	for _, from := range sources {
		for i, c := range curves {
			cdf, err := p.cdf(c, from)
			if err != nil {
				return panel, err
			}
			if cdf == nil {
				continue
			}
			series := cdfSeries(c.name+[...]string{"", ", simulated", ", on Xen", ""}[from], [...]chart.Style{chart.Line, chart.Dashed, chart.Dotted, chart.Limit}[from], cdf, at, unit)
			if from == limit {
				series.Name = "M/D/1 limit"
				panel.Series = append(panel.Series, series)
				break
			}
			series.Color = i + 1
			panel.Series = append(panel.Series, series)
		}
	}
	return panel, nil
}

func (p Paper) figure10(context.Context) (chart.Figure, error) {
	base := curve{rate: 4, service: 100 * ms, budget: 120 * ms, period: 200 * ms}
	times := func(d time.Duration, factor float64) time.Duration { return time.Duration(float64(d)*factor + 0.5) }
	figure := chart.Figure{Title: "Figure 10: one setting at a time, from λ = 0.4, d = 1, P = 2, B = 1.2", Columns: 2}
	for _, sweep := range []struct {
		title, symbol string
		values        []float64
		set           func(c *curve, value float64)
		sources       []source
	}{
		{"(a) arrival rate", "λ", []float64{0.1, 0.2, 0.3, 0.4, 0.5}, func(c *curve, v float64) { c.rate = 10 * v }, []source{solved}},
		{"(b) service time", "d", []float64{0.6, 0.8, 1, 1.2, 1.4}, func(c *curve, v float64) { c.service = times(base.service, v) }, []source{solved}},
		{"(c) bandwidth", "W", []float64{0.5, 0.6, 0.7, 0.8, 1}, func(c *curve, v float64) { c.budget = times(c.period, v) }, []source{solved, limit}},
		{"(d) period, at W = 0.6", "P", []float64{1, 2, 4, 8, 16}, func(c *curve, v float64) {
			c.budget, c.period = times(base.budget, v/2), times(base.period, v/2)
		}, []source{solved, limit}},
	} {
		var curves []curve
		for _, value := range sweep.values {
			c := base
			c.name = fmt.Sprintf("%s = %v", sweep.symbol, value)
			sweep.set(&c, value)
			curves = append(curves, c)
		}
		panel, err := p.cdfPanel(sweep.title, paperUnit, 12, curves, sweep.sources...)
		if err != nil {
			return figure, err
		}
		figure.Panels = append(figure.Panels, panel)
	}
	return figure, nil
}

func (Paper) figure11(ctx context.Context) (chart.Figure, error) {
	figure := chart.Figure{Title: "Figure 11: choosing a server for p90 ≤ 3 at λ = 0.4, d = 1 (d is drawn as 1 s)", Columns: 2}
	for _, view := range []struct {
		title, bandwidths, periods string
		along                      int
	}{{"(a) by bandwidth", "0.45:1:0.025", "1s,2s,4s,8s", budgetAxis}, {"(b) by period", "0.5:1:0.1", "1s:16s:500ms", periodAxis}} {
		sweep := Sweep{
			Questions: []Question{curve{service: time.Second}.question()}, Rates: []float64{0.4},
			Report: Report{Percentiles: []float64{90}, Objectives: []dsqueue.Objective{{Percentile: 90, Latency: 3 * time.Second}}},
		}
		sweep.Bandwidths, _ = ParseNumbers(view.bandwidths)
		sweep.Periods, _ = ParseDurations(view.periods)
		rows, err := sweep.Run(ctx)
		if err != nil {
			return figure, err
		}
		limits, err := sweep.limits(ctx)
		if err != nil {
			return figure, err
		}
		panel := sweep.panel(rows, limits, view.along, 90, timeUnit{time.Second, paperUnit.name})
		panel.Title, panel.Y.Max = view.title, 12
		figure.Panels = append(figure.Panels, panel)
	}
	return figure, nil
}

func (p Paper) figure13(context.Context) (chart.Figure, error) {
	return p.comparison("Figure 13: 4 requests a second of 100 ms, P = 200 ms", []curve{
		{"W = 60%", 4, 100 * ms, 120 * ms, 200 * ms, "run01"},
		{"W = 80%", 4, 100 * ms, 160 * ms, 200 * ms, "run02"},
		{"W = 100%", 4, 100 * ms, 200 * ms, 200 * ms, "run03"},
	})
}

func (p Paper) figure14(context.Context) (chart.Figure, error) {
	return p.comparison("Figure 14: 4 requests a second of 100 ms, W = 60%", []curve{
		{"P = 100 ms", 4, 100 * ms, 60 * ms, 100 * ms, ""},
		{"P = 200 ms", 4, 100 * ms, 120 * ms, 200 * ms, "run01"},
		{"P = 400 ms", 4, 100 * ms, 240 * ms, 400 * ms, ""},
	})
}

func (p Paper) comparison(title string, curves []curve) (chart.Figure, error) {
	figure := chart.Figure{Title: title, Columns: 2}
	for _, view := range []struct {
		title   string
		sources []source
	}{
		{"solved", []source{solved, limit}}, {"simulated, 20,000 requests", []source{simulated}},
		{"measured on Xen by the authors", []source{measured}}, {"together", []source{solved, simulated, measured}},
	} {
		panel, err := p.cdfPanel(view.title, paperUnit, 10, curves, view.sources...)
		if err != nil {
			return figure, err
		}
		if len(panel.Series) > 0 {
			figure.Panels = append(figure.Panels, panel)
		}
	}
	return figure, nil
}

func (p Paper) figure16(context.Context) (chart.Figure, error) {
	unit := timeUnit{8550 * time.Microsecond, "mean service times"}
	mean := curve{"d = 8.55 ms, the mean", 40, unit.size, 6 * ms, 10 * ms, ""}
	worst := curve{"d = 10.23 ms, the worst", 40, 10230 * time.Microsecond, 6 * ms, 10 * ms, ""}
	const longest = 12
	panel, err := p.cdfPanel("", unit, longest, []curve{mean, worst}, solved)
	if err != nil {
		return chart.Figure{}, err
	}
	at := evenlyUpTo(longest * unit.size)
	batched := mean.question()
	batched.Replies.Batched, batched.Requests = true, 1_000_000
	latency, err := batched.Latency(mean.budget, mean.period)
	if err != nil {
		return chart.Figure{}, err
	}
	panel.Series = append(panel.Series, cdfSeries("the mean, with batched replies", chart.Dashed, latency.CDF, at, unit))
	cdf, err := p.cdf(curve{run: "redis-sort"}, measured)
	if cdf != nil && err == nil {
		panel.Series = append(panel.Series, cdfSeries("Redis on Xen", chart.Line, cdf, at, unit))
	}
	return chart.Figure{Title: "Figure 16: Redis SORT at 40 requests a second, B = 6 ms, P = 10 ms", Panels: []chart.Panel{panel}}, err
}
