package replay

import (
	"fmt"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/units"
	"github.com/rtdstune/rtdstune/internal/report/chart"
)

// Figure draws the traffic, and each policy's bandwidth and latency, on one timeline.
func Figure(scenario Scenario, results []Result) chart.Figure {
	objective := scenario.Headline()
	x, unit := chart.Axis{Label: "minutes"}, time.Minute
	if scenario.Duration() > 6*time.Hour {
		x, unit = chart.Axis{Label: "hours"}, time.Hour
	}
	series := func(result Result, name string, color int, value func(Moment) float64) chart.Series {
		line := chart.Series{Name: name, Color: color}
		for _, moment := range result.Timeline {
			line.X, line.Y = append(line.X, float64(moment.Start)/float64(unit)), append(line.Y, value(moment))
		}
		return line
	}
	traffic := chart.Panel{X: x, Y: chart.Axis{Label: "requests a second", FromZero: true}}
	traffic.Series = append(traffic.Series, series(results[0], "traffic", 1, func(m Moment) float64 { return m.Rate }))
	bandwidth := chart.Panel{X: x, Y: chart.Axis{Label: "CPU reserved", FromZero: true}}
	latency := chart.Panel{
		X: x, Y: chart.Axis{Label: fmt.Sprintf("p%g (ms)", objective.Percentile), Log: true},
		References: []chart.Reference{{Name: objective.String(), Value: 1000 * objective.Latency.Seconds()}},
	}
	for i, result := range results {
		// One line a policy is all that can be told apart.
		if i > 0 && result.Policy == results[i-1].Policy {
			continue
		}
		name, color := string(result.Policy), len(bandwidth.Series)+1
		bandwidth.Series = append(bandwidth.Series, series(result, fmt.Sprintf("%s: %.3f", name, result.MeanBandwidth), color,
			func(m Moment) float64 { return m.Bandwidth }))
		latency.Series = append(latency.Series, series(result, name+": "+units.Percent(result.WithinTarget)+" in time", color,
			func(m Moment) float64 { return 1000 * m.Latency.Seconds() }))
	}
	return chart.Figure{
		Title:  fmt.Sprintf("%s with %s of service and a period of %s", objective, scenario.Service, units.Duration(scenario.Period)),
		Panels: []chart.Panel{traffic, bandwidth, latency},
	}
}
