package tuner

import "slices"

// A guest's kernel puts a single thread on any VCPU, knowing nothing of budgets. Sizing all VCPUs
// for it would reserve many times its need, and sizing one would stall it at each move.

const (
	// threadShare is the part of a guest's CPU time that marks a VCPU as running its one thread.
	threadShare = 0.25
	// threadMemory is for how many intervals a thread is expected back on a VCPU that it has left.
	threadMemory = 720
	// visibleSteps is the least CPU time an interval, in steps of the host's clock, whose exhaustion shows at once.
	visibleSteps = 3
)

// trackThread notes which VCPUs a single thread has been running on.
func (s *service) trackThread() {
	m := s.meter
	// A guest that is booting or idle shows nothing of where its service runs.
	if !s.counting || m.totalUse() == 0 || s.rate.rate == 0 && s.saturatedRun == 0 {
		return
	}
	busiest := 0.0
	for i := range s.vcpus {
		busiest = max(busiest, m.share(i))
	}
	for i := range s.vcpus {
		v := &s.vcpus[i]
		justArrived := m.spent != nil && float64(m.spent[i]-m.domain.CPUTimeStep) > threadShare*float64(m.totalSpent())
		if v.saturated || justArrived || m.share(i) >= min(threadShare, 0.8*busiest) {
			v.hasThread, v.threadMemory = true, threadMemory
		} else if s.mayLower() {
			v.hasThread, v.threadMemory = false, max(0, v.threadMemory-1)
		}
	}
}

// isSpare reports whether a single thread is known to be running on other VCPUs than this one.
func (s *service) isSpare(vcpu int) bool {
	return s.spec.Queueing == SingleThread && !s.vcpus[vcpu].hasThread &&
		slices.ContainsFunc(s.vcpus, func(v vcpuState) bool { return v.hasThread })
}

// roams reports whether a single thread has of late been on more than one VCPU with a budget of its own.
func (s *service) roams() bool {
	visited := 0
	for _, v := range s.vcpus {
		if v.threadMemory > 0 {
			visited++
		}
	}
	return visited > 1 && s.spec.Queueing == SingleThread && s.pool.Limits.Reserves
}

// mayOverrun reports whether a VCPU is to have extratime. Switching it on is slow, so it does not
// go on and off with each move of a thread.
func (s *service) mayOverrun(vcpu int) bool {
	if s.spec.Extratime == ExtratimeForMoves {
		return s.isSpare(vcpu) || s.roams()
	}
	return s.spec.Extratime == ExtratimeAlways
}

// sizeSpare gives the bandwidth that a VCPU without the thread needs, and what it would be lent.
func (s *service) sizeSpare(vcpu int) (need, want float64) {
	need = 2 * s.meter.useOf(vcpu)
	switch {
	case !s.pool.Limits.Reserves || s.mayOverrun(vcpu):
		return need, need
	case s.vcpus[vcpu].threadMemory > 0:
		return need, s.plan.bandwidth * s.feedback.correction()
	}
	// Should the thread move here, the budget running out must be seen in one interval.
	return need, min(s.plan.bandwidth, visibleSteps*float64(s.meter.domain.CPUTimeStep)/float64(s.interval))
}

// threadPlace is a key that changes when a VCPU becomes spare or ceases to be.
func (s *service) threadPlace() string {
	place := make([]byte, len(s.vcpus))
	for i := range place {
		if !s.isSpare(i) {
			place[i] = 1
		}
	}
	return string(place)
}
