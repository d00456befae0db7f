package estimate

import (
	"fmt"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/input/units"
	"github.com/rtdstune/rtdstune/internal/measure"
)

// witness sets a sample beside the guest's CPU time, which a source cannot see.
type witness struct {
	// countedUse is the CPUs used in the last interval that had many requests.
	countedUse float64
	// stoodStill is true if the last interval had none, at much the same use. Jumps counts the times
	// in a row that such a standstill ended in many requests.
	stoodStill bool
	jumps      int
}

// testify returns the reading with the count that only CPU time can give, and the doubts that it raises.
func (w *witness) testify(reading Reading, m Meter, idleCPU float64, params spec.DemandParams) Reading {
	if reading.Err != nil || m.Spent == nil {
		return reading
	}
	cpu := m.TotalSpent() - seconds(idleCPU*m.Span.Seconds())
	if reading.ServiceTime > 0 {
		reading.Requests, reading.Span = max(0, cpu.Seconds()/reading.ServiceTime.Seconds()), m.Span
		reading.Notes = append(slices.Clip(reading.Notes), fmt.Sprintf("nothing is counted: it assumes one request for each %s of CPU time beyond an idle use of %.2g CPUs, "+
			"and that requests arrive at random", units.Duration(reading.ServiceTime), idleCPU))
		return reading
	}
	if doubtsOf(reading, measure.RequestsFigure) != "" {
		return reading
	}
	doubt := measure.Doubt{Figure: measure.RequestsFigure}
	switch many := reading.Requests >= params.LeastRequests; {
	case w.isStale(reading.Requests, m, params):
		doubt.Cause, doubt.Backdated = "its counter stands still and then jumps while its use of CPU is steady, so the count is stale", true
		doubt.Fix = "update the metric at each request rather than from a cache, or make interval several times as long as the cache lasts"
	case many && (m.TotalSpent()+m.rounding()).Seconds() < reading.Requests*params.Cheapest.Seconds():
		doubt.Cause = "it counts more requests than its CPU time could serve"
		doubt.Fix = "see that the source and the domain are the same service, and that the metric counts requests"
	case many && exceedsLatency(cpu-m.rounding(), reading, m, params):
		doubt.Cause = "it uses far more CPU time than its requests take to be answered, so that time is not theirs"
		doubt.Fix = "give it a profile if it has steady work of its own, or see that the histogram has all requests and the right unit"
	default:
		return reading
	}
	reading.Doubts = append(slices.Clip(reading.Doubts), doubt)
	return reading
}

// isStale tells a cached count from bursts, which would show in the CPU time too.
func (w *witness) isStale(requests float64, m Meter, params spec.DemandParams) bool {
	const clearOfRounding, enoughJumps = 5, 2
	// Once it is in doubt, a dip in use that may be chance does not clear it.
	steady := 0.7
	if w.jumps >= enoughJumps {
		steady = 0.35
	}
	use := float64(m.TotalSpent()) / float64(m.Span)
	switch {
	case requests == 0 && w.countedUse > 0 && use >= steady*w.countedUse && m.TotalSpent() > clearOfRounding*m.rounding():
		w.stoodStill = true
	case requests < params.LeastRequests:
		*w = witness{}
	case w.stoodStill:
		*w = witness{countedUse: use, jumps: w.jumps + 1}
	default:
		*w = witness{countedUse: use}
	}
	return w.jumps >= enoughJumps
}

// exceedsLatency reports whether cpu is much more than all VCPUs could have spent while the requests
// were under way.
func exceedsLatency(cpu time.Duration, reading Reading, m Meter, params spec.DemandParams) bool {
	latency := reading.Latency
	if reading.Probed || latency.Total == 0 || cpu.Seconds() < params.LikelyIdleCPU*m.Span.Seconds() {
		return false
	}
	longest, bounded := latency.MostInAll()
	return bounded && cpu.Seconds() > params.UntimedFactor*longest*float64(m.Online())+reading.Requests*params.Untimed.Seconds()
}

// isBackdated reports whether what was learned from earlier readings is as wrong as this one.
func isBackdated(reading Reading) bool {
	return slices.ContainsFunc(reading.Doubts, func(doubt measure.Doubt) bool { return doubt.Backdated })
}
