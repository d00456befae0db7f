package whatif

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/units"
	"github.com/rtdstune/rtdstune/internal/report/chart"
)

// timeUnit is the unit of an axis.
type timeUnit struct {
	size time.Duration
	name string
}

func unitFor(longest time.Duration) timeUnit {
	for _, unit := range []timeUnit{{time.Second, "s"}, {time.Millisecond, "ms"}, {time.Microsecond, "µs"}} {
		if longest >= 3*unit.size {
			return unit
		}
	}
	return timeUnit{time.Nanosecond, "ns"}
}

func (u timeUnit) of(d time.Duration) float64   { return float64(d) / float64(u.size) }
func (u timeUnit) label(quantity string) string { return quantity + " (" + u.name + ")" }

// cdfSeries samples a CDF at the given latencies.
func cdfSeries(name string, style chart.Style, cdf func(time.Duration) float64, at []time.Duration, unit timeUnit) chart.Series {
	series := chart.Series{Name: name, Style: style}
	for _, t := range at {
		series.X, series.Y = append(series.X, unit.of(t)), append(series.Y, cdf(t))
	}
	return series
}

const curvePoints = 500

func evenlyUpTo(longest time.Duration) []time.Duration {
	at := make([]time.Duration, curvePoints+1)
	for i := range at {
		at[i] = time.Duration(float64(longest) * float64(i) / curvePoints)
	}
	return at
}

// CDFFigure draws a latency distribution beside the whole CPU's, with the objectives. The second
// panel shows the tail, which the first flattens.
func (q Question) CDFFigure(budget, period time.Duration, latency *dsqueue.Latency, objectives []dsqueue.Objective) (chart.Figure, error) {
	limit, err := q.Limit()
	if err != nil {
		return chart.Figure{}, err
	}
	shortest, longest, leastTail := max(limit.Quantile(0.01)/2, 1), latency.Quantile(0.999), 0.001
	for _, o := range objectives {
		shortest, longest, leastTail = min(shortest, o.Latency), max(longest, o.Latency), min(leastTail, 1-o.Percentile/100)
	}
	longest = min(longest, math.MaxInt64/2) / 10 * 11
	unit, at := unitFor(longest), evenlyUpTo(longest)
	x := chart.Axis{Label: unit.label("latency"), Max: unit.of(longest)}
	if longest/50 > latency.Quantile(0.5) { // the body would be a sliver
		x.Log, x.Min = true, unit.of(shortest)
		for i := range at {
			at[i] = time.Duration(float64(shortest) * math.Pow(float64(longest)/float64(shortest), float64(i)/curvePoints))
		}
	}
	body := chart.Panel{X: x, Y: chart.Axis{Label: "share of requests within", Max: 1.02}, Series: []chart.Series{
		cdfSeries(units.Duration(budget)+" / "+units.Duration(period), chart.Line, latency.CDF, at, unit),
		cdfSeries(q.limitName(), chart.Limit, limit.CDF, at, unit),
	}}
	for _, o := range objectives {
		body.References = append(body.References, chart.Reference{Value: unit.of(o.Latency), Vertical: true})
		body.Series = append(body.Series, chart.Series{Name: o.String(), X: []float64{unit.of(o.Latency)}, Y: []float64{o.Percentile / 100}, Style: chart.Points})
	}
	tail := chart.Panel{X: x, Y: chart.Axis{Label: "share of requests later", Log: true, Min: leastTail / 3, Max: 1.2}, References: body.References}
	for _, series := range body.Series {
		series.Name, series.Y = "", slices.Clone(series.Y)
		for i, share := range series.Y {
			series.Y[i] = max(1-share, leastTail/100)
		}
		tail.Series = append(tail.Series, series)
	}
	load := q.Steady()
	title := fmt.Sprintf("Latency at %.7g requests a second, service time %s, %s server", load.Rate, load.Service, q.Policy)
	return chart.Figure{Title: title, Panels: []chart.Panel{body, tail}}, nil
}

// mostCurves is as many as a reader can tell apart.
const mostCurves = 20

// Figure draws the last of the sweep's percentiles, or each objective's, against the setting that
// has the most values, with a curve for each combination of the others.
func (s Sweep) Figure(ctx context.Context, rows []Row) (chart.Figure, error) {
	along, err := s.plotAxis()
	if err != nil {
		return chart.Figure{}, err
	}
	shown := s.Percentiles[len(s.Percentiles)-1:]
	if len(s.Objectives) > 0 {
		shown = nil
		for _, o := range s.Objectives {
			shown = append(shown, o.Percentile)
		}
	}
	limits, err := s.limits(ctx)
	if err != nil {
		return chart.Figure{}, err
	}
	figure := chart.Figure{Title: s.describe(rows[0], func(axis int) bool { return s.sizes()[axis] == 1 })}
	for _, percentile := range slices.Compact(slices.Sorted(slices.Values(shown))) {
		figure.Panels = append(figure.Panels, s.panel(rows, limits, along, percentile, unitFor(s.typical(rows, percentile))))
	}
	return figure, nil
}

