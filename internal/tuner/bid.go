package tuner

import (
	"math"
	"time"

	"github.com/rtdstune/rtdstune/xenctl"
)

// idleLearning is after how many sound intervals a service with no requests yields unused room.
const idleLearning = 3

// bid turns the estimates into a claim on the pool. It returns nil if the domain is to be left alone.
// The allowance is how long its neighbours may delay it.
func (s *service) bid(period, allowance time.Duration, original xenctl.Settings) *claim {
	domain := s.meter.domain
	c := &claim{domain: domain, priority: s.spec.Priority, period: period, lanes: make([]lane, len(s.vcpus))}
	surging := s.updateSurges()
	switch {
	case s.demand.known():
		s.sizeLanes(c, allowance)
	case surging || s.soundRun >= idleLearning && s.pool.Limits.Reserves:
		s.holdLanes(c)
	default:
		return nil
	}
	for i := range c.lanes {
		l := &c.lanes[i]
		l.allowed, l.extratime = original.VCPUs[i].Affinity, s.mayOverrun(i)
		s.vcpus[i].overrunIsSaturation = l.extratime && !s.isSpare(i)
		if surge := s.vcpus[i].surge; surge > 0 {
			l.need, l.want = max(l.need, surge), s.spec.MaxBandwidth
		}
	}
	if !s.pool.Limits.Reserves {
		levelLanes(c.lanes, s.pool.Scheduler == xenctl.Credit2)
	}
	step := budgetStep(s.pool.Limits, period)
	roundUp := func(bandwidth float64) float64 {
		steps := math.Ceil(bandwidth*float64(period)/float64(step) - slack)
		return min(1, steps*float64(step)/float64(period))
	}
	least := roundUp(float64(leastBudget(s.pool.Limits)) / float64(period))
	for i := range c.lanes {
		l := &c.lanes[i]
		l.least, l.uncapped = least, l.need
		l.need = max(least, roundUp(min(l.need, s.spec.MaxBandwidth)))
		l.want = max(l.need, roundUp(min(l.want, s.spec.MaxBandwidth)))
	}
	return c
}

// updateSurges doubles the need of saturated VCPUs, and reports whether any is surging.
func (s *service) updateSurges() (surging bool) {
	for i := range s.vcpus {
		v := &s.vcpus[i]
		if v.saturated {
			v.surge = min(1, 2*s.limitOf(i))
		} else if s.soundRun > 0 {
			v.surge = 0
		}
		surging = surging || v.surge > 0
	}
	return surging
}

// holdLanes asks for what the domain has, but needs only what it uses.
func (s *service) holdLanes(c *claim) {
	c.provisional = true
	for i, vcpu := range c.domain.Settings.VCPUs {
		c.lanes[i] = lane{want: vcpu.Bandwidth(), need: min(vcpu.Bandwidth(), max(s.spec.MinBandwidth, 2*s.meter.useOf(i)))}
	}
}

func (s *service) sizeLanes(c *claim, allowance time.Duration) {
	s.plan = s.planFor(s.busiestShare(), c.period, allowance)
	noise := s.noise()
	for i := range c.lanes {
		v := &s.vcpus[i]
		if !c.domain.VCPUs[i].Online {
			continue
		}
		var need, want float64
		if share := s.requestShare(i); share > 0 {
			p := s.plan
			if share != p.share {
				p = s.planFor(share, c.period, allowance)
			}
			need = p.bandwidth*s.feedback.correction() + s.demand.idleCPU*share
			need += s.tickAllowance(need, c.period)
			want = need + s.rate.doubt*max(0, s.spec.MaxBandwidth-need)
		} else {
			need, want = s.sizeSpare(i)
		}
		need = min(1, max(need, s.surelyUsed(i)/maxUtilization))
		v.need.follow(need, noise, s.mayLower())
		v.want.follow(min(1, max(need, want)), noise, s.mayLower())
		c.lanes[i] = lane{need: max(v.need.value, s.spec.MinBandwidth), want: v.want.value}
	}
}

// tickAllowance is extra bandwidth under Linux quotas. They are enforced at a timer tick, and an
// overrun is taken from the next period, which then has less than the model counts on.
func (s *service) tickAllowance(need float64, period time.Duration) float64 {
	const tick, largestShare = 4 * time.Millisecond, 0.15
	if s.pool.Scheduler != xenctl.CFS {
		return 0
	}
	return min(float64(tick)/float64(period), largestShare*need)
}

// noise is about how much chance alone moves the need from one interval to the next.
func (s *service) noise() float64 {
	return 0.3 / math.Sqrt(max(4, s.rate.usualRate*s.interval.Seconds()))
}

// surelyUsed is the least share of a CPU that the VCPU's work took in the last interval. It keeps
// the budget above the use when the count of requests is missing or wrong.
func (s *service) surelyUsed(vcpu int) float64 {
	m := s.meter
	switch {
	case m.spent == nil:
		return 0
	case s.spec.Queueing == SharedQueue:
		return float64(m.totalSpent()-m.rounding()) / float64(m.span) / float64(m.online())
	}
	return float64(m.spent[vcpu]-m.domain.CPUTimeStep) / float64(m.span)
}

// requestShare is the part of the requests that a VCPU must be able to serve.
func (s *service) requestShare(vcpu int) float64 {
	even := 1 / float64(s.meter.online())
	switch s.spec.Queueing {
	case SharedQueue:
		// One queue for all does no worse than a random split.
		return even
	case QueuePerVCPU:
		return max(even/2, s.meter.share(vcpu))
	default:
		if s.isSpare(vcpu) {
			return 0
		}
		return 1
	}
}

func (s *service) busiestShare() (share float64) {
	for i := range s.vcpus {
		if s.meter.domain.VCPUs[i].Online {
			share = max(share, s.requestShare(i))
		}
	}
	if share == 0 {
		return 1
	}
	return share
}

// levelLanes makes all lanes alike, for schedulers with one cap a domain. Where the VCPUs draw on
// it together the mean will do; otherwise each needs the most that any needs.
func levelLanes(lanes []lane, pooled bool) {
	var level lane
	for _, l := range lanes {
		if pooled {
			level.need, level.want = level.need+l.need/float64(len(lanes)), level.want+l.want/float64(len(lanes))
		} else {
			level.need, level.want = max(level.need, l.need), max(level.want, l.want)
		}
	}
	for i := range lanes {
		lanes[i].need, lanes[i].want = level.need, level.want
	}
}

// budgetStep is the host's resolution, coarsened to round figures of at most a thousandth of the period.
func budgetStep(limits xenctl.Limits, period time.Duration) time.Duration {
	step := max(limits.Step, 1)
	for step*10 <= period/1000 {
		step *= 10
	}
	return step
}
