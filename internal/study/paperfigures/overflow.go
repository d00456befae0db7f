package paperfigures

import (
	"math"
	"time"

	"github.com/rtdstune/rtdstune/analytics/overflow"
	"github.com/rtdstune/rtdstune/internal/report/chart"
)

// overflowSystem is the paper's system. The paper gives no fork, lookup or startup figures, so those
// are the defaults of `analyze overflow`.
func overflowSystem(perMinute, serviceSeconds float64, forks int) overflow.System {
	service := time.Duration(serviceSeconds) * time.Second
	return overflow.System{
		Rate: perMinute / 60, Service: service, Hosts: 100, Slots: 10, QueueSize: 50,
		MaxForks: forks, ForkRate: 1 / serviceSeconds, ForkService: service / 2,
		Lookup: 20 * time.Millisecond, Startup: time.Second,
	}
}

// overflowSweep holds results under full priority and under a threshold of 30.
type overflowSweep struct {
	title, label    string
	x               []float64
	full, threshold []overflow.Result
}

func (s *sheet) solveOverflow(system overflow.System, threshold int) overflow.Result {
	system.Threshold = threshold
	result, err := system.Solve()
	s.check(err)
	return result
}

func (s *sheet) sweepOverflow(title, label string, x []float64, system func(float64) overflow.System) overflowSweep {
	under := func(threshold int) []overflow.Result {
		return each(x, func(x float64) overflow.Result { return s.solveOverflow(system(x), threshold) })
	}
	return overflowSweep{title, label, x, under(0), under(30)}
}

func (w overflowSweep) pair(name string, color int, y func(overflow.Result) float64) []chart.Series {
	return []chart.Series{
		{Name: name + "full priority", X: w.x, Y: each(w.full, y), Color: color},
		{Name: name + "threshold 30", X: w.x, Y: each(w.threshold, y), Color: color, Style: chart.Dashed},
	}
}

func (w overflowSweep) byClass(label string, y func(overflow.Class) float64) chart.Panel {
	return panel(w.title, w.label, label, append(
		w.pair("new, ", 1, func(r overflow.Result) float64 { return y(r.New) }),
		w.pair("overflow, ", 2, func(r overflow.Result) float64 {
			if r.Overflow.Rate == 0 {
				return math.NaN() // there is no such class, so leave a gap
			}
			return y(r.Overflow)
		})...)...)
}

func drawOverflow(s *sheet) {
	byForks := func(title string, perMinute float64) overflowSweep {
		return s.sweepOverflow(title, "most forks, L", steps(0, 4, 1), func(forks float64) overflow.System { return overflowSystem(perMinute, 60, int(forks)) })
	}
	byRate := s.sweepOverflow("(a) jobs of 1 minute", "jobs a minute", steps(100, 1300, 100), func(rate float64) overflow.System { return overflowSystem(rate, 60, 4) })
	byService := s.sweepOverflow("(b) 250 jobs a minute", "run time (s)", steps(30, 180, 15), func(service float64) overflow.System { return overflowSystem(250, service, 4) })
	blocking := func(w overflowSweep) chart.Panel {
		return w.byClass("blocking probability", func(c overflow.Class) float64 { return c.Blocking })
	}
	delay := func(w overflowSweep) chart.Panel {
		return w.byClass("delay at the allocator (s)", func(c overflow.Class) float64 { return c.DelaySeconds })
	}
	loss := byRate.byClass("share blocked or rejected", overflow.Class.Loss)
	loss.Title = "(a) with rejection added"
	s.add("06", "Figure 6: blocking", blocking(byRate), blocking(byService), blocking(byForks("(c) 1300 jobs a minute", 1300)), loss)
	s.add("07", "Figure 7: mean delay", delay(byRate), delay(byService), delay(byForks("(c) 250 jobs a minute", 250)),
		panel("(a) after placement", byRate.label, "wait at a host (s)", byRate.pair("", 1, func(r overflow.Result) float64 { return r.HostDelaySeconds })...))

	thresholds := append(steps(0, 45, 5), steps(46, 50, 1)...)
	results := each(thresholds, func(t float64) overflow.Result { return s.solveOverflow(overflowSystem(1000, 60, 4), int(t)) })
	s.add("08-09", "Figures 8 and 9: utilization, and the effect of the threshold",
		panel("Figure 8", byRate.label, "share of slots in use", byRate.pair("", 1, func(r overflow.Result) float64 { return r.Utilization })...),
		panel("Figure 9: 1000 jobs a minute", "threshold", "blocking probability",
			chart.Series{Name: "new", X: thresholds, Y: each(results, func(r overflow.Result) float64 { return r.New.Blocking })},
			chart.Series{Name: "overflow", X: thresholds, Y: each(results, func(r overflow.Result) float64 { return r.Overflow.Blocking })}))
}
