package dsqueue

import (
	"math"
	"math/cmplx"
)

// contour serves a deferrable server whose budget holds tens to thousands of requests: too many for
// cells, and too few for the diffusion.
//
// A request that arrives at time n of a period is late if it would be on a whole CPU, or if the
// backlog Y at the period's start, the arrivals since and its own work are more than the budget
// gives by its deadline. That sum is smooth, so a few values of its transform give its tail.
//
// With ω = θ − ψ(θ) and φ = exp(period·ψ − budget·θ), Y has the transform (1−ρ)·(θ/ω)·R(ω). The
// first factors are the whole CPU's backlog. R is the maximum of a random walk whose steps have the
// transform φ, and is Pollaczek's integral along a line between the zeros of 1 − φ:
//
//	log R(ω₀) = −1/(2πi) ∫ log(1 − φ)·(1/(ω − ω₀) − 1/ω) dω.
//
// The trapezoidal rule converges geometrically on such a line.
type contour struct {
	*exponent
	server  supply
	noise   float64
	step    float64 // between nodes
	nodes   []contourNode
	noCarry float64 // the chance that the random walk's maximum is zero
}

type contourNode struct {
	node
	omega, phi complex128
	carry      complex128 // R(ω)
}

// severalRequests is how many grains of work a budget must hold for a contour to be tried.
const severalRequests = 5

// newContour chooses the step and the end of its sums for an error of noise. It returns nil if that
// would take too many nodes, as it does near saturation.
func newContour(e *exponent, s supply, noise float64) *contour {
	const leastNodes, mostNodes = 4, 160
	abscissa, fade := e.largest(s.budget/s.period(), 1)/2, -math.Log(noise)
	c := &contour{exponent: e, server: s, noise: noise, step: 2 * math.Pi * abscissa / (fade + 2)}
	// φ fades no faster than it does for normal work, and no further than the chance of no arrivals.
	end, t := c.step*mostNodes, e.traffic
	if s.period()*min(t.utilization*t.grain()*end*end/2, t.batchRate())+abscissa*s.budget < fade {
		return nil
	}
	// The integral's own nodes lie midway between those that it is wanted at, which makes its sum a
	// principal value.
	var midway []contourNode
	for at := range e.line(abscissa, c.step/2) {
		next := contourNode{node: at, omega: at.theta - at.psi, phi: cmplx.Exp(scaled(s.period(), at.psi) - scaled(s.budget, at.theta))}
		if len(midway) < len(c.nodes) {
			midway = append(midway, next)
			continue
		}
		if c.nodes = append(c.nodes, next); len(c.nodes) > mostNodes {
			return nil
		} else if len(c.nodes) >= leastNodes && squaredAbs(next.phi) < noise*noise {
			break
		}
	}
	c.findCarry(midway)
	return c
}

func (c *contour) findCarry(midway []contourNode) {
	weights := make([]complex128, len(midway))
	logNoCarry := 0.0
	for i, m := range midway {
		weights[i] = scaled(-c.step/(2*math.Pi), logarithm(1-m.phi)*(1-m.slope))
		logNoCarry -= 2 * real(divide(weights[i], m.omega))
	}
	c.noCarry = math.Exp(logNoCarry)
	for k := range c.nodes {
		at := &c.nodes[k]
		sum := complex(logNoCarry, 0) - scaled(0.5, logarithm(1-at.phi))
		for i, weight := range weights {
			omega := midway[i].omega
			sum += divide(weight, omega-at.omega) + divide(cmplx.Conj(weight), cmplx.Conj(omega)-at.omega)
		}
		at.carry = cmplx.Exp(sum)
	}
}

// overrun is the share of requests that the budget makes later than one latency.
type overrun struct {
	*contour
	terms []complex128 // of the sum over the nodes
	// steps corrects that sum for service times that make the work come in steps, and err is what
	// is left unsure.
	steps, err float64
}

