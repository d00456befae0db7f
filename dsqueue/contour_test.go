package dsqueue

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

// newBusyCase is a deferrable server with from a few requests in a budget to the given number.
func newBusyCase(rng *rand.Rand, mostRequests float64) randomCase {
	c := newRandomCase(rng)
	c.Policy = Deferrable
	grain := newTraffic(c.Workload).grain()
	c.Budget = nanoseconds(grain * logUniform(rng, severalRequests, mostRequests))
	if rng.IntN(3) == 0 {
		c.Budget = c.Budget.Truncate(c.Service.Quantile(0.5)) + c.Service.Quantile(0.5)
	}
	c.Period = times(c.Budget, 1/(0.05+0.9*rng.Float64()))
	// The budget is a few deviations above the work of a period.
	load := max(1-logUniform(rng, 0.3, 4)*math.Sqrt(grain/float64(c.Budget)), 0.1)
	c.Rate = load * c.Bandwidth() / c.Service.Mean().Seconds()
	return c
}

// compareContour calls check with the answers of a contour and of fine lattices, over a range of latencies.
func compareContour(c randomCase, rng *rand.Rand, tolerance float64, check func(at time.Duration, got, want estimate)) {
	queue := newSolution(&ladder{traffic: newTraffic(c.Workload), tolerance: tolerance}, c.Server)
	precision := precision{tolerance: tolerance, leastTail: leastCDFTail}
	for range 6 {
		at := logUniform(rng, float64(c.Service.Mean()), 3*float64(c.Period))
		if got := queue.onContour(at, precision); got != unknown {
			check(nanoseconds(at), got, queue.budgeted.cdf(at, precision))
		}
	}
}

func TestContourAgreesWithLattices(t *testing.T) {
	sharp := 0
	for i := range 25 {
		rng := seeded(uint64(i))
		c := newBusyCase(rng, 40)
		compareContour(c, rng, DefaultTolerance, func(at time.Duration, got, want estimate) {
			if !(math.Abs(got.value-want.value) <= got.err+want.err+1e-5) {
				t.Errorf("%v at %v: %+v, and on lattices %+v", c, at, got, want)
			}
			if got.err < DefaultTolerance {
				sharp++
			}
		})
	}
	if sharp < 40 {
		t.Errorf("only %d answers were within the tolerance", sharp)
	}
}

func TestMicrosecondServicesNeedNoLatticeOfThePeriod(t *testing.T) {
	for _, v := range readVectors[poissonVector](t, "poisson.json") {
		if w, s := v.queue(t); w.Service.Mean() < ms {
			latency := must(Solve(w, s, 0.002))
			for _, at := range v.At {
				latency.CDF(seconds(at))
			}
			if built := len(latency.source.(*solution).budgeted.lattices); built > 0 {
				t.Errorf("%v took %d lattices", v, built)
			}
		}
	}
}

// With this many requests in a period there is no lattice to compare with, but the diffusion is close.
func TestContourAgreesWithTheDiffusion(t *testing.T) {
	compared := 0
	for i := range 300 {
		rng := seeded(uint64(i))
		c := newBusyCase(rng, 1e7)
		queue := newSolution(&ladder{traffic: newTraffic(c.Workload), tolerance: LooseTolerance}, c.Server)
		at, want := float64(c.Period)*logUniform(rng, 0.001, 2), precision{tolerance: LooseTolerance, leastTail: 1e-4}
		if c.Budget < times(nanoseconds(queue.wholeCPU.traffic.grain()), 1000) {
			continue
		}
		if got, other := queue.onContour(at, want), queue.asDiffusion(at, want); got != unknown {
			if compared++; !(math.Abs(got.value-other.value) <= got.err+other.err+1e-5) {
				t.Errorf("%v at %v: %+v, and as a diffusion %+v", c, nanoseconds(at), got, other)
			}
		}
	}
	if compared < 100 {
		t.Errorf("only %d were compared", compared)
	}
}
