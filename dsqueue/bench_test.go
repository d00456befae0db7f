//go:build bench

package dsqueue

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"syscall"
	"testing"
	"time"
)

// These are benchmarks that print a table and fail if a target is missed. scripts/bench/solver.sh runs them.

func processTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// cost returns the CPU time of a call, garbage collection included, and the bytes that it allocates.
func cost(call func()) (each time.Duration, bytes uint64) {
	const enough = 300 * ms
	runtime.GC()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	start, calls := processTime(), 0
	for processTime()-start < enough {
		call()
		calls++
	}
	each = (processTime() - start) / time.Duration(calls)
	runtime.ReadMemStats(&after)
	return each, (after.TotalAlloc - before.TotalAlloc) / uint64(calls)
}

func megabytes(bytes uint64) float64 { return float64(bytes) / 1e6 }

// leastPaperSettings returns about the smallest cut-off and the loosest stopping rule with which
// the paper's method is within 1e-9 of the truth at every latency.
func leastPaperSettings(q slottedQueue, truth []float64) (m int, delta float64) {
	accurate := func(m int, delta float64) bool {
		got := algorithm2(q, algorithm1(q, m, delta))
		for slot := range min(len(got), len(truth)) {
			if math.Abs(got[slot]-truth[slot]) > 1e-9 {
				return false
			}
		}
		return true
	}
	m, delta = int(q.levels()), 1e-12
	if !accurate(m, delta) {
		panic("the two methods differ")
	}
	for accurate(m*9/10, delta) {
		m = m * 9 / 10
	}
	for accurate(m, delta*10) {
		delta *= 10
	}
	return m, delta
}

func TestSpeedAgainstThePaper(t *testing.T) {
	for _, q := range []slottedQueue{{0.02, 20, 240, 400, Deferrable}, {0.028, 20, 24, 40, Deferrable}} {
		m, delta := leastPaperSettings(q, must(q.solve()))
		theirs, _ := cost(func() { algorithm2(q, algorithm1(q, m, delta)) })
		ours, _ := cost(func() { must(solveSlots(q)) })
		ratio := float64(theirs) / float64(ours)
		fmt.Printf("(%v, %d, %d, %d): Algorithms 1 and 2 (M = %d, Δ = %.0e) %s, ours %s: %.0f times faster\n",
			q.arrival, q.service, q.budget, q.period, m, delta, shortDuration(theirs), shortDuration(ours), ratio)
		if ratio < 100 {
			t.Error("the target is 100 times")
		}
	}
}

func TestSpeedAgainstSimulation(t *testing.T) {
	const accuracy, pilot = 0.002, 4_000_000
	vectors, logSum := readVectors[poissonVector](t, "poisson.json"), 0.0
	for _, v := range vectors {
		w, s := v.queue(t)
		var goal Goal
		for _, at := range v.At {
			goal.Objectives = append(goal.Objectives, Objective{Latency: seconds(at)})
		}
		// The simulation only counts, and runs just long enough for two standard errors to be the accuracy.
		run := func(requests int) []estimate {
			counts := newTally(goal, requests)
			simulate(w, s, requests, seeded(1), counts.add)
			return counts.shares()
		}
		requests := 0
		for _, share := range run(pilot) {
			requests = max(requests, int(pilot*share.err*share.err/(accuracy*accuracy)))
		}
		simulated, _ := cost(func() { run(requests) })
		worst := 0.0
		solved, bytes := cost(func() {
			latency := must(Solve(w, s, accuracy))
			for i, at := range v.At {
				worst = max(worst, math.Abs(latency.CDF(seconds(at))-v.CDF[i]))
			}
		})
		ratio := float64(simulated) / float64(solved)
		logSum += math.Log(ratio)
		fmt.Printf("%-40v simulation %8s (%7d requests), solver %8s (off by %.4f, %4.1f MB): %3.0f times faster\n",
			v, shortDuration(simulated), requests, shortDuration(solved), worst, megabytes(bytes), ratio)
		if worst > accuracy {
			t.Error("the solver is not as accurate")
		}
		if ratio < 20 {
			t.Error("the target is 20 times")
		}
	}
	fmt.Printf("geometric mean: %.0f times faster\n", math.Exp(logSum/float64(len(vectors))))
}

