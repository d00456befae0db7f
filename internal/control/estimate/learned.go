package estimate

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// Learned is what an estimator knows that is worth keeping through a restart. The rate is not: the
// first interval shows it better.
type Learned struct {
	// Domain and Interval are those that it was learned with.
	Domain   string        `json:"domain"`
	Interval time.Duration `json:"interval_nanoseconds"`

	Demand    time.Duration `json:"demand_nanoseconds"`
	IdleCPU   float64       `json:"idle_cpus"`
	Variation float64       `json:"variation"`
	// Grain is in requests, and zero if the service was never glanced at. Spread is its part that is due to uneven requests.
	Grain  float64 `json:"grain,omitempty"`
	Spread float64 `json:"spread,omitempty"`

	// Requests were seen in Busy time, and their count had this Dispersion.
	Requests   float64       `json:"requests"`
	Busy       time.Duration `json:"busy_nanoseconds"`
	Dispersion float64       `json:"dispersion"`
	// Peak is the highest rate of any moment, or zero if that is not known.
	Peak       float64 `json:"peak,omitempty"`
	Correction float64 `json:"correction"`
}

// Learned returns what is worth keeping, or false if nothing is yet.
func (e *Estimator) Learned() (Learned, bool) {
	l := Learned{
		Domain: e.service.Domain, Interval: e.params.Interval,
		Demand: seconds(e.demand.demand), IdleCPU: e.demand.idleCPU, Variation: e.demand.variation,
		Requests: e.rate.explained.requests, Busy: seconds(e.rate.explained.seconds), Dispersion: e.rate.dispersion,
		Correction: e.feedback.correction(),
	}
	if peak := e.rate.explained.peak; !math.IsInf(peak, 0) {
		l.Peak = peak
	}
	if g := e.grain; g.weight > 0 {
		l.Grain, l.Spread = g.sum/g.weight, g.residual/g.requests
	}
	return l, e.demand.known()
}

// Recall takes up what was learned before. Figures that are for another domain, or absurd, are ignored.
func (e *Estimator) Recall(l Learned) {
	absurd := func(value float64) bool { return !(value >= 0 && value < 1e15) }
	if l.Domain != e.service.Domain || l.Demand <= 0 || l.Busy <= 0 || l.Requests < 1 || l.Dispersion < 1 || l.Correction < 1 ||
		slices.ContainsFunc([]float64{l.IdleCPU, l.Variation, l.Requests, l.Dispersion, l.Correction, l.Peak, l.Grain, l.Spread}, absurd) {
		return
	}
	// The past is given the weight of a few intervals, so that a service which has changed soon outweighs it.
	const intervals = 8
	span := min(l.Busy.Seconds()/intervals, e.params.Interval.Seconds())
	requests := l.Requests * span / l.Busy.Seconds()

	d := &e.demand
	d.demand, d.idleCPU, d.variation, d.broken = l.Demand.Seconds(), l.IdleCPU, l.Variation, true
	past := usage{requests: intervals * requests, seconds: intervals * span}
	past.cpu = d.expected(past)
	d.history, e.calmDemand = []usage{past}, d.demand

	if l.Grain > 0 {
		for range intervals {
			e.grain.add(l.Grain, past.cpu/intervals, l.Spread*requests, requests)
		}
	}
	if l.Correction > 1 {
		e.feedback.logCorrection = math.Log(min(l.Correction, e.params.Feedback.MaxCorrection)) + e.params.Feedback.ChanceCorrection
	}
	// Dispersion depends on the window that it is counted in.
	if l.Interval == e.params.Interval {
		squaredError := l.Dispersion * requests / 2
		for range intervals {
			e.rate.remember(surprise{requests, span, squaredError, squaredError, cmp.Or(l.Peak, math.Inf(1))}, false)
		}
	}
}
