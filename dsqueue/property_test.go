package dsqueue

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// eachCase runs a check on random queues, the same ones every time.
func eachCase(count int, seed uint64, check func(c randomCase, rng *rand.Rand)) {
	for i := range count {
		rng := rand.New(rand.NewPCG(seed, uint64(i)))
		check(newRandomCase(rng), rng)
	}
}

// probes returns latencies across a distribution, just clear of its steps.
func probes(l *Latency) (at []time.Duration) {
	for _, p := range []float64{0.3, 0.8, 0.98} {
		at = append(at, times(l.Quantile(p), 1.003))
	}
	return at
}

func (c randomCase) solve() *Latency { return must(Solve(c.Workload, c.Server, LooseTolerance/2)) }

func TestSolverAgreesWithSimulator(t *testing.T) {
	eachCase(60, 1, func(c randomCase, rng *rand.Rand) {
		c.Rate *= 0.85 // a short run says little near saturation
		solved, simulated := c.solve(), must(Simulate(c.Workload, c.Server, 400_000, rng))
		for _, at := range probes(simulated) {
			if got, want := solved.CDF(at), simulated.CDF(at); !(math.Abs(got-want) <= 2*(solved.ErrorAt(at)+simulated.ErrorAt(at))+0.001) {
				t.Errorf("%v at %v: solved %.4f ± %.4f, simulated %.4f ± %.4f", c, at, got, solved.ErrorAt(at), want, simulated.ErrorAt(at))
			}
		}
	})
}

// These service times are just off every coarse grid. The shares come from far finer grids, and
// long simulations agree with them.
func TestNearlyAlignedServiceTimes(t *testing.T) {
	for _, c := range []struct {
		randomCase
		at   time.Duration
		want float64
	}{
		{randomCase{Workload{Rate: 287.82, Service: Fixed(164 * us)}, Server{Budget: 27250, Period: 112565}}, 676004, 0.8177},
		{randomCase{Workload{Rate: 3.86032, Service: Fixed(19461 * us)}, Server{Budget: 18478882, Period: 78311303}}, 115343227, 0.9010},
	} {
		if got := must(Solve(c.Workload, c.Server, 0)).CDF(c.at); math.Abs(got-c.want) > DefaultTolerance {
			t.Errorf("%v: %.4f, want %.4f", c.randomCase, got, c.want)
		}
	}
}

func TestMeanAgreesWithSimulator(t *testing.T) {
	for _, v := range readVectors[poissonVector](t, "poisson.json") {
		w, s := v.queue(t)
		if got, want := must(Solve(w, s, 0)).Mean(), must(Simulate(w, s, 1_000_000, seeded(2))).Mean(); (got - want).Abs() > want/25 {
			t.Errorf("%v: solved %v, simulated %v", v, got, want)
		}
	}
}

// A budget that never runs out adds nothing to the mean, and a heavy tail's far end counts in it.
func TestMeanMeetsPollaczekKhinchine(t *testing.T) {
	for service, s := range map[string]Server{
		"1ms":                {Budget: 100 * ms, Period: 10 * time.Second},
		"lognormal:1ms,10ms": {Budget: 9999 * us, Period: 10 * ms},
	} {
		w := Workload{Rate: 0.5, Service: mustParse(t, service)}
		if w.Service.StdDev() > 0 {
			w.Rate = 500
		}
		want := nanoseconds(w.Service.mean() + w.Rate/1e9*w.Service.meanSquare()/(2*(1-w.Utilization())))
		if got := must(Solve(w, s, 0)).Mean(); (got - want).Abs() > want/200 {
			t.Errorf("%s: mean %v, want %v", service, got, want)
		}
	}
}

func checkNoWorse(t *testing.T, what string, good, bad randomCase) {
	t.Helper()
	better, worse := good.solve(), bad.solve()
	for _, at := range probes(worse) {
		if better.CDF(at) < worse.CDF(at)-2*(better.ErrorAt(at)+worse.ErrorAt(at))-1e-4 {
			t.Errorf("%s: at %v, %v gives %.5f but %v gives %.5f", what, at, good, better.CDF(at), bad, worse.CDF(at))
		}
	}
}

func TestPeriodicNeverBeatsDeferrable(t *testing.T) {
	eachCase(40, 2, func(c randomCase, _ *rand.Rand) {
		periodic := c
		c.Policy, periodic.Policy = Deferrable, Periodic
		checkNoWorse(t, "periodic wins", c, periodic)
	})
}

func TestMoreBudgetNeverHurts(t *testing.T) {
	eachCase(40, 3, func(c randomCase, rng *rand.Rand) {
		more := c
		more.Budget = min(times(c.Budget, 1+logUniform(rng, 0.001, 1)), c.Period)
		checkNoWorse(t, "more budget hurts", more, c)
	})
}

