package loadrun

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/report/chart"
	"github.com/rtdstune/rtdstune/loadgen"
)

// Predict returns the model's latency for the requests that the run sent, or for the first five
// million of them.
func (r Run) Predict(result loadgen.Result, service dsqueue.Dist, server dsqueue.Server) (*dsqueue.Latency, error) {
	const mostArrivals, simulations = 5_000_000, 200_000
	var arrivals []time.Duration
	for due := range r.Schedule.Times() {
		if int64(len(arrivals)) == min(result.Sent, mostArrivals) {
			break
		}
		arrivals = append(arrivals, due)
	}
	return dsqueue.Replay(arrivals, service, server, simulations, rand.New(rand.NewPCG(r.Options.Seed, 0)))
}

// Plot draws the measured distribution, and over it the prediction if there is one. Where requests
// failed, the curve stops short of 1.
func (r Run) Plot(path string, result loadgen.Result, prediction *dsqueue.Latency) error {
	milliseconds := func(d time.Duration) float64 { return d.Seconds() * 1e3 }
	body := chart.Panel{Title: "Distribution", X: chart.Axis{Label: "latency (ms)", FromZero: true}, Y: chart.Axis{Label: "share of requests within", Max: 1}}
	tail := chart.Panel{Title: "Tail", X: body.X, Y: chart.Axis{Label: "share of requests beyond", Log: true}}
	shares := plottedShares(result.Sent)
	add := func(name string, style chart.Style, most float64, quantile func(share float64) time.Duration) {
		within, beyond := chart.Series{Name: name, Style: style}, chart.Series{Name: name, Style: style}
		for _, share := range shares {
			if share <= most {
				within.X, within.Y = append(within.X, milliseconds(quantile(share))), append(within.Y, share)
				beyond.X, beyond.Y = within.X, append(beyond.Y, 1-share)
			}
		}
		body.Series, tail.Series = append(body.Series, within), append(tail.Series, beyond)
	}
	add("measured", chart.Line, float64(result.Completed)/float64(result.Sent), func(share float64) time.Duration {
		return time.Duration(result.Latency.ValueAtPercentile(100 * share))
	})
	if prediction != nil {
		add("predicted", chart.Dashed, 1, prediction.Quantile)
	}
	for _, objective := range r.Options.Objectives {
		body.References = append(body.References, chart.Reference{Name: objective.String(), Value: milliseconds(objective.Latency), Vertical: true})
	}
	tail.References = body.References
	title := fmt.Sprintf("%s: %d requests, %d failed", r.Client, result.Sent, result.Failed)
	return chart.Save(path, chart.Figure{Title: title, Columns: 2, Panels: []chart.Panel{body, tail}})
}

// plottedShares rises evenly at first, and then ever more slowly up to the last request but one.
func plottedShares(requests int64) []float64 {
	var shares []float64
	for beyond := 0.995; beyond > 0.5/float64(requests); beyond -= math.Min(0.005, beyond/20) {
		shares = append(shares, 1-beyond)
	}
	return shares
}
