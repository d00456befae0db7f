package dsqueue

import (
	"iter"
	"math"
	"math/cmplx"
)

// exponent is ψ, where the work A(n) that arrives in a time n has E[exp(θ·A(n))] = exp(n·ψ(θ)).
//
// It stands the service time on a few points, two for each narrow range of times, with that range's
// mean and variance. The longest times are left out, since a heavy tail has no ψ above zero.
type exponent struct {
	traffic traffic
	points  []lump
	leftOut float64 // the share of a CPU that the times left out need
	// Kingman's bound for a whole CPU is P(latency > t) ≤ factor·exp(−decay·t).
	factor, decay float64
}

func newExponent(t traffic, tolerance float64) *exponent {
	const growth, mostRanges, negligible = 1.25, 64, 1e-5
	e := &exponent{traffic: t}
	above := t.service.above(0)
	mean := above[1]
	for i, end := 0, mean/2; i < mostRanges && above[1] > negligible*tolerance*mean; i, end = i+1, end*growth {
		next := t.service.above(end)
		if share := above[0] - next[0]; share > 0 {
			at := (above[1] - next[1]) / share
			if sd := math.Sqrt(max((above[2]-next[2])/share-at*at, 0)); sd > 1e-6*at {
				e.points = append(e.points, lump{at: at - sd, share: share / 2}, lump{at: at + sd, share: share / 2})
			} else {
				e.points = append(e.points, lump{at: at, share: share})
			}
		}
		above = next
	}
	e.leftOut = t.utilization * above[1] / mean
	e.decay = e.largest(1, math.Inf(1))
	psi, _ := e.onAxis(e.decay)
	e.factor = 1 + psi/t.batchRate()
	return e
}

// onAxis returns ψ(θ) and its slope, which are infinite past the reach of a batch's transform.
func (e *exponent) onAxis(theta float64) (psi, slope float64) {
	var gain, gainSlope float64
	for _, p := range e.points {
		grown := math.Expm1(theta * p.at)
		gain, gainSlope = gain+p.share*grown, gainSlope+p.share*p.at*(1+grown)
	}
	if p := e.traffic.batchEnd; !((1-p)*gain < p) {
		return math.Inf(1), math.Inf(1)
	}
	v := e.ofBatches(0, complex(gain, 0), complex(gainSlope, 0))
	return real(v.psi), real(v.slope)
}

// largest returns, to within a few percent below, the largest θ with ψ(θ) ≤ bandwidth·θ and a slope
// of at most steepest.
func (e *exponent) largest(bandwidth, steepest float64) float64 {
	const halvings, bisections = 40, 4
	allowed := func(theta float64) bool {
		psi, slope := e.onAxis(theta)
		return psi <= bandwidth*theta && slope <= steepest
	}
	if len(e.points) == 0 {
		return 0
	}
	// The first two terms of ψ's series put the root too high.
	t := e.traffic
	step := min(2*(bandwidth-t.utilization)/(t.utilization*t.grain()), 64/e.points[len(e.points)-1].at) / 2
	for i := 0; !allowed(step); i, step = i+1, step/2 {
		if i == halvings {
			return 0
		}
	}
	theta := step
	for range bisections {
		if step /= 2; allowed(theta + step) {
			theta += step
		}
	}
	return theta
}

// lateOnWholeCPU bounds the share of requests that take over t with no budget.
func (e *exponent) lateOnWholeCPU(t float64) float64 {
	rho := e.traffic.utilization
	return e.factor*math.Exp(-e.decay*t) + e.leftOut/(rho*(1-rho)*e.traffic.batchEnd)
}

// node is the arriving work's transforms at one θ.
type node struct {
	theta, psi, slope complex128
	batch             complex128 // E[exp(θ·work)] of one batch
}

// ofBatches takes E[exp(θ·S)] − 1 for one request, and its derivative.
func (e *exponent) ofBatches(theta, gain, gainSlope complex128) node {
	p, rate := e.traffic.batchEnd, e.traffic.batchRate()
	inverse := divide(1, complex(p, 0)-scaled(1-p, gain))
	return node{theta, scaled(rate, gain*inverse), scaled(rate*p, gainSlope*inverse*inverse), 1 + gain*inverse}
}

// line yields the nodes at θ = abscissa + i·k·step, for k from zero up.
func (e *exponent) line(abscissa, step float64) iter.Seq[node] {
	return func(yield func(node) bool) {
		powers, turns := make([]complex128, len(e.points)), make([]complex128, len(e.points))
		for i, p := range e.points {
			powers[i], turns[i] = complex(math.Exp(abscissa*p.at), 0), cmplx.Rect(1, step*p.at)
		}
		for k := 0.0; ; k++ {
			var gain, gainSlope complex128
			for i, p := range e.points {
				gain += scaled(p.share, powers[i]-1)
				gainSlope += scaled(p.share*p.at, powers[i])
				powers[i] *= turns[i]
			}
			if !yield(e.ofBatches(complex(abscissa, k*step), gain, gainSlope)) {
				return
			}
		}
	}
}
