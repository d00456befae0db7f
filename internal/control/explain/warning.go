package explain

import (
	"fmt"

	"github.com/rtdstune/rtdstune/internal/control/estimate"
)

// plainOverrun is the use over the budget that shows a VCPU to live on extratime.
const plainOverrun = 1.5

// Overruns names the untuned guests of an RTDS pool whose extratime can cost its services their refills.
func Overruns(others []estimate.Meter) (warnings []string) {
	for _, m := range others {
		for i, vcpu := range m.Domain.Settings.VCPUs {
			if !m.Domain.Control && vcpu.Extratime && m.Use(i) > plainOverrun*vcpu.Bandwidth() {
				warnings = append(warnings, fmt.Sprintf("domain %q runs far beyond its budget on extratime, which can make Xen "+
					"withhold other guests' budgets: list it under background, or give it the budget that it uses", m.Domain.Name))
				break
			}
		}
	}
	return warnings
}

// Demotion says why a background domain is to get new settings.
func Demotion(extratimeWithheld bool) string {
	if extratimeWithheld {
		return "the pool is overloaded, and extratime could make Xen withhold the services' budgets"
	}
	return "it is listed as background"
}
