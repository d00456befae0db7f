package tuner

import (
	"fmt"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/xenctl"
)

// RTDS keeps VCPUs that await a refill in the order of extratime level, and only then of deadline.
// One that queues behind a VCPU which then goes on extratime is overtaken by all who come later, and
// gets no budget until they all sleep or fall due at once. In an overloaded pool that may be never.

const (
	// A background VCPU's token budget is seldom ahead of a service's, because its deadline is far off.
	tokenBudget = 500 * time.Microsecond
	tokenPeriod = 100 * time.Millisecond
	// overloadMemory is for how many intervals an overload is taken to last after the last shortage.
	overloadMemory = 3
	// plainOverrun is the use over the budget that shows a VCPU to live on extratime.
	plainOverrun = 1.5
)

// demote returns settings that put a domain below every service.
func (p *poolStep) demote(settings xenctl.Settings) xenctl.Settings {
	settings.VCPUs = slices.Clone(settings.VCPUs)
	if !p.pool.Limits.Reserves {
		if p.pool.Limits.DefaultWeight > 0 {
			settings.Weight = max(2, p.pool.Limits.DefaultWeight/64)
		}
		return settings
	}
	for i := range settings.VCPUs {
		vcpu := &settings.VCPUs[i]
		if vcpu.Extratime = true; vcpu.Bandwidth() > float64(tokenBudget)/float64(tokenPeriod) {
			vcpu.Budget, vcpu.Period = tokenBudget, tokenPeriod
		}
	}
	return settings
}

// withholdExtratime takes it from the background domains while a service is backlogged for lack of room.
func (p *poolStep) withholdExtratime(background []*change) {
	lasting := p.overload > 0
	p.overload = max(0, p.overload-1)
	if !p.sharesRTDS() {
		return
	}
	for _, s := range p.services {
		if s.claim != nil && !s.claim.frozen && s.claim.short() && s.claim.unmet() > slack && (lasting || s.saturatedRun > 0) {
			p.overload = overloadMemory
		}
	}
	if p.overload == 0 {
		return
	}
	for _, c := range background {
		c.reason = "the pool is overloaded, and extratime could make Xen withhold the services' budgets"
		for i := range c.target.VCPUs {
			c.target.VCPUs[i].Extratime = false
		}
	}
}

// warnOfOverruns names the untuned guests whose extratime can cost the services their refills.
func (p *poolStep) warnOfOverruns(managed map[string]bool) (warnings []string) {
	if !p.pool.Limits.Reserves || len(p.services) == 0 {
		return nil
	}
	for _, m := range p.meters {
		if managed[m.domain.UUID] || m.domain.Control {
			continue
		}
		for i, vcpu := range m.domain.Settings.VCPUs {
			if vcpu.Extratime && m.useOf(i) > plainOverrun*vcpu.Bandwidth() {
				warnings = append(warnings, fmt.Sprintf("domain %q runs far beyond its budget on extratime, which can make Xen "+
					"withhold other guests' budgets: list it under background, or give it the budget that it uses", m.domain.Name))
				break
			}
		}
	}
	return warnings
}