// CheckPlot says whether Figure can draw the sweep, before it is run.
func (s Sweep) CheckPlot() error {
	_, err := s.plotAxis()
	return err
}

func (s Sweep) plotAxis() (along int, err error) {
	sizes, curves := s.sizes(), 1
	for axis, size := range sizes {
		if curves *= size; size >= sizes[along] {
			along = axis
		}
	}
	if curves /= sizes[along]; curves > mostCurves {
		return 0, fmt.Errorf("the plot would have %d curves, and the limit is %d: sweep fewer values of the other settings", curves, mostCurves)
	}
	return along, nil
}

// limits returns a row on a whole CPU for each service time and rate.
func (s Sweep) limits(ctx context.Context) ([]Row, error) {
	s.Periods, s.Budgets, s.Bandwidths = s.Periods[:1], nil, []float64{1}
	return s.Run(ctx)
}

func (s Sweep) typical(rows []Row, percentile float64) (first time.Duration) {
	for _, row := range rows {
		if row.Stable && first == 0 {
			first = row.Percentiles[slices.Index(s.Percentiles, percentile)]
		}
	}
	return first
}

func (s Sweep) panel(rows, limits []Row, along int, percentile float64, unit timeUnit) chart.Panel {
	panel := chart.Panel{Y: chart.Axis{Label: unit.label(PercentileName(percentile) + " latency"), FromZero: true}}
	low, high := math.Inf(1), 0.0
	curves := map[[axes]int]int{}
	add := func(key [axes]int, name string, style chart.Style, x float64, row Row) {
		key[along] = 0
		if _, started := curves[key]; !started {
			curves[key], panel.Series = len(panel.Series), append(panel.Series, chart.Series{Name: name, Style: style})
		}
		y := math.NaN()
		if row.Stable {
			y = unit.of(row.Percentiles[slices.Index(s.Percentiles, percentile)])
			low, high = min(low, y), max(high, y)
		}
		series := &panel.Series[curves[key]]
		series.X, series.Y = append(series.X, x), append(series.Y, y)
	}
	rows = slices.Clone(rows)
	slices.SortStableFunc(rows, func(a, b Row) int {
		x, _ := s.position(a, along)
		y, _ := s.position(b, along)
		return cmp.Compare(x, y)
	})
	for _, row := range rows {
		var x float64
		x, panel.X.Label = s.position(row, along)
		add(row.place, s.describe(row, func(axis int) bool { return axis != along && s.sizes()[axis] > 1 }), chart.LinePoints, x, row)
	}
	name := rows[0].Question.limitName()
	for _, row := range rows {
		x, _ := s.position(row, along)
		// A limit does not depend on the server, so curves that differ only in that share one.
		key := [axes]int{serviceAxis: row.place[serviceAxis], rateAxis: row.place[rateAxis], periodAxis: -1, budgetAxis: -1}
		if (along == periodAxis || row.place[periodAxis] == 0) && (along == budgetAxis || row.place[budgetAxis] == 0) {
			add(key, name, chart.Limit, x, limits[row.place[serviceAxis]*len(s.Rates)+row.place[rateAxis]])
			name = ""
		}
	}
	for _, o := range s.Objectives {
		if o.Percentile == percentile {
			panel.References = append(panel.References, chart.Reference{Name: o.String(), Value: unit.of(o.Latency)})
		}
	}
	panel.Y.Log = high > 30*low
	return panel
}

// position returns a row's setting on an axis, and that axis's label.
func (s Sweep) position(row Row, axis int) (float64, string) {
	switch {
	case axis == serviceAxis:
		unit := unitFor(s.Questions[len(s.Questions)-1].Workload.Service.Mean())
		return unit.of(row.Question.Workload.Service.Mean()), unit.label("mean service time")
	case axis == rateAxis:
		return row.Question.Workload.Rate, "requests a second"
	case axis == periodAxis:
		unit := unitFor(slices.Max(s.Periods))
		return unit.of(row.Period), unit.label("period")
	case len(s.Bandwidths) > 0:
		return row.Bandwidth(), "bandwidth (budget / period)"
	}
	unit := unitFor(slices.Max(s.Budgets))
	return unit.of(row.Budget), unit.label("budget")
}

// describe names a row's settings on the chosen axes.
func (s Sweep) describe(row Row, chosen func(axis int) bool) string {
	settings := [axes]string{
		serviceAxis: "service " + row.Question.Workload.Service.String(),
		rateAxis:    fmt.Sprintf("%.7g/s", row.Question.Workload.Rate),
		periodAxis:  "period " + units.Duration(row.Period),
		budgetAxis:  "budget " + units.Duration(row.Budget),
	}
	if len(s.Bandwidths) > 0 {
		settings[budgetAxis] = "bandwidth " + units.Percent(row.Bandwidth())
	}
	var named []string
	for axis, setting := range settings {
		if chosen(axis) {
			named = append(named, setting)
		}
	}
	return strings.Join(named, ", ")
}
