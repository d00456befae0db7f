package control

import (
	"math"

	"github.com/rtdstune/rtdstune/internal/control/allocate"
	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// Decision is the outcome of a Step.
type Decision struct {
	// Orders has one for each pool in which some domain is ours to set.
	Orders []sched.Order

	params   *spec.Params
	threads  threaded
	cases    []explain.Case
	pools    []explain.Pool
	warnings []string
}

// add completes a pool's order, given its services' targets.
func (d *Decision) add(pool *poolRoll, foreground []estimate.Meter, outcome allocate.Outcome, targets []sched.Target) {
	account := explain.Pool{Pool: pool.Pool, Others: outcome.Reserved, Free: outcome.Free}
	for _, group := range [][]estimate.Meter{foreground, pool.background} {
		for _, m := range group {
			account.Used += m.TotalUse()
		}
	}
	d.pools = append(d.pools, account)
	if pool.Limits.Reserves && len(targets) > 0 {
		d.warnings = append(d.warnings, explain.Overruns(pool.others)...)
	}

	for i, m := range pool.background {
		targets = append(targets, sched.Target{
			Domain: m.Domain, Settings: outcome.Background[i], Priority: math.MinInt, Reason: explain.Demotion(outcome.Withheld),
		})
	}
	for _, m := range pool.released {
		targets = append(targets, sched.Target{
			Domain: m.meter.Domain, Settings: m.original, Priority: math.MinInt, Reason: "it has left the settings", Release: true,
		})
	}
	for i, target := range targets {
		targets[i] = d.threads.join(target)
	}
	if len(targets) > 0 {
		d.Orders = append(d.Orders, sched.Order{Pool: pool.Pool, Targets: targets, Others: outcome.Counted})
	}
}

// Explain says how things stand, given what became of the orders. Effects are by UUID. A domain that
// has none is as it was observed.
func (d Decision) Explain(effects map[string]sched.Effect) explain.Report {
	report := explain.Report{Pools: append([]explain.Pool(nil), d.pools...), Warnings: d.warnings, Services: make([]explain.Service, 0, len(d.cases))}
	pools := map[string]*explain.Pool{}
	for i := range report.Pools {
		pools[report.Pools[i].Pool.Name] = &report.Pools[i]
	}
	for _, c := range d.cases {
		domain := d.threads.whole(c.Meter.Domain)
		effect, found := effects[domain.UUID]
		if !found || len(effect.Settings.VCPUs) != len(domain.Settings.VCPUs) {
			effect.Settings = domain.Settings
		}
		domain.Settings = effect.Settings
		effect.Settings = d.threads.split(domain.UUID, effect.Settings)
		service := c.Describe(effect, d.params)
		service.Domain = domain
		if pool := pools[c.Pool.Name]; c.Excuse.State == "" {
			pool.Tuned, pool.Needed, pool.Unmet = pool.Tuned+service.Reserved, pool.Needed+service.Needed, pool.Unmet+service.Unmet
		}
		report.Services = append(report.Services, service)
	}
	return report
}
