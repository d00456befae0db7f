package tuner

const (
	// leak is the share of a surplus that is given back in one interval. A shortfall counts in full.
	leak = 0.6
	// cushion is added to every new value, so that noise does not force another change at once.
	cushion = 0.012
	// freeSurplus is the share of the value that may lie unused for ever.
	freeSurplus = 0.025
	// writeCost is the waste beyond that, in shares of the value times intervals, that pays for a write.
	writeCost = 0.08
	// damperMargin is about how far all this keeps the value above an input that moves.
	damperMargin = 1.06
)

// damper turns a noisy demand for bandwidth into one that rises at once, falls slowly and seldom changes.
type damper struct {
	// smoothed follows the input through a leaky rectifier, and value follows that in steps.
	smoothed, value float64
	waste           float64
}

// follow takes the next input, whose relative noise is given.
func (d *damper) follow(input, noise float64, mayLower bool) {
	if surplus := d.smoothed - input; surplus < 0 {
		d.smoothed = input
	} else if mayLower {
		d.smoothed -= leak * surplus
	}
	if mayLower && d.value > 0 {
		d.waste = max(0, d.waste+1-d.smoothed/d.value-freeSurplus-noise)
	}
	if d.smoothed > d.value || d.waste > writeCost {
		d.value, d.waste = d.smoothed*(1+cushion+noise/4), 0
	}
}