func TestSpeedOfPlans(t *testing.T) {
	for _, c := range []struct {
		rate         float64
		service, slo string
		period       time.Duration
	}{
		{300, "1ms", "p99=20ms", 10 * ms}, {300, "lognormal:1ms,1ms", "p99=20ms", 10 * ms}, {20000, "20us", "p99=20ms", 10 * ms},
		{6000, "lognormal:50us,50us", "p99=20ms", 10 * ms},
		{20000, "20us", "p99=1ms", 10 * ms}, {40, "10ms", "p99=100ms", 50 * ms}, {300, "1ms", "p99=20ms", 0},
	} {
		fmt.Printf("%5v/s %-18s %-10s period %-5v", c.rate, c.service, c.slo, c.period)
		for _, tolerance := range []float64{LooseTolerance, DefaultTolerance} {
			w, goal := Workload{Rate: c.rate, Service: mustParse(t, c.service)}, Goal{Objectives: objectives(c.slo), Period: c.period, Tolerance: tolerance}
			each, _ := cost(func() { must(Plan(w, goal)) })
			fmt.Printf("  tolerance %v: %8s for %.4f of a CPU", tolerance, shortDuration(each), must(Plan(w, goal)).Bandwidth())
		}
		fmt.Println()
	}
}

func TestGrowth(*testing.T) {
	report := func(name string, call func()) {
		each, bytes := cost(call)
		fmt.Printf("%-34s %9s %7.2f MB allocated\n", name, shortDuration(each), megabytes(bytes))
	}
	for period := 40; period <= 40_000; period *= 10 {
		report(fmt.Sprint("slotted, period ", period, " slots"), func() { must(solveSlots(slottedQueue{0.02, 20, period * 6 / 10, period, Deferrable})) })
	}
	for period := ms; period <= 100*time.Second; period *= 10 {
		report(fmt.Sprint("p99 of 1ms, period ", period), func() {
			must(Solve(Workload{Rate: 450, Service: Fixed(ms)}, Server{Budget: period / 2, Period: period}, 0)).Quantile(0.99)
		})
	}
	for _, load := range []float64{0.5, 0.9, 0.99, 0.999, 0.9999} {
		queue := newTraffic(Workload{Rate: 500 * load, Service: Fixed(ms)})
		report(fmt.Sprint("one lattice, load ", load), func() { must(newLattice(queue, latticeSpec{width: 250e3, budget: 20, off: 20, reach: 200})) })
		report(fmt.Sprint("p99 of 1ms, load ", load), func() {
			must(Solve(Workload{Rate: 500 * load, Service: Fixed(ms)}, Server{Budget: 5 * ms, Period: 10 * ms}, 0)).Quantile(0.99)
		})
	}
}

func TestTwoHundredPlans(t *testing.T) {
	const deviations = 3
	var unsafe, loose, beyondTwo, clearlyMissed int
	eachCase(200, 9, func(c randomCase, rng *rand.Rand) {
		trial := newPlanTrial(c, rng, 8_000_000)
		if !trial.safe(2) || !trial.tight(2) {
			beyondTwo++
			fmt.Printf("%v for %v: %.5f in time, and %.5f with 3%% less\n", trial.randomCase, trial.objective, trial.planned, trial.less)
		}
		if !trial.safe(deviations) {
			unsafe++
		}
		if !trial.tight(deviations) {
			loose++
		}
		if trial.tight(-deviations) {
			clearlyMissed++
		}
	})
	fmt.Printf("of 200 plans, within %d standard errors: %d miss the objective and %d meet it with 3%% less budget (%d clearly miss it there); %d do either within 2\n",
		deviations, unsafe, loose, clearlyMissed, beyondTwo)
	if unsafe+loose > 0 {
		t.Fail()
	}
}

// The error that the solver reports is an estimate. This counts how often the true error, taken
// from a solution ten times tighter, is above both it and the target.
func TestHonestyOfErrors(*testing.T) {
	var answers, beyondTarget, unmet int
	worst := 0.0
	eachCase(150, 10, func(c randomCase, _ *rand.Rand) {
		usual, fine := must(Solve(c.Workload, c.Server, 0)), must(Solve(c.Workload, c.Server, DefaultTolerance/10))
		for _, at := range probes(c.solve()) {
			answers++
			off := math.Abs(usual.CDF(at)-fine.CDF(at)) - fine.ErrorAt(at)
			if worst = max(worst, off); off > max(DefaultTolerance, usual.ErrorAt(at)) {
				beyondTarget++
			}
			if usual.ErrorAt(at) > DefaultTolerance {
				unmet++
			}
		}
	})
	fmt.Printf("of %d answers, %d say that they missed the tolerance and %d missed it without saying so; the largest error is %.4f\n", answers, unmet, beyondTarget, worst)
}

func TestHonestyOfContours(t *testing.T) {
	var answers, wrong int
	for i := range 300 {
		rng := seeded(uint64(1000 + i))
		c := newBusyCase(rng, 80)
		compareContour(c, rng, DefaultTolerance/2, func(at time.Duration, got, want estimate) {
			if answers++; !(math.Abs(got.value-want.value) <= got.err+want.err+1e-6) {
				wrong++
				t.Errorf("%v at %v: %+v, and on lattices %+v", c, at, got, want)
			}
		})
	}
	fmt.Printf("of %d answers from contours, %d differ from the lattices' by more than their errors\n", answers, wrong)
}