func (c *contour) overrun(t float64) overrun {
	const pointsError = 0.005 // relative, from standing the service time on points
	rho, period := c.traffic.utilization-c.leftOut, c.server.period()
	o := overrun{contour: c, terms: make([]complex128, len(c.nodes))}
	for _, s := range c.server.stretches(t) {
		var fromEmpty, fromCarry float64 // the densities at the limit, of the sums that keep their steps
		for k, at := range c.nodes {
			rate := -at.omega
			if s.flat {
				rate = at.psi
			}
			limit := scaled(s.base, at.theta)
			term := at.batch * divide(cmplx.Exp(scaled(s.to, rate)-limit)-cmplx.Exp(scaled(s.from, rate)-limit), rate)
			if term = scaled((1-rho)*c.step/(math.Pi*period), term); k == 0 {
				term = scaled(0.5, term)
			}
			if !s.flat && s.base == t {
				// Until the budget can have run out, only carried work adds to a whole CPU's queueing.
				term *= at.phi
			}
			o.terms[k] += divide(term*at.carry, at.omega)
			fromEmpty, fromCarry = fromEmpty+c.noCarry*real(term), fromCarry+real(term*(at.carry-complex(c.noCarry, 0)))
		}
		if s.flat {
			o.allowForSteps(s.base, fromEmpty, fromCarry)
		}
	}
	late, half := o.share(0), c.traffic.stride()/2
	cutOff := float64(len(o.terms)) * cmplx.Abs(o.terms[len(o.terms)-1])
	curvature := math.Abs(o.share(half) + o.share(-half) - 2*late)
	longRequests := 2 * c.leftOut * period / (c.server.budget - c.traffic.utilization*period) / c.traffic.batchEnd
	o.err += c.noise + cutOff + curvature + longRequests + c.leftOut/c.traffic.utilization + pointsError*late
	return o
}

// allowForSteps moves a limit to midway between the sums that a fixed service time allows. Where
// it is not known where the sums lie, the limit is unsure by half a step.
func (o *overrun) allowForSteps(limit, fromEmpty, fromCarry float64) {
	stride := o.traffic.stride()
	if _, fixed := o.traffic.service.shape.(unit); fixed {
		o.steps += fromEmpty * (limit - (math.Floor(limit/stride*onBoundary)+0.5)*stride)
		fromEmpty = 0
	}
	o.err += stride / 2 * (math.Abs(fromEmpty) + math.Abs(fromCarry))
}

// share returns the share of late requests, among those that meet some more work than usual.
func (o overrun) share(extraWork float64) float64 {
	sum, power, turn := complex(o.steps, 0), complex(1, 0), cmplx.Rect(1, o.step*extraWork)
	for _, term := range o.terms {
		sum, power = sum+term*power, power*turn
	}
	return min(max(real(sum)*math.Exp(real(o.nodes[0].theta)*extraWork), 0), 1)
}

// whenIdle is the overrun of requests that need no time and would find a whole CPU idle. Work that
// is tilted by θ leaves that idle with the chance 1 − ψ′(θ).
func (o overrun) whenIdle() overrun {
	idle := overrun{contour: o.contour, terms: make([]complex128, len(o.terms)), steps: min(o.steps, 0)}
	for k, at := range o.nodes {
		idle.terms[k] = divide(o.terms[k]*(1-at.slope), scaled(1-o.traffic.utilization, at.batch))
	}
	return idle
}

// inTime takes the share of requests in time on a whole CPU, and returns that with the budget.
//
// Requests that are late for one reason are more often late for the other, since they met more
// work. How much more is only known within bounds.
func (c *contour) inTime(t float64, wholeCPU estimate) estimate {
	const mostTilt = 5 // beyond this many times 1/θ of extra work, the sum magnifies its errors
	o, traffic := c.overrun(t), c.traffic
	late, quick, farthest := o.share(0), wholeCPU.value, mostTilt/real(c.nodes[0].theta)
	// A backlog takes more work to build than it holds, since the server ran meanwhile.
	most := (1 + math.Sqrt(traffic.utilization)) * (t + 2*traffic.meanWait() + traffic.batch[3]/traffic.batch[2])
	mostShare := 1.0
	if most < farthest {
		mostShare = o.share(most)
	}
	// The share that is late with the budget but not on a whole CPU.
	idle := o.whenIdle()
	high := late - (1-quick)*max(late, idle.share(min(t, farthest)))
	low := max(quick*idle.share(0), late-(1-quick)*mostShare)
	lost := between(low, max(high, 0))
	return estimate{quick - lost.value, wholeCPU.err + lost.err + o.err}
}
