package tuner

import (
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/xenctl"
)

// threaded holds, by UUID, the cgroups that the tuner treats as having a VCPU for each thread. A
// cgroup has one quota however many CPUs it runs on, so that quota is the sum of their budgets.
type threaded map[string]xenctl.Domain

// splitThreads returns the snapshot as the tuner sees it, and the real form of what it changed.
func splitThreads(host xenctl.Snapshot, services []Service) (xenctl.Snapshot, threaded) {
	threads := map[string]int{}
	for _, service := range services {
		if service.Threads > 1 {
			threads[service.Domain] = service.Threads
		}
	}
	split := threaded{}
	host.Domains = slices.Clone(host.Domains)
	for i, domain := range host.Domains {
		count := threads[domain.Name]
		if count == 0 || len(domain.VCPUs) != 1 {
			continue
		}
		split[domain.UUID] = domain
		vcpu, settings := domain.VCPUs[0], domain.Settings.VCPUs[0]
		vcpu.CPUTime /= time.Duration(count)
		settings.Budget /= time.Duration(count)
		host.Domains[i].VCPUs = slices.Repeat([]xenctl.VCPU{vcpu}, count)
		host.Domains[i].Settings.VCPUs = slices.Repeat([]xenctl.VCPUSettings{settings}, count)
	}
	return host, split
}

// join puts a decision back into the host's own terms.
func (t threaded) join(decision *Decision) {
	for i, report := range decision.Services {
		if domain, found := t[report.Domain.UUID]; found {
			decision.Services[i].Domain, decision.Services[i].Wanted = domain, joinThreads(report.Wanted)
		}
	}
	for i, write := range decision.Writes {
		if domain, found := t[write.Domain.UUID]; found {
			decision.Writes[i].Domain, decision.Writes[i].Settings = domain, joinThreads(write.Settings)
			domain.Settings = decision.Writes[i].Settings
			t[domain.UUID] = domain
		}
	}
}

func joinThreads(settings xenctl.Settings) xenctl.Settings {
	joined := settings.VCPUs[0]
	joined.Budget = (joined.Budget * time.Duration(len(settings.VCPUs))).Round(time.Microsecond)
	settings.VCPUs = []xenctl.VCPUSettings{joined}
	return settings
}
