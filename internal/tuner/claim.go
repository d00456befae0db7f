package tuner

import (
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/xenctl"
)

// claim is one tuned domain's bid for a pool's bandwidth.
type claim struct {
	domain   xenctl.Domain
	priority int
	period   time.Duration
	lanes    []lane
	// provisional is true while its demand is unknown.
	provisional bool
	// frozen is true if the others' reservations leave no room for it, so it keeps what it has.
	frozen bool
}

// lane is the bid of one VCPU, in shares of a CPU.
type lane struct {
	// least is the smallest budget that can be set; need holds the objective; want adds what is merely prudent.
	least, need, want float64
	// uncapped is the need before the service's own ceiling.
	uncapped float64
	// allowed is the operator's affinity, and affinity the one chosen within it.
	allowed, affinity []int
	granted           float64
	extratime         bool
}

// held is what a lane ends up with.
func (c *claim) held(vcpu int) float64 {
	if c.frozen {
		return c.domain.Settings.VCPUs[vcpu].Bandwidth()
	}
	return c.lanes[vcpu].granted
}

// needed is the CPUs that would hold the objective.
func (c *claim) needed() (cpus float64) {
	for _, l := range c.lanes {
		cpus += max(l.need, min(1, l.uncapped))
	}
	return cpus
}

// unmet is the part of its need that the pool could not give.
func (c *claim) unmet() (cpus float64) {
	for i, l := range c.lanes {
		cpus += max(0, l.need-c.held(i))
	}
	return cpus
}

// short reports whether some VCPU lacks more than the slack that its need has in it.
func (c *claim) short() bool {
	for i, l := range c.lanes {
		if c.held(i)*(1+cushion+freeSurplus) < min(1, l.uncapped)-slack {
			return true
		}
	}
	return false
}

// settings turns the grants into the host's terms. Rank counts the priorities below this one, and
// alone is true if its pool has no other service.
func (c *claim) settings(limits xenctl.Limits, rank int, alone bool) xenctl.Settings {
	untouched := c.provisional
	for i, l := range c.lanes {
		untouched = untouched && l.granted >= l.want-slack && l.want-c.domain.Settings.VCPUs[i].Bandwidth() < 0.01
	}
	if c.frozen || untouched {
		return c.domain.Settings
	}
	settings := xenctl.Settings{Weight: min(limits.MaxWeight, limits.DefaultWeight*4*(rank+1))}
	step, short := budgetStep(limits, c.period), c.short()
	for i, l := range c.lanes {
		budget := time.Duration(l.granted*float64(c.period) + 0.5)
		if budget < c.period {
			budget = budget.Truncate(step)
		}
		// A guest that cannot be given enough is not also cut off from idle time that it now enjoys,
		// unless its living on extratime could cost another service its refills.
		keep := (short && alone || c.provisional) && c.domain.Settings.VCPUs[i].Extratime
		settings.VCPUs = append(settings.VCPUs, xenctl.VCPUSettings{
			Budget: budget, Period: c.period, Extratime: limits.Reserves && (l.extratime || keep), Affinity: l.affinity,
		})
	}
	if !limits.Reserves {
		smallest := slices.MinFunc(settings.VCPUs, func(a, b xenctl.VCPUSettings) int { return int(a.Budget - b.Budget) })
		for i := range settings.VCPUs {
			settings.VCPUs[i].Budget = smallest.Budget
		}
	}
	return settings
}