func TestBurstsNeverHelp(t *testing.T) {
	eachCase(20, 4, func(c randomCase, _ *rand.Rand) {
		bursty := c
		bursty.Burstiness = max(c.Burstiness, 1) * 2
		checkNoWorse(t, "bursts help", c, bursty)
	})
}

// erlangWait is the CDF of the wait in M/D/1, with the service time as the unit.
func erlangWait(rho, t float64) (sum float64) {
	for k := 0.0; k <= t; k++ {
		sum += math.Exp(rho*(t-k)) * math.Pow(rho*(k-t), k) / math.Gamma(k+1)
	}
	return (1 - rho) * sum
}

// A nanosecond short of a whole CPU, the budgeted method must give the same.
func TestWholeBudgetIsMG1(t *testing.T) {
	for _, rho := range []float64{0.1, 0.5, 0.9} {
		for _, s := range []Server{{Budget: 7 * ms, Period: 7 * ms}, {Budget: 3 * ms, Period: 3*ms + 1}, {Budget: 700 * us, Period: 700*us + 1, Policy: Periodic}} {
			fixed, exponential := must(Solve(Workload{Rate: 1000 * rho, Service: Fixed(ms)}, s, 1e-4)), must(Solve(Workload{Rate: 1000 * rho, Service: Exponential(ms)}, s, 1e-4))
			for _, x := range []float64{0.5, 1.01, 1.7, 2, 3.3, 9} {
				if got, want := fixed.CDF(times(ms, x)), erlangWait(rho, x-1); !(math.Abs(got-want) <= 1e-4) {
					t.Errorf("M/D/1 at load %v on %+v, at %v: %.6f, want %.6f", rho, s, x, got, want)
				}
				if got, want := exponential.CDF(times(ms, x)), -math.Expm1((rho-1)*x); !(math.Abs(got-want) <= 1e-4) {
					t.Errorf("M/M/1 at load %v on %+v, at %v: %.6f, want %.6f", rho, s, x, got, want)
				}
			}
		}
	}
}

// backlogAtPeriodEnd serves the jobs, and returns the work left when the period of the last arrival ends.
func backlogAtPeriodEnd(s Server, gaps, works []float64) float64 {
	m := newMachine(s, func(float64) {})
	for i, gap := range gaps {
		m.admit(gap, works[i])
	}
	if periods := -math.Floor(m.arrival / m.period); periods > 0 {
		return (periods-1)*m.budget + m.finish - m.opens
	}
	return 0
}

func TestTheorem1(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		period := rapid.IntRange(1, 40).Draw(t, "period")
		s := Server{Budget: time.Duration(rapid.IntRange(1, period).Draw(t, "budget")), Period: time.Duration(period)}
		periodic := Server{Budget: s.Budget, Period: s.Period, Policy: Periodic}
		var gaps, works []float64
		for range rapid.IntRange(1, 30).Draw(t, "jobs") {
			gaps, works = append(gaps, float64(rapid.IntRange(0, 200).Draw(t, "gap"))/4), append(works, float64(rapid.IntRange(1, 25).Draw(t, "work")))
			if got, want := backlogAtPeriodEnd(s, gaps, works), backlogAtPeriodEnd(periodic, gaps, works); got != want {
				t.Fatalf("the deferrable server carries %v and the periodic one %v", got, want)
			}
		}
	})
}

func TestBatchedRepliesLeaveTogether(t *testing.T) {
	var got []float64
	m := newMachine(Server{Budget: 6, Period: 10, Replies: Replies{Batched: true}}, func(latency float64) { got = append(got, latency) })
	// The first runs alone until 4. The next two are taken then and end at 12, before the one from 5.
	for _, gap := range []float64{0, 1, 2, 2} {
		m.admit(gap, 2+2*max(1-gap, 0))
	}
	if m.answer(); !slices.Equal(got, []float64{4, 11, 9, 9}) {
		t.Errorf("latencies %v", got)
	}
}

func TestDelayShiftsEverything(t *testing.T) {
	w, s := Workload{Rate: 40, Service: Fixed(8 * ms)}, Server{Budget: 6 * ms, Period: 10 * ms}
	plain := must(Solve(w, s, 0))
	s.Replies.Delay = 3 * ms
	delayed := must(Solve(w, s, 0))
	if delayed.Quantile(0.9) != plain.Quantile(0.9)+3*ms || delayed.Mean() != plain.Mean()+3*ms || delayed.CDF(23*ms) != plain.CDF(20*ms) {
		t.Errorf("p90 %v and mean %v, from %v and %v", delayed.Quantile(0.9), delayed.Mean(), plain.Quantile(0.9), plain.Mean())
	}
}

