package estimate

import (
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// findSaturation marks the VCPUs that used all that they could, and reports whether any did.
// Explained is the CPU time, in seconds, that the interval's requests account for.
func (e *Estimator) findSaturation(in Input, explained float64) (vcpus []VCPU, saturated bool) {
	m := in.Meter
	vcpus = make([]VCPU, len(m.Domain.VCPUs))
	for i, vcpu := range m.Domain.VCPUs {
		vcpus[i].Online = vcpu.Online
	}
	if m.Spent == nil {
		return vcpus, false
	}
	span, step := m.Span.Seconds(), m.Domain.CPUTimeStep.Seconds()
	total, rounding := m.TotalSpent().Seconds(), m.rounding().Seconds()
	var allLimits float64
	for i := range vcpus {
		v := &vcpus[i]
		if v.SurelyUsed = (m.Spent[i].Seconds() - step) / span; e.service.Queueing == spec.SharedQueue {
			v.SurelyUsed = (total - rounding) / span / float64(m.Online())
		}
		if v.Online {
			v.Limit = e.limitUnder(in, i, m.Domain.Settings.VCPUs[i])
			if g := e.glances; e.watched() && g.last.Budget > 0 && v.Limit == m.Domain.Settings.VCPUs[i].Bandwidth() {
				// The reflex may have changed the budget many times.
				v.Limit = min(1, v.Limit*g.budget/g.seconds/g.last.Budget)
			} else {
				v.Limit += m.formerShare * (e.limitUnder(in, i, m.former.VCPUs[i]) - v.Limit)
			}
			allLimits += v.Limit
		}
	}
	for i := range vcpus {
		v := &vcpus[i]
		// Where work or budget flows freely between VCPUs, one that runs dry means nothing.
		if e.service.Queueing == spec.SharedQueue || in.Pool.Scheduler.PoolsBudget() {
			v.Saturated = e.usedUp(allLimits*span, total, explained, rounding)
		} else {
			v.Saturated = e.usedUp(v.Limit*span, m.Spent[i].Seconds(), explained*m.Share(i), step)
		}
		saturated = saturated || v.Saturated
	}
	return vcpus, saturated
}

// limitUnder is the share of a CPU that a VCPU could count on. With extratime or without a cap that
// is a whole CPU, for as long as the pool has some to spare.
func (e *Estimator) limitUnder(in Input, vcpu int, settings sched.VCPUSettings) float64 {
	share := settings.Bandwidth()
	if settings.Budget == 0 {
		if share = 1; len(in.Past.Granted) == len(in.Meter.Spent) {
			share = in.Past.Granted[vcpu]
		}
	} else if !settings.Extratime {
		return share
	}
	use := float64(in.Meter.Spent[vcpu]) / float64(in.Meter.Span)
	if in.Crowd.Spare(settings.Affinity) > e.params.Meter.CrowdedBelow+in.Crowd.outOfReach(use/share) {
		return 1
	}
	return share
}

// usedUp decides from CPU time that was rounded to step, and from the finer figure that the count
// of requests explains, whether all that was granted was used.
func (e *Estimator) usedUp(granted, spent, explained, step float64) bool {
	full := e.params.Meter.SaturationLevel * granted
	switch {
	case granted == 0 || spent+step < full:
		return false
	case spent-step >= full || explained >= full:
		return true
	}
	return spent+step/2 >= full && spent-step > 1.1*explained
}
