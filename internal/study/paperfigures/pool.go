package paperfigures

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/rtdstune/rtdstune/analytics/pool"
	"github.com/rtdstune/rtdstune/internal/report/chart"
)

var poolSystems = []struct {
	name            string
	demands         []pool.Demand
	tasksA, placesA int // of 100 and 10: the nearest to alpha* and beta*
}{
	{"System 1", []pool.Demand{{A: 0.75, B: 0.64}, {A: 0.48, B: 1.25}}, 70, 6},
	{"System 2", []pool.Demand{{A: 0.8, B: 0.496}, {A: 0.2, B: 1.25}}, 55, 4},
}

const alphaLabel, betaLabel = "α: class A's share of tasks", "β: class A's share of places"

func drawPool(s *sheet) {
	drawPoolAsymptote(s)
	drawPoolExact(s)
	simulated := panel("", betaLabel, "depletion time for each task")
	for _, size := range [][2]int{{1000, 10}, {1000, 100}, {2000, 200}} {
		batch := pool.Batch{Demands: poolSystems[0].demands, Tasks: pool.Count{A: size[0] * 7 / 10, B: size[0] * 3 / 10}, Capacity: size[1]}
		series := curve(fmt.Sprintf("N = %d, K = %d", size[0], size[1]), steps(0, 1, 0.1), func(beta float64) float64 {
			phases, _, err := batch.Simulate(int(math.Round(beta*float64(batch.Capacity))), 200, rand.NewPCG(1, 1))
			s.check(err)
			return phases.Total() / float64(size[0])
		})
		series.Style = chart.LinePoints
		simulated.Series = append(simulated.Series, series)
	}
	s.add("11", "Figure 11: System 1 simulated at α = 0.7", simulated)
}

func drawPoolAsymptote(s *sheet) {
	limit, err := pool.NewAsymptote(poolSystems[0].demands)
	s.check(err)
	sector, _ := limit.Sector()
	shares := steps(0, 1, 0.004)
	var times, responses []chart.Panel
	for _, alpha := range []float64{0.4, 0.8} {
		title := fmt.Sprint("α = ", alpha)
		p := panel(title, betaLabel, "time for each task",
			curve("total", shares, func(beta float64) float64 { return limit.Time(alpha, beta).Total() }),
			curve("phase I", shares, func(beta float64) float64 { return limit.Time(alpha, beta).Mixed }),
			curve("phase II", shares, func(beta float64) float64 { return limit.Time(alpha, beta).Single }))
		p.References = []chart.Reference{{Name: "β+", Value: limit.BetaPlus(alpha), Vertical: true}}
		times = append(times, p)
		responses = append(responses, panel(title, betaLabel, "time", p.Series[0],
			curve("response of A / K", shares, func(beta float64) float64 { return beta / limit.Throughput(beta).A }),
			curve("response of B / K", shares, func(beta float64) float64 { return (1 - beta) / limit.Throughput(beta).B })))
	}
	s.add("03-04", "Figures 3 and 4: asymptotic depletion and response times", append(times, responses...)...)

	surface := panel("Figure 5, in slices", betaLabel, "depletion time for each task")
	for _, alpha := range []float64{0.2, 0.4, 0.6, sector.AlphaStar, 0.9} {
		surface.Series = append(surface.Series, curve(fmt.Sprintf("α = %.3g", alpha), shares, func(beta float64) float64 { return limit.Time(alpha, beta).Total() }))
	}
	gain := panel("Figure 6", alphaLabel, "gain", curve("gain", shares, limit.Gain))
	gain.References = []chart.Reference{{Name: "α*", Value: sector.AlphaStar, Vertical: true}}
	s.add("05-06", "Figures 5 and 6: the absolute minimum, and the gain", surface, gain)
}

func drawPoolExact(s *sheet) {
	var byMix, byTasks []chart.Panel
	gain := panel("", alphaLabel, "gain")
	for _, system := range poolSystems {
		exact := func(alpha, beta float64) pool.Phases {
			tasksA := int(math.Round(100 * alpha))
			batch := pool.Batch{Demands: system.demands, Tasks: pool.Count{A: tasksA, B: 100 - tasksA}, Capacity: 10}
			phases, err := batch.Exact(int(math.Round(10 * beta)))
			s.check(err)
			return phases
		}
		alpha, beta, mixes, pools := float64(system.tasksA)/100, float64(system.placesA)/10, steps(0, 1, 0.1), steps(0.1, 0.9, 0.05)
		byMix = append(byMix, phasePanel(fmt.Sprint(system.name, ", α = ", alpha), betaLabel, mixes, func(x float64) pool.Phases { return exact(alpha, x) }))
		byTasks = append(byTasks, phasePanel(fmt.Sprint(system.name, ", β = ", beta), alphaLabel, pools, func(x float64) pool.Phases { return exact(x, beta) }))
		limit, err := pool.NewAsymptote(system.demands)
		s.check(err)
		gain.Series = append(gain.Series, curve(system.name, pools, func(alpha float64) float64 { // equation 19
			worst := 0.0
			for _, beta := range mixes {
				worst = max(worst, exact(alpha, beta).Total())
			}
			return worst/exact(alpha, limit.BetaPlus(alpha)).Total() - 1
		}))
	}
	s.add("08-09", "Figures 8 and 9: exact phases for N = 100 and K = 10", append(byMix, byTasks...)...)
	s.add("10", "Figure 10: exact gain of the asymptotic choice, for N = 100 and K = 10", gain)
}

func phasePanel(title, label string, x []float64, solve func(float64) pool.Phases) chart.Panel {
	phases := each(x, solve)
	series := func(name string, part func(pool.Phases) float64) chart.Series {
		return chart.Series{Name: name, X: x, Y: each(phases, part), Style: chart.LinePoints}
	}
	return panel(title, label, "time", series("total", pool.Phases.Total),
		series("phase I", func(p pool.Phases) float64 { return p.Mixed }),
		series("phase II", func(p pool.Phases) float64 { return p.Handover + p.Single }),
		series("phase III", func(p pool.Phases) float64 { return p.Drain }))
}
