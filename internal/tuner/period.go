package tuner

import (
	"math"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
)

const (
	// reconsiderRatio is the change in rate or demand after which the period is searched for again.
	reconsiderRatio = 3
	// precedenceRatio is how much shorter a higher priority's period is than those below it.
	precedenceRatio = 0.8
	// sharedPeriodsInTarget is the least number of periods in the latency target where services share an
	// RTDS pool. A neighbour can hold a VCPU off for most of a period, and Xen can refill it a period
	// late while another VCPU is on extratime. With neighbours, a longer period saves little anyway.
	sharedPeriodsInTarget = 4
	// longestPeriod bounds a chosen period, since one that has begun cannot be cut short.
	longestPeriod = time.Second
)

// periodChoice is the best period, and the load for which it was found.
type periodChoice struct {
	best         time.Duration
	rate, demand float64
	shared       bool
}

// choosePeriod returns the service's period. Below, if not zero, is the shortest period among the
// lower priorities that it shares CPUs with. Shared is true if its RTDS pool has other services.
func (s *service) choosePeriod(below time.Duration, shared bool) time.Duration {
	limits := s.pool.Limits
	period := s.spec.Period
	switch {
	case period > 0:
	case !s.demand.known():
		period = s.meter.domain.Settings.VCPUs[0].Period
	default:
		period = s.bestPeriod(shared)
		if below > 0 {
			// Precedence is not worth more than cutting the period to a quarter.
			period = max(min(period, time.Duration(precedenceRatio*float64(below))), period/4)
		}
		period = twoDigits(period)
	}
	period = min(max(period, limits.MinPeriod, leastBudget(limits)), limits.MaxPeriod)
	return period.Truncate(limits.Step)
}

func (s *service) bestPeriod(shared bool) time.Duration {
	rate := s.busiestShare() * max(s.rate.rate, s.rate.usualRate, 1e-3)
	moved := func(then, now float64) bool { return math.Abs(math.Log(now/then)) > math.Log(reconsiderRatio) }
	// A neighbour that has gone may be back in a moment.
	stale := moved(s.period.rate, rate) || moved(s.period.demand, s.demand.demand) || shared && !s.period.shared
	if s.period.best > 0 && (!stale || !s.mayLower() || s.saturatedRun > 0) {
		return s.period.best
	}
	goal := dsqueue.Goal{MinBudget: leastBudget(s.pool.Limits)}
	target := s.spec.largestTarget()
	// Use is judged over many periods. Much shorter ones only make the scheduler work harder.
	goal.MaxPeriod = max(min(target, s.interval/10, longestPeriod), 10*goal.MinBudget)
	goal.MinPeriod = max(goal.MaxPeriod/10, 10*goal.MinBudget)
	if shared {
		goal.MaxPeriod = max(goal.MinPeriod, min(goal.MaxPeriod, target/sharedPeriodsInTarget))
	}
	s.period = periodChoice{best: goal.MaxPeriod, rate: rate, demand: s.demand.demand, shared: shared}
	spec := s.spec
	spec.BatchedReplies = false
	if server, err := leastServer(spec, spec.workload(rate, seconds(s.demand.demand), spec.Burstiness), goal, s.plan.allowance); err == nil {
		s.period.best = server.Period
	}
	return s.period.best
}

// twoDigits rounds down to two significant digits.
func twoDigits(d time.Duration) time.Duration {
	unit := time.Nanosecond
	for d/unit >= 100 {
		unit *= 10
	}
	return d.Truncate(unit)
}