func TestBurstinessOfBatches(t *testing.T) {
	for _, want := range []float64{1, 9} {
		rng, batchEnd := seeded(5), Workload{Burstiness: want}.batchEnd()
		arrivals := make([]time.Duration, 200_000)
		for i := range arrivals[1:] {
			if arrivals[i+1] = arrivals[i]; rng.Float64() < batchEnd {
				arrivals[i+1] += Exponential(ms).Rand(rng)
			}
		}
		if got, ok := Burstiness(arrivals, 5*ms); !ok || math.Abs(got/want-1) > 0.05 {
			t.Errorf("burstiness %v, want %v", got, want)
		}
	}
}

// When the budget and the service time share a factor, some zeros lie on the unit circle, and near
// saturation they are nearly double.
func TestZerosOnTheUnitCircle(t *testing.T) {
	for _, load := range []float64{0.5, 0.999, 0.999999} {
		queue := newTraffic(Workload{Rate: 500 * load, Service: Fixed(ms)})
		coarse := must(newLattice(queue, latticeSpec{width: 1e6, budget: 5, off: 5, reach: 20}))
		fine := must(newLattice(queue, latticeSpec{width: 250e3, budget: 20, off: 20, reach: 80}))
		if got, want := fine.on.idle(19), coarse.on.idle(4); !(math.Abs(got/want-1) < 1e-3) {
			t.Errorf("at load %v the last slot is idle with chance %v, want %v", load, got, want)
		}
	}
}

// Each of these needs a method or a limit of its own.
func TestExtremeQueues(t *testing.T) {
	for _, c := range []struct {
		name    string
		queue   randomCase
		wantP99 float64 // seconds, from a formula
	}{
		// The heavy-traffic tail, exp(−2·(bandwidth−ρ)·work/(ρ·grain)).
		{"99.99% load", randomCase{Workload{Rate: 499.95, Service: Fixed(ms)}, Server{Budget: 5 * ms, Period: 10 * ms}}, 46.05},
		{"99.9999% load", randomCase{Workload{Rate: 999.999, Service: Exponential(ms)}, Server{Budget: ms, Period: ms}}, 4605},
		{"1ns in 1s", randomCase{Workload{Rate: 1000, Service: Fixed(1)}, Server{Budget: 100 * ms, Period: time.Second}}, 1e-9},
		{"half a billion in a period", randomCase{Workload{Rate: 4.9e7, Service: Fixed(10)}, Server{Budget: 500 * ms, Period: time.Second, Policy: Periodic}}, 0.4949},
		{"an hour in 1ms", randomCase{Workload{Rate: 1e-9, Service: Fixed(time.Hour)}, Server{Budget: 100 * us, Period: ms}}, 36000},
	} {
		l := must(Solve(c.queue.Workload, c.queue.Server, 0))
		if got := l.Quantile(0.99); !(math.Abs(got.Seconds()/c.wantP99-1) <= 0.01) || l.ErrorAt(got) > DefaultTolerance {
			t.Errorf("%s: p99 %v ± %v, want %vs", c.name, got, l.ErrorAt(got), c.wantP99)
		}
	}
}

// Whatever the scales, and exactly on the boundaries between the method's cases, the answer is a probability.
func TestWildQueuesGiveProbabilities(t *testing.T) {
	rng := seeded(11)
	for range 400 {
		c := newRandomCase(rng)
		c.Service = c.Service.WithMean(nanoseconds(logUniform(rng, 1, 1e11)))
		c.Period = nanoseconds(logUniform(rng, 1, 1e12))
		c.Budget = max(times(c.Period, []float64{1 - logUniform(rng, 1e-9, 1), logUniform(rng, 1e-7, 1)}[rng.IntN(2)]), 1)
		c.Rate = []float64{1 - logUniform(rng, 1e-7, 1), logUniform(rng, 1e-9, 1)}[rng.IntN(2)] * c.Bandwidth() * 1e9 / c.Service.mean()
		l := must(Solve(c.Workload, c.Server, mostTolerance))
		for _, at := range []time.Duration{1, c.Service.Mean(), c.Budget - 1, c.Budget, c.Period - c.Budget, c.Period, 3 * c.Period, 7*c.Period + c.Budget} {
			if share := l.source.cdf(at); !(share.value >= 0 && share.value <= 1 && share.err >= 0) {
				t.Errorf("%v at %v: %+v", c, at, share)
			}
		}
		if share := l.CDF(math.MaxInt64); c.Utilization() < 0.9*c.Bandwidth() && c.Service.mean() < 1e10*c.Bandwidth() && !(share > 0.999) {
			t.Errorf("%v: %v in the longest time", c, share)
		}
	}
}
