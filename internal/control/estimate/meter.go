package estimate

import (
	"time"

	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// Meter follows one domain's CPU time. Its zero value has seen nothing.
type Meter struct {
	Domain sched.Domain
	// Spent is each VCPU's CPU time in the last Span, or nil if that cannot be known.
	Spent []time.Duration
	Span  time.Duration
	// Starved lists the VCPUs that RTDS seems to have left waiting for a refill.
	Starved []int

	// former is the settings that held for formerShare of the interval, before they were changed.
	former      sched.Settings
	formerShare float64
	// use is each VCPU's smoothed share of a CPU and peak its fading maximum. They are nil at first.
	use, peak []float64
}

// Next returns the meter after another snapshot, span later. A span of zero is one not to be trusted.
// The domain's present settings took effect changedAfter into the interval.
func (m Meter) Next(domain sched.Domain, pool sched.Pool, span, changedAfter time.Duration, params *spec.Params) Meter {
	next := Meter{Domain: domain, Span: span}
	count := len(domain.VCPUs)
	if len(m.Domain.VCPUs) != count {
		return next
	}
	next.use, next.peak = m.use, m.peak
	if span == 0 || m.Domain.ID != domain.ID || !m.Domain.Running || !domain.Running {
		return next
	}
	spent, use, peak := make([]time.Duration, count), make([]float64, count), make([]float64, count)
	for i, vcpu := range domain.VCPUs {
		spent[i] = vcpu.CPUTime - m.Domain.VCPUs[i].CPUTime
		// Without a cap there is no upper bound: a cgroup counts as one VCPU but runs on many CPUs.
		before := m.Domain.Settings.VCPUs[i]
		most := time.Duration(1.5*max(1, before.Bandwidth())*float64(span)) + domain.CPUTimeStep
		if spent[i] < 0 || before.Budget > 0 && spent[i] > most {
			return next
		}
		if use[i] = float64(spent[i]) / float64(span); m.use != nil {
			use[i] = m.use[i] + params.Gain(params.Meter.UseMemory)*(use[i]-m.use[i])
			peak[i] = (1 - params.Gain(params.Meter.PeakMemory)) * m.peak[i]
		}
		peak[i] = max(peak[i], use[i], float64(spent[i]-domain.CPUTimeStep)/float64(span))
		// A guest whose budget has just been raised is taken to want it.
		if now := domain.Settings.VCPUs[i].Bandwidth(); now > before.Bandwidth() {
			peak[i] = max(peak[i], now)
		}
	}
	next.Spent, next.use, next.peak = spent, use, peak
	next.former, next.formerShare = m.Domain.Settings, min(1, max(0, float64(changedAfter)/float64(span)))
	if pool.Limits.Reserves {
		next.Starved = next.findStarved(m, params.Meter.StarvedBelow)
	}
	return next
}

// findStarved looks for VCPUs that have work, and yet ran for far less than both their budget and their habit.
func (m Meter) findStarved(before Meter, starvedBelow float64) (starved []int) {
	for i, vcpu := range m.Domain.VCPUs {
		due := min(m.Domain.Settings.VCPUs[i].Bandwidth(), m.former.VCPUs[i].Bandwidth())
		// One that waited at both ends and never ran has no habit to go by.
		if stuck := before.Domain.VCPUs[i].Waiting && m.Spent[i] == 0; !stuck {
			due = min(due, before.Use(i))
		}
		if vcpu.Waiting && float64(m.Spent[i]+m.Domain.CPUTimeStep/2) < starvedBelow*due*float64(m.Span) {
			starved = append(starved, i)
		}
	}
	return starved
}

// TotalSpent is the CPU time of all VCPUs in the last interval.
func (m Meter) TotalSpent() (total time.Duration) {
	for _, spent := range m.Spent {
		total += spent
	}
	return total
}

// rounding bounds the error of TotalSpent. VCPUs that hardly run add little to it.
func (m Meter) rounding() time.Duration {
	busy := 0
	for _, use := range m.use {
		if use > 0.01 {
			busy++
		}
	}
	return time.Duration(max(1, busy)) * m.Domain.CPUTimeStep
}

// Measured reports whether the domain's use is known.
func (m Meter) Measured() bool { return m.use != nil }

// Use is a VCPU's smoothed share of a CPU.
func (m Meter) Use(vcpu int) float64 {
	if m.use == nil {
		return 0
	}
	return m.use[vcpu]
}

// Peak is the most of a CPU that a VCPU has wanted of late.
func (m Meter) Peak(vcpu int) float64 {
	if m.peak == nil {
		return 0
	}
	return m.peak[vcpu]
}

// TotalUse is the domain's smoothed use, in CPUs.
func (m Meter) TotalUse() (total float64) {
	for _, use := range m.use {
		total += use
	}
	return total
}

// Share is the part of the domain's CPU time that goes to one VCPU.
func (m Meter) Share(vcpu int) float64 {
	if total := m.TotalUse(); total > 0 {
		return m.use[vcpu] / total
	}
	return 1 / float64(len(m.Domain.VCPUs))
}

// Online counts the VCPUs that are online, and is at least one.
func (m Meter) Online() (count int) {
	for _, vcpu := range m.Domain.VCPUs {
		if vcpu.Online {
			count++
		}
	}
	return max(1, count)
}
