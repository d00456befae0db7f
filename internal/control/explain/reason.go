package explain

import (
	"fmt"
	"github.com/rtdstune/rtdstune/internal/control/allocate"
	"math"
	"slices"

	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/input/units"
)

// Reasons remembers what a service's last change rested on, to compare the next one with. Its zero
// value is ready.
type Reasons struct {
	last     Case
	changed  bool
	reloaded bool
}

// Reloaded notes that the service's settings have changed.
func (r *Reasons) Reloaded() { r.reloaded = true }

// Reflex says why a grant has changed between two intervals.
func Reflex(before, now allocate.Grant) string {
	switch rising := now.Settings.Bandwidth() > before.Settings.Bandwidth(); {
	case now.Boosted && rising:
		return "it is running out of budget"
	case before.Boosted && !rising:
		return "the backlog has drained"
	case rising:
		return "another service has given back a boost"
	}
	return "another service is running out of budget"
}

// Why says why the service is to get new settings. WasBoosted is true if the reflex had raised them.
func (r *Reasons) Why(now Case, wasBoosted bool) string {
	then := r.last
	if r.changed && !r.reloaded && !wasBoosted && then.Meter.Domain.ID == now.Meter.Domain.ID && now.Grant.Settings.Equal(then.Grant.Settings) {
		return "its settings on the host are not the wanted ones"
	}
	reason := r.cause(then, now)
	*r = Reasons{last: now, changed: true}
	if !now.Load.Known || now.Load.SaturatedRun > 0 {
		return reason
	}
	basis := now.Need.Basis
	reason = fmt.Sprintf("%s; sized for %.4g requests/s of %s each", reason, basis.Rate/basis.Share, units.Duration(now.Load.Demand.Mean))
	if loan := now.loan(); now.Service.Lend && loan > 0.001 {
		reason += fmt.Sprintf(", which needs %.3g CPUs, with %.3g more on loan", now.Need.CPUs(), loan)
	}
	return reason
}

func (c Case) loan() float64 { return max(0, c.reserved(c.Grant.Settings)-c.Need.CPUs()) }

func (r *Reasons) cause(then, now Case) string {
	short := now.unmet() > 0
	sameSpares := slices.EqualFunc(then.Load.VCPUs, now.Load.VCPUs, func(a, b estimate.VCPU) bool { return a.Spare == b.Spare })
	switch {
	case r.changed && then.Meter.Domain.ID != now.Meter.Domain.ID:
		return "the guest restarted, which reset its settings"
	case now.Grant.Overloaded && short:
		return "it is past any budget that the pool could give it, so the others' margins come first"
	case now.Load.SaturatedRun > 0:
		return "it used its whole budget, so requests are piling up"
	case !now.Load.Known && now.Grant.Settings.Bandwidth() > now.Meter.Domain.Settings.Bandwidth():
		return "it has not been measured yet, and the pool has room again"
	case !now.Load.Known:
		return "it has not been measured yet, and others need the room"
	case !then.Load.Known:
		return "first measurement"
	case r.reloaded:
		return "its settings were reloaded"
	case then.Load.SaturatedRun > 0 && !short:
		return "the backlog has drained"
	case short:
		return "the pool is short, and budget goes by priority"
	case then.unmet() > 0:
		return "the pool has room again"
	case !sameSpares:
		return "its thread is on other VCPUs than before"
	case then.Need.Period != now.Need.Period:
		return "another period now suits its load and its priority better"
	}
	// A loan that has moved further than the need has followed the pool, and not the service.
	moved := now.reserved(now.Grant.Settings) - then.reserved(then.Grant.Settings)
	if grown := now.Need.CPUs() - then.Need.CPUs(); now.Service.Lend && (moved*grown < 0 || math.Abs(grown) < 0.1*math.Abs(moved)) {
		if moved < 0 {
			return "a part of its loan is needed elsewhere"
		}
		return "the pool has more to lend"
	}
	return largestMove(then, now, moved > 0)
}

// largestMove names the input that has, by its rough effect, done most to move the budget this way.
func largestMove(then, now Case, rising bool) string {
	ratio := func(of func(Case) float64) float64 { return math.Log((of(now) + 1e-9) / (of(then) + 1e-9)) }
	rates := fmt.Sprintf("from %.4g to %.4g/s", then.Load.Arrivals.Rate, now.Load.Arrivals.Rate)
	demand := units.Duration(then.Load.Demand.Mean)
	target := spec.Strictest(now.Service.Objectives).Latency
	moves := []struct {
		size       float64
		rose, fell string
	}{
		{ratio(func(c Case) float64 { return c.Load.Arrivals.Rate }), "the rate rose " + rates, "the rate fell " + rates},
		{
			ratio(func(c Case) float64 { return float64(c.Load.Demand.Mean) }),
			"the CPU time of a request rose from " + demand, "the CPU time of a request fell from " + demand,
		},
		{
			ratio(func(c Case) float64 { return c.Load.Latency.Correction }),
			"measured latency is worse than the model's", "measured latency has improved",
		},
		{
			ratio(func(c Case) float64 { return c.Need.Basis.Rate / c.Need.Basis.Share / max(c.Load.Arrivals.Rate, 1e-3) }) / 2,
			"the load is harder to forecast", "the load is easier to forecast",
		},
		{float64(now.Need.Basis.Allowance-then.Need.Basis.Allowance) / float64(target) / 2, "its neighbours are busier", "its neighbours are quieter"},
		{
			2 * (now.Load.Arrivals.Doubt - then.Load.Arrivals.Doubt),
			"the load is burstier than it seemed", "more traffic has been seen, so less margin is needed",
		},
	}
	reason, largest := "the budget is settling on the estimated need", 0.01
	for _, move := range moves {
		if rising && move.size > largest {
			reason, largest = move.rose, move.size
		} else if !rising && -move.size > largest {
			reason, largest = move.fell, -move.size
		}
	}
	return reason
}
