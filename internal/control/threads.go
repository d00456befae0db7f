package control

import (
	"maps"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// threaded holds, by UUID, the cgroups that the stages take to have a VCPU for each thread. A
// cgroup has one quota however many CPUs it runs on, so that quota is the sum of their budgets.
type threaded map[string]group

type group struct {
	domain  sched.Domain
	threads int
}

// splitThreads returns the observation as the stages see it, and the real form of what it changed.
func splitThreads(observed Observation, services []spec.Service) (Observation, threaded) {
	threads := map[string]int{}
	for _, service := range services {
		if service.Threads > 1 {
			threads[service.Domain] = service.Threads
		}
	}
	if len(threads) == 0 {
		return observed, nil
	}
	groups := threaded{}
	observed.Host.Domains, observed.Originals = slices.Clone(observed.Host.Domains), maps.Clone(observed.Originals)
	for i, domain := range observed.Host.Domains {
		count := threads[domain.Name]
		if count == 0 || len(domain.VCPUs) != 1 {
			continue
		}
		groups[domain.UUID] = group{domain, count}
		vcpu := domain.VCPUs[0]
		vcpu.CPUTime /= time.Duration(count)
		observed.Host.Domains[i].VCPUs = slices.Repeat([]sched.VCPU{vcpu}, count)
		observed.Host.Domains[i].Settings = groups.split(domain.UUID, domain.Settings)
		if original, found := observed.Originals[domain.UUID]; found {
			observed.Originals[domain.UUID] = groups.split(domain.UUID, original)
		}
	}
	return observed, groups
}

func (t threaded) split(uuid string, settings sched.Settings) sched.Settings {
	if g, found := t[uuid]; found && len(settings.VCPUs) == 1 {
		each := settings.VCPUs[0]
		each.Budget /= time.Duration(g.threads)
		settings.VCPUs = slices.Repeat([]sched.VCPUSettings{each}, g.threads)
	}
	return settings
}

// whole returns a domain as the host has it.
func (t threaded) whole(domain sched.Domain) sched.Domain {
	if g, found := t[domain.UUID]; found {
		return g.domain
	}
	return domain
}

// join puts a target back into the host's own terms.
func (t threaded) join(target sched.Target) sched.Target {
	if g, found := t[target.Domain.UUID]; found {
		joined := target.Settings.VCPUs[0]
		joined.Budget = (joined.Budget * time.Duration(g.threads)).Round(time.Microsecond)
		target.Domain, target.Settings.VCPUs = g.domain, []sched.VCPUSettings{joined}
	}
	return target
}
