package plan

import (
	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/spec"
)

// damper turns a noisy demand for bandwidth into one that rises at once, falls slowly and seldom changes.
type damper struct {
	// smoothed follows the input through a leaky rectifier, and value follows that in steps.
	smoothed, value float64
	// waste is in seconds of the whole value.
	waste float64
}

// damping returns the constants for the service as it now stands.
func (p *Planner) damping(load estimate.Load) spec.DamperParams {
	params := p.params.Damper
	if load.Watched {
		params = p.params.WatchedDamper
	} else if p.service.Lend {
		// While a loan lies on top of it, a lower need is seldom a write.
		params.WriteCost /= 2
	}
	return params
}

// follow takes the next input, whose relative noise is given.
func (d *damper) follow(input, noise float64, mayLower bool, p spec.DamperParams, params *spec.Params) {
	if surplus := d.smoothed - input; surplus < 0 {
		d.smoothed = input
	} else if mayLower {
		d.smoothed -= params.Gain(p.Memory) * surplus
	}
	if mayLower && d.value > 0 {
		d.waste = max(0, d.waste+(1-d.smoothed/d.value-p.FreeSurplus-noise)*params.Interval.Seconds())
	}
	if d.smoothed > d.value || d.waste > p.WriteCost.Seconds() {
		d.value, d.waste = d.smoothed*(1+p.Cushion+noise/4), 0
	}
}
