// Package replay plays a trace on the simulated host, under the tuner and under other policies.
package replay

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/input/trace"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
)

// The limits on a trace.
const (
	maxRequests = 100e6
	maxDuration = 31 * 24 * time.Hour
)

// Scenario is one service, alone on a CPU, and its traffic.
type Scenario struct {
	// Either Steps or Arrivals gives the traffic.
	Steps    []trace.Step
	Arrivals []time.Duration

	Service    dsqueue.Dist
	Replies    dsqueue.Replies
	Objectives []dsqueue.Objective
	Period     time.Duration
	// Interval is the tuner's.
	Interval time.Duration
	Seed     uint64
	// NoHistogram and NoProfile deny the tuner measured latency, and the shape of the service time.
	NoHistogram, NoProfile bool
	// Lend lets the tuner lend what the CPU has left, as the daemon does by default.
	Lend bool
	// NoReflex shows it the host only once an interval, and as coarsely as xl does.
	NoReflex bool
}

// Duration is the length of the trace.
func (s Scenario) Duration() (total time.Duration) {
	if len(s.Arrivals) > 0 {
		return max(time.Second, s.Arrivals[len(s.Arrivals)-1]+1)
	}
	for _, step := range s.Steps {
		if total += step.Duration; total > maxDuration {
			break
		}
	}
	return total
}

// Validate reports a scenario that cannot be played.
func (s Scenario) Validate() error {
	requests := float64(len(s.Arrivals))
	for _, step := range s.Steps {
		requests += step.Rate * step.Duration.Seconds()
	}
	switch {
	case requests < 1:
		return errors.New("the trace has no requests")
	case requests > maxRequests:
		return fmt.Errorf("the trace has %.3g requests; the limit is %.0f million", requests, maxRequests/1e6)
	case s.Duration() > maxDuration:
		return errors.New("the trace is longer than the limit of 31 days")
	case s.Interval < 100*time.Millisecond || s.Interval > 10*time.Minute:
		return errors.New("the interval must be from 100ms to 10m")
	case s.Period < 200*time.Microsecond || s.Period > min(time.Second, s.Interval/2) || s.Period%time.Microsecond != 0:
		return errors.New("the period must be whole microseconds, from 200us to half the interval, and at most 1s")
	}
	return nil
}

// requests starts the traffic afresh. Every policy meets the same requests.
func (s Scenario) requests() func() (simhost.Request, bool) {
	rng := rand.New(rand.NewPCG(s.Seed, 0))
	if len(s.Arrivals) > 0 {
		return simhost.Recorded(rng, s.Arrivals, s.Service)
	}
	phases := make([]simhost.Phase, len(s.Steps))
	for i, step := range s.Steps {
		phases[i] = simhost.Phase{Duration: step.Duration, Rate: step.Rate, Service: s.Service}
	}
	return simhost.Poisson(rng, phases...)
}

func (s Scenario) countRequests() (count int) {
	next := s.requests()
	for _, more := next(); more; _, more = next() {
		count++
	}
	return count
}

// peakRate is the highest rate of any step, or the count of the busiest second.
func (s Scenario) peakRate() (peak float64) {
	for _, step := range s.Steps {
		peak = max(peak, step.Rate)
	}
	first := 0
	for last, at := range s.Arrivals {
		for s.Arrivals[first] <= at-time.Second {
			first++
		}
		peak = max(peak, float64(last-first+1))
	}
	return peak
}

// Headline is the objective that results are quoted for: the one with the highest percentile.
func (s Scenario) Headline() dsqueue.Objective { return spec.Strictest(s.Objectives) }
