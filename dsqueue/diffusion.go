package dsqueue

import "math"

// diffusion approximates a queue with very many requests in a period, whose lattice would be huge.
//
// A request is then late for one of two nearly independent reasons: the queueing that a whole CPU
// has too, on the scale of a request; or the budget, on the scale of a period. For the second, the
// work that has arrived by time n is normal, and the backlog carried into the period is the maximum
// of a random walk, whose tail Siegmund's corrected diffusion approximation gives.
type diffusion struct {
	traffic traffic
	server  supply
	decay   float64 // the backlog is exponential with this rate…
	carried float64 // …with this chance, and otherwise zero
}

// manyRequests is how many grains of work a period must hold for the approximation to be tried.
const manyRequests = 100

func newDiffusion(t traffic, s supply) diffusion {
	const overshoot = 0.5826 // −ζ(1/2)/√(2π)
	batches := t.batchRate() * s.period()
	slack, variance, third := s.budget-t.utilization*s.period(), batches*t.batch[2], batches*t.batch[3]
	// The root of variance·θ/2 + third·θ²/6 = slack.
	decay := 2 * slack / (variance/2 + math.Sqrt(variance*variance/4+2*third*slack/3))
	return diffusion{t, s, decay, math.Exp(-decay * (overshoot*math.Sqrt(variance) - third/variance/6))}
}

// inTime returns the chance that the budget does not make a request later than t. What the
// approximation leaves out is worth about one request and its wait, and more in a skewed tail, so
// the error is the effect of that much work.
func (d diffusion) inTime(t float64) estimate {
	neglected := d.traffic.meanWait() + d.traffic.batch[3]/d.traffic.batch[2]
	late := min(d.lateShare(t, 0), 1)
	// The exponential fits the carried backlog's tail, but overstates its mean by about this factor.
	drift := min(d.decay*d.deviation(d.server.period())/2, 3)
	d.carried *= math.Exp(0.18 * drift * drift)
	return estimate{1 - late, math.Abs(d.lateShare(t, neglected)-late) + d.longRequests()}
}

// longRequests bounds the share of requests delayed by ones so long that no normal curve fits them.
func (d diffusion) longRequests() float64 {
	rate := d.traffic.batchRate() * d.server.period()
	slack := d.server.budget - d.traffic.utilization*d.server.period()
	long := max(math.Sqrt(rate*d.traffic.batch[2]), slack/2)
	return rate / d.traffic.batchEnd * d.traffic.service.above(long)[1] / slack
}

func (d diffusion) lateShare(t, extraWork float64) (sum float64) {
	rho := d.traffic.utilization
	for _, s := range d.server.stretches(t) {
		room, slope := s.base-d.traffic.batch[1]-extraWork, -rho
		if !s.flat {
			slope++
		}
		// Until the budget can have run out, only carried work adds to a whole CPU's queueing.
		early := d.server.policy == Deferrable && !s.flat && s.base == t
		late := func(n float64) float64 {
			if early {
				_, carried := d.exceeds(room+extraWork+slope*n, n)
				return carried * math.Exp(min(d.decay*extraWork, 2))
			}
			arrived, carried := d.exceeds(room+slope*n, n)
			return arrived + carried
		}
		// The chance changes fastest at the ends, and where the mean work meets the room.
		meets := min(max(-room/slope, s.from), s.to)
		sum += d.integrate(late, s.from, meets, slope) + d.integrate(late, meets, s.to, slope)
	}
	return sum / d.server.period()
}

// exceeds returns the chance that the work arrived by n passes its mean by room, and the chance
// that it does so only with the carried backlog.
func (d diffusion) exceeds(room, n float64) (arrived, carried float64) {
	sd := d.deviation(n)
	z, shift := room/sd, d.decay*sd
	// A tail with the third cumulant of the arriving work is that of a slightly nearer normal point.
	skew := min(d.traffic.batchRate()*n*d.traffic.batch[3]/(sd*sd*sd), 0.3)
	arrived = gaussCDF(-z + skew*(min(z*z, 36)-1)/6)
	if z-shift < -30 {
		return arrived, min(d.carried, 1) * gaussDensity(z) / (shift - z)
	}
	return arrived, min(d.carried, 1) * math.Exp(shift*(shift/2-z)) * gaussCDF(z-shift)
}

func (d diffusion) deviation(n float64) float64 {
	return math.Sqrt((d.traffic.batchRate()*n + 0.01) * d.traffic.batch[2])
}

// integrate uses two-point Gauss rules on panels that grow from each end to the middle.
func (d diffusion) integrate(f func(float64) float64, from, to, slope float64) (sum float64) {
	const node, growth = 0.21132486540518713, 1.5
	half := (to - from) / 2
	for _, side := range [...]struct{ end, direction float64 }{{from, 1}, {to, -1}} {
		width := min(d.deviation(side.end)/math.Abs(slope)/3, half/2)
		for done := 0.0; done < half; width *= growth {
			panel := min(width, half-done)
			sum += panel / 2 * (f(side.end+side.direction*(done+node*panel)) + f(side.end+side.direction*(done+(1-node)*panel)))
			done = min(done+width, half)
		}
	}
	return sum
}
