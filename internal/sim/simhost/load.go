package simhost

import (
	"math/rand/v2"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
)

// Phase is a stretch of Poisson arrivals.
type Phase struct {
	Duration time.Duration
	// Rate is in requests a second.
	Rate    float64
	Service dsqueue.Dist
}

// Poisson returns a Spec.Next that plays the phases from time zero.
func Poisson(rng *rand.Rand, phases ...Phase) func() (Request, bool) {
	var start, now time.Duration
	return func() (Request, bool) {
		for len(phases) > 0 {
			phase := phases[0]
			if gap := rng.ExpFloat64() / phase.Rate * float64(time.Second); gap < float64(start+phase.Duration-now) {
				now += time.Duration(gap)
				return Request{At: now, Work: phase.Service.Rand(rng)}, true
			}
			start += phase.Duration
			now, phases = start, phases[1:]
		}
		return Request{}, false
	}
}

// Recorded returns a Spec.Next that plays arrival times, which must be in order.
func Recorded(rng *rand.Rand, arrivals []time.Duration, service dsqueue.Dist) func() (Request, bool) {
	return func() (Request, bool) {
		if len(arrivals) == 0 {
			return Request{}, false
		}
		request := Request{At: arrivals[0], Work: service.Rand(rng)}
		arrivals = arrivals[1:]
		return request, true
	}
}
