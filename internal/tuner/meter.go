package tuner

import (
	"time"

	"github.com/rtdstune/rtdstune/xenctl"
)

// meter follows one domain's CPU time.
type meter struct {
	domain xenctl.Domain
	// spent is each VCPU's CPU time in the last interval, or nil if that cannot be known.
	spent []time.Duration
	span  time.Duration
	// former is the settings that held for formerShare of the interval, before they were changed.
	former      xenctl.Settings
	formerShare float64
	// use is each VCPU's smoothed share of a CPU, or nil until there is one.
	use []float64
}

// next returns the meter after another snapshot, span later. A span of zero is one not to be trusted.
// The domain's present settings took effect changedAfter into the interval.
func (m meter) next(domain xenctl.Domain, span, changedAfter time.Duration) meter {
	next := meter{domain: domain, span: span}
	if len(m.domain.VCPUs) != len(domain.VCPUs) {
		return next
	}
	next.use = m.use
	if span == 0 || m.domain.ID != domain.ID || !m.domain.Running || !domain.Running {
		return next
	}
	spent := make([]time.Duration, len(domain.VCPUs))
	use := make([]float64, len(domain.VCPUs))
	for i, vcpu := range domain.VCPUs {
		spent[i] = vcpu.CPUTime - m.domain.VCPUs[i].CPUTime
		// Without a cap there is no upper bound: a cgroup counts as one VCPU but runs on many CPUs.
		before := m.domain.Settings.VCPUs[i]
		most := time.Duration(1.5*max(1, before.Bandwidth())*float64(span)) + domain.CPUTimeStep
		if spent[i] < 0 || before.Budget > 0 && spent[i] > most {
			return next
		}
		use[i] = float64(spent[i]) / float64(span)
		if m.use != nil {
			use[i] = m.use[i] + 0.25*(use[i]-m.use[i])
		}
	}
	next.spent, next.use = spent, use
	next.former, next.formerShare = m.domain.Settings, min(1, max(0, float64(changedAfter)/float64(span)))
	return next
}

func (m meter) totalSpent() (total time.Duration) {
	for _, spent := range m.spent {
		total += spent
	}
	return total
}

// rounding bounds the error of totalSpent. VCPUs that hardly run add little to it.
func (m meter) rounding() time.Duration {
	busy := 0
	for _, use := range m.use {
		if use > 0.01 {
			busy++
		}
	}
	return time.Duration(max(1, busy)) * m.domain.CPUTimeStep
}

func (m meter) useOf(vcpu int) float64 {
	if m.use == nil {
		return 0
	}
	return m.use[vcpu]
}

func (m meter) totalUse() (total float64) {
	for _, use := range m.use {
		total += use
	}
	return total
}

// share is the part of the domain's CPU time that goes to one VCPU.
func (m meter) share(vcpu int) float64 {
	if total := m.totalUse(); total > 0 {
		return m.use[vcpu] / total
	}
	return 1 / float64(len(m.domain.VCPUs))
}

func (m meter) online() (count int) {
	for _, vcpu := range m.domain.VCPUs {
		if vcpu.Online {
			count++
		}
	}
	return max(1, count)
}
