package calibrate

import (
	"errors"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat/distuv"
)

// measurements is all that the estimate is made from.
type measurements struct {
	source    string
	stages    []stage
	roundTrip time.Duration
	rounding  float64 // as in reading
}

// estimate is the service's demand.
type estimate struct {
	line
	// times has each request's CPU time. Their mean is the line's.
	times []time.Duration
	delay time.Duration
	spins bool
}

var errUnrelated = errors.New("CPU time did not rise with the load: does the service run in that domain or cgroup?")

func (m measurements) estimate() (estimate, error) {
	if countRequests(m.stages) < 2 {
		return estimate{}, errors.New("too few requests were answered: allow more time")
	}
	windows := splitIntoWindows(m.stages)
	if m.source == fromLatency {
		return m.estimateFromLatency(windows), nil
	}
	// An idle guest that uses half of what it may is busy waiting, and its CPU time says nothing.
	if idle := m.stages[0]; idle.cpu.Seconds() > idle.limit.Bandwidth()/2*idle.elapsed.Seconds() {
		e := m.estimateFromLatency(windows)
		e.idle, e.spins = idle.cpu.Seconds()/idle.elapsed.Seconds(), true
		return e, nil
	}
	e := estimate{delay: m.roundTrip}
	if m.source == fromCgroup {
		e.times = m.meteredTimes(0)
	} else {
		e.times = unthrottle(windows, e.delay)
	}
	_, variance := meanAndVariance(e.times)
	var err error
	if e.line, err = regress(m.stages, variance, m.rounding); err != nil {
		return estimate{}, err
	}
	if e.mean < time.Microsecond.Seconds() {
		return estimate{}, errUnrelated
	}
	if m.source == fromCgroup {
		e.times = m.meteredTimes(e.idle)
		e.delay = m.unmeteredDelay(e.times)
	} else {
		// The phase depends on the delay, and the delay a little on the phase.
		longest := median(latencies(m.stages))
		e.delay = delayFor(windows, e.mean, longest)
		unthrottle(windows, e.delay)
		e.delay = delayFor(windows, e.mean, longest)
		e.times = replayAll(windows, e.delay)
	}
	mean, _ := meanAndVariance(e.times)
	for i, t := range e.times {
		e.times[i] = max(seconds(t.Seconds()*e.mean/mean), 1)
	}
	return e, nil
}

func (m measurements) estimateFromLatency(windows []window) estimate {
	// Connecting can take longer than a very cheap request.
	e := estimate{delay: min(m.roundTrip, slices.Min(latencies(m.stages))/2)}
	e.times = unthrottle(windows, e.delay)
	mean, variance := meanAndVariance(e.times)
	freedom := float64(len(e.times) - 1)
	e.mean, e.margin = mean, distuv.StudentsT{Sigma: 1, Nu: freedom}.Quantile(0.975)*math.Sqrt(variance/freedom)
	return e
}

// meteredTimes takes background use out of each request's reading. A burst of background work that
// fell between two requests is kept out too: none can have used more than its latency.
func (m measurements) meteredTimes(idle float64) []time.Duration {
	var times []time.Duration
	for _, s := range m.stages {
		for _, v := range s.requests {
			times = append(times, max(min(v.metered-seconds(idle*v.meteredFor.Seconds()), v.latency()), 1))
		}
	}
	return times
}

// unmeteredDelay is the usual excess of latency over CPU time, among requests too short for the
// cap to have held up many. If there are few such, it is the round trip.
func (m measurements) unmeteredDelay(times []time.Duration) time.Duration {
	var excess []time.Duration
	i := 0
	for _, s := range m.stages {
		for _, v := range s.requests {
			if s.limit == wholeCPU || times[i] < s.limit.Budget/2 {
				excess = append(excess, v.latency()-times[i])
			}
			i++
		}
	}
	if len(excess) < len(times)/4 || len(excess) == 0 {
		return m.roundTrip
	}
	return median(excess)
}
