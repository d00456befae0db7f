package paperfigures

import (
	"fmt"
	"time"

	"github.com/rtdstune/rtdstune/analytics/mmn"
	"github.com/rtdstune/rtdstune/internal/report/chart"
)

// drawMMN plots the paper's equations, since its only figures are diagrams.
func drawMMN(s *sheet) {
	panels := []chart.Panel{
		panel("State probabilities (equation 3)", "requests present", "probability"),
		panel("Waiting time (equation 15)", "time, in mean service times", "CDF"),
		panel("Sojourn time (equation 18)", "time, in mean service times", "density"),
		panel("Sojourn time (equation 20)", "time, in mean service times", "CDF"),
	}
	for _, servers := range []int{4, 5, 8} {
		queue, err := mmn.Solve(3, time.Second, servers)
		s.check(err)
		name, times := fmt.Sprint("n = ", servers), steps(0, 6, 0.03)
		states := curve(name, steps(0, 15, 1), func(k float64) float64 { return queue.StateProbability(int(k)) })
		states.Style = chart.LinePoints
		for i, series := range []chart.Series{
			states, curve(name, times, queue.Wait().CDF), curve(name, times, queue.Sojourn().Density), curve(name, times, queue.Sojourn().CDF),
		} {
			panels[i].Series = append(panels[i].Series, series)
		}
	}
	s.add("distributions", "M/M/n under a load of 3", panels...)
}
