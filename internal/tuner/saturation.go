package tuner

import "github.com/rtdstune/rtdstune/xenctl"

const (
	// saturationLevel is the part of a budget whose use means that requests are piling up.
	saturationLevel = 0.96
	// maxUtilization is the most that is planned for, so that saturation stands out and backlogs drain.
	maxUtilization = 0.9
)

// detectSaturation marks the VCPUs that used their whole budget, and reports whether any did.
func (s *service) detectSaturation(interval usage) (saturated bool) {
	m := s.meter
	for i := range s.vcpus {
		s.vcpus[i].saturated = false
	}
	if m.spent == nil {
		return false
	}
	step := m.domain.CPUTimeStep.Seconds()
	explained := 0.0
	if s.demand.known() && s.fault == "" {
		explained = s.demand.expected(interval)
	}
	// Where work or budget flows freely between VCPUs, one that runs dry means nothing.
	if s.spec.Queueing == SharedQueue || s.pool.Scheduler == xenctl.Credit2 {
		var granted float64
		for i := range s.vcpus {
			granted += s.limitOf(i) * interval.seconds
		}
		saturated = usedUp(granted, interval.cpu, explained, m.rounding().Seconds())
		for i := range s.vcpus {
			s.vcpus[i].saturated = saturated
		}
		return saturated
	}
	for i := range s.vcpus {
		spent := m.spent[i].Seconds()
		s.vcpus[i].saturated = usedUp(s.limitOf(i)*interval.seconds, spent, explained*m.share(i), step)
		saturated = saturated || s.vcpus[i].saturated
	}
	return saturated
}

// limitOf is the share of a CPU that a VCPU could have used over the interval.
func (s *service) limitOf(vcpu int) float64 {
	m := s.meter
	if !m.domain.VCPUs[vcpu].Online {
		return 0
	}
	limit := s.vcpus[vcpu].limitUnder(m.domain.Settings.VCPUs[vcpu])
	if m.formerShare > 0 {
		limit += m.formerShare * (s.vcpus[vcpu].limitUnder(m.former.VCPUs[vcpu]) - limit)
	}
	return limit
}

func (v vcpuState) limitUnder(settings xenctl.VCPUSettings) float64 {
	if settings.Budget == 0 || settings.Extratime && !v.overrunIsSaturation {
		return 1
	}
	return settings.Bandwidth()
}

// usedUp decides from CPU time that was rounded to step, and from the finer figure that the count
// of requests explains, whether all that was granted was used.
func usedUp(granted, spent, explained, step float64) bool {
	full := saturationLevel * granted
	switch {
	case granted == 0 || spent+step < full:
		return false
	case spent-step >= full || explained >= full:
		return true
	}
	return spent+step/2 >= full && spent-step > 1.1*explained
}
