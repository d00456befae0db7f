package allocate

import (
	"slices"

	"github.com/rtdstune/rtdstune/internal/control/spec"
)

// RTDS keeps the VCPUs that await a refill in the order of extratime level, and only then of deadline.
// One that queues behind a VCPU which then goes on extratime is overtaken by all who come later, and
// gets no budget until they all sleep or fall due at once. On the grid they do that every 10 ms.

// refillsAtRisk reports whether extratime could cost one of the pool's services its refills.
func (a *Allocator) refillsAtRisk(pool Pool, params *spec.Params) bool {
	a.suspicion, a.caution = max(0, a.suspicion-params.Interval), max(0, a.caution-params.Interval)
	if slices.ContainsFunc(pool.Claims, starved) {
		// Once may be a VCPU whose load fell, and which happened to be waiting.
		if a.suspicion > 0 {
			a.caution = params.Loans.CautionMemory
		}
		a.suspicion = params.Loans.CautionMemory
	}
	offGrid := func(c Claim) bool { return c.Need.Period > 0 && spec.GridPeriod%c.Need.Period != 0 }
	return pool.Limits.Reserves && len(pool.Claims) > 1 && (a.caution > 0 || slices.ContainsFunc(pool.Claims, offGrid))
}

// overloaded reports whether some service is backlogged on CPUs that have nothing to spare for the background.
func (a *Allocator) overloaded(pool Pool, params *spec.Params) bool {
	crowdedBelow := params.Meter.CrowdedBelow
	if a.withholding {
		crowdedBelow *= 1.5
	}
	return slices.ContainsFunc(pool.Claims, func(c Claim) bool {
		for i, vcpu := range c.Meter.Domain.Settings.VCPUs {
			if (a.withholding || c.Load.VCPUs[i].Saturated) && pool.Crowd.Spare(vcpu.Affinity) < crowdedBelow {
				return true
			}
		}
		// A starved service leaves its share to the background, and that is no CPU to spare.
		return starved(c)
	})
}

func starved(c Claim) bool { return len(c.Meter.Starved) > 0 }
