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
	// longestPeriod bounds a chosen period, since one that has begun cannot be cut short.
	longestPeriod = time.Second
)

// periodChoice is the best period, and the load for which it was found.
type periodChoice struct {
	best         time.Duration
	rate, demand float64
}

// choosePeriod returns the service's period. Below, if not zero, is the shortest period among the
// lower priorities that it shares CPUs with.
func (s *service) choosePeriod(below time.Duration) time.Duration {
	limits := s.pool.Limits
	period := s.spec.Period
	switch {
	case period > 0:
	case !s.demand.known():
		period = s.meter.domain.Settings.VCPUs[0].Period
	default:
		period = s.bestPeriod()
		if below > 0 {
			// Precedence is not worth more than cutting the period to a quarter.
			period = max(min(period, time.Duration(precedenceRatio*float64(below))), period/4)
		}
		period = twoDigits(period)
	}
	period = min(max(period, limits.MinPeriod, leastBudget(limits)), limits.MaxPeriod)
	return period.Truncate(limits.Step)
}

func (s *service) bestPeriod() time.Duration {
	rate := s.busiestShare() * max(s.rate.rate, s.rate.usualRate, 1e-3)
	moved := func(then, now float64) bool { return math.Abs(math.Log(now/then)) > math.Log(reconsiderRatio) }
	if s.period.best > 0 && (!s.mayLower() || s.saturatedRun > 0 || !moved(s.period.rate, rate) && !moved(s.period.demand, s.demand.demand)) {
		return s.period.best
	}
	goal := dsqueue.Goal{MinBudget: leastBudget(s.pool.Limits)}
	for _, objective := range s.spec.Objectives {
		goal.MaxPeriod = max(goal.MaxPeriod, objective.Latency)
	}
	// Use is judged over many periods. Much shorter ones only make the scheduler work harder.
	goal.MaxPeriod = max(min(goal.MaxPeriod, s.interval/10, longestPeriod), 10*goal.MinBudget)
	goal.MinPeriod = max(goal.MaxPeriod/10, 10*goal.MinBudget)
	s.period = periodChoice{best: goal.MaxPeriod, rate: rate, demand: s.demand.demand}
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
