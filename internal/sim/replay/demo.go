package replay

import (
	"math"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/trace"
)

// Demo is a day of traffic in half an hour: a quiet night, a lunchtime bump and an evening peak.
func Demo() Scenario {
	const seconds = 1800
	scenario := Scenario{
		Service:    dsqueue.Fixed(time.Millisecond),
		Objectives: []dsqueue.Objective{{Percentile: 99, Latency: 20 * time.Millisecond}},
		Period:     10 * time.Millisecond, Interval: 5 * time.Second, Seed: 1,
	}
	for second := range seconds {
		bump := func(centre, width float64) float64 {
			z := (float64(second)/seconds - centre) / width
			return math.Exp(-z * z)
		}
		scenario.Steps = append(scenario.Steps, trace.Step{Duration: time.Second, Rate: 80 + 170*bump(0.35, 0.1) + 420*bump(0.7, 0.11)})
	}
	return scenario
}
