package allocate

import (
	"slices"

	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// demote returns settings that put a domain below every service.
func demote(settings sched.Settings, limits sched.Limits, extratime bool, params spec.LoanParams) sched.Settings {
	if !limits.Reserves {
		if limits.DefaultWeight > 0 {
			settings.Weight = max(2, limits.DefaultWeight/64)
		}
		return settings
	}
	settings.VCPUs = slices.Clone(settings.VCPUs)
	for i := range settings.VCPUs {
		vcpu := &settings.VCPUs[i]
		if vcpu.Extratime = extratime; vcpu.Bandwidth() > float64(params.TokenBudget)/float64(params.TokenPeriod) {
			vcpu.Budget, vcpu.Period = params.TokenBudget, params.TokenPeriod
		}
	}
	return settings
}

// floorOf spreads the background's floor over the CPUs that its VCPUs may use.
func floorOf(background []sched.Domain, cpus float64) (floor []sched.Reservation) {
	for _, domain := range background {
		for i, vcpu := range domain.VCPUs {
			if vcpu.Online && cpus > 0 {
				floor = append(floor, sched.Reservation{Affinity: domain.Settings.VCPUs[i].Affinity})
			}
		}
	}
	for i := range floor {
		floor[i].Bandwidth = cpus / float64(len(floor))
	}
	return floor
}
