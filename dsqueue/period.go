package dsqueue

import (
	"slices"
	"time"
)

// nearBest is how much more than the least bandwidth a shorter period may need.
const nearBest = 1.01

// plan finds the least bandwidth over the periods, and then the shortest period that is near it.
// Bandwidth does not fall steadily with the period, so every period is looked at; but most cost one
// test, of whether they beat the best so far.
func (p planner) plan() (Server, error) {
	periods := p.periods()
	var best Server
	bandwidth := p.MaxBandwidth
	for _, period := range slices.Backward(periods) {
		candidate := p.within(bandwidth, period)
		if margin, _ := p.margin(candidate); margin >= 0 {
			best = p.leastBudget(candidate, margin)
			bandwidth = best.Bandwidth() * (1 - 2*p.Tolerance)
		} else if candidate.Budget == period {
			break // a whole CPU is the same with any period
		}
	}
	if best.Budget == 0 {
		return Server{}, p.explain(p.within(p.MaxBandwidth, p.MaxPeriod))
	}
	for _, period := range periods[:slices.Index(periods, best.Period)] {
		candidate := p.within(nearBest*best.Bandwidth(), period)
		if margin, _ := p.margin(candidate); margin >= 0 {
			return p.leastBudget(candidate, margin), nil
		}
	}
	return best, nil
}

// periods returns the periods to try, rising: the bounds, and round numbers between them.
func (p planner) periods() []time.Duration {
	if p.MinPeriod == p.MaxPeriod {
		return []time.Duration{p.MaxPeriod}
	}
	step := max(p.Step, 1)
	shortest, longest := (p.MinPeriod + step - 1).Truncate(step), p.MaxPeriod.Truncate(step)
	if shortest > longest {
		return []time.Duration{p.MaxPeriod}
	}
	periods := []time.Duration{shortest}
	for scale := time.Nanosecond; scale < longest; scale *= 10 {
		for _, digits := range [...]int64{10, 12, 15, 20, 25, 30, 40, 50, 60, 80} {
			if period := (time.Duration(digits) * scale).Truncate(step); period > shortest && period < longest {
				periods = append(periods, period)
			}
		}
	}
	return slices.Compact(append(periods, longest))
}
