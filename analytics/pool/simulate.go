package pool

import (
	"fmt"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat"
)

// MaxSimulationSteps bounds runs × tasks × resources².
const MaxSimulationSteps = 1_000_000_000

// Simulate depletes the pool runs times, with class A in placesA places and any number of
// resources. It returns the mean phases and the standard error of their total.
func (b Batch) Simulate(placesA, runs int, source rand.Source) (mean Phases, standardError float64, err error) {
	if err := b.checkMix(placesA); err != nil {
		return Phases{}, 0, err
	}
	if runs < 2 || runs > maxRuns {
		return Phases{}, 0, fmt.Errorf("a simulation needs from 2 to %d runs, not %d", maxRuns, runs)
	}
	if steps := float64(runs) * b.stepsInRun(); steps > MaxSimulationSteps {
		return Phases{}, 0, fmt.Errorf("%w: the simulation takes %.3g steps, and the limit is %.3g",
			ErrTooLarge, steps, float64(MaxSimulationSteps))
	}
	random, totals, weight := rand.New(source), make([]float64, runs), 1/float64(runs)
	for i := range totals {
		run := b.simulateOnce(placesA, random)
		totals[i] = run.Total()
		mean = Phases{
			mean.Mixed + weight*run.Mixed, mean.Handover + weight*run.Handover,
			mean.Single + weight*run.Single, mean.Drain + weight*run.Drain,
		}
	}
	return mean, stat.StdErr(stat.StdDev(totals, nil), float64(runs)), nil
}

const maxRuns = 1_000_000

func (b Batch) stepsInRun() float64 {
	return float64(b.Tasks.A+b.Tasks.B) * float64(len(b.Demands)*len(b.Demands))
}

func (b Batch) simulateOnce(placesA int, random *rand.Rand) Phases {
	var phases Phases
	unfinished := b.Tasks
	running := b.running(unfinished, placesA)
	last := len(b.Demands) - 1
	present := make([]Count, last+2) // the place after the last resource collects finished tasks
	present[0] = running
	rates := make([]Throughput, last+1)
	for unfinished != (Count{}) {
		total := 0.0
		for r, demand := range b.Demands {
			rates[r] = sharedRates(Throughput{1 / demand.A, 1 / demand.B}, present[r])
			total += rates[r].A + rates[r].B
		}
		phases.add(b, placesA, unfinished, random.ExpFloat64()/total)
		r, task := pickDeparture(rates, total*random.Float64())
		present[r] = present[r].minus(task)
		present[r+1] = present[r+1].plus(task)
		if r == last {
			unfinished = unfinished.minus(task)
			remaining := running.minus(task)
			running = b.running(unfinished, placesA)
			present[0] = present[0].plus(running.minus(remaining))
		}
	}
	return phases
}

// pickDeparture returns the resource and the one task whose rate covers the point. Should rounding
// leave the point past the end, it returns the last that can happen.
func pickDeparture(rates []Throughput, point float64) (resource int, task Count) {
	for r, rate := range rates {
		if rate.A > 0 && point >= 0 {
			resource, task, point = r, Count{A: 1}, point-rate.A
		}
		if rate.B > 0 && point >= 0 {
			resource, task, point = r, Count{B: 1}, point-rate.B
		}
	}
	return resource, task
}

func (c Count) plus(other Count) Count  { return Count{c.A + other.A, c.B + other.B} }
func (c Count) minus(other Count) Count { return Count{c.A - other.A, c.B - other.B} }
