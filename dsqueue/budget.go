package dsqueue

import (
	"math"
	"time"
)

// trial is a budget and its margin.
type trial struct {
	budget time.Duration
	margin float64
}

// budgetSearch narrows the gap between a budget that misses and a server that meets the objectives.
type budgetSearch struct {
	planner
	low          time.Duration
	high         Server
	before, last trial
}

// leastBudget lowers the budget of a server that meets the objectives with the given margin.
//
// The margin is close to linear in the budget, so the search follows the line through its last two
// trials. But with fixed service times the margin also jumps, where one more request fits in a
// budget, so the search splits the gap when that stalls.
func (p planner) leastBudget(s Server, margin float64) Server {
	saturated := trial{budget: time.Duration(p.workload.Utilization() * float64(s.Period))}
	for _, o := range p.Objectives {
		saturated.margin = min(saturated.margin, math.Log1p(-o.share()))
	}
	b := budgetSearch{p, max(saturated.budget, p.MinBudget-1), s, saturated, trial{s.Budget, margin}}
	ok := true
	if guess := p.guess(s.Period); guess < s.Budget {
		b.last = saturated
		ok = b.try(guess)
	}
	for earlier := [2]time.Duration{maxTime * 4, maxTime * 4}; ok; {
		gap, closeEnough := b.high.Budget-b.low, time.Duration(2*p.Tolerance*float64(b.high.Budget))
		if gap <= closeEnough {
			break
		}
		root := float64(b.last.budget) - b.last.margin*float64(b.last.budget-b.before.budget)/(b.last.margin-b.before.margin)
		stalled := gap > earlier[1]/2 && !(math.Abs(b.last.margin) < math.Abs(b.before.margin)/2)
		// Stepping a little past the root lets the next trial close the gap from the other side.
		next := nanoseconds(root * (1 + p.Tolerance/2))
		if stalled || !(root > float64(b.low-closeEnough) && root < float64(b.high.Budget+closeEnough)) {
			next = b.split()
		}
		closeEnough = min(closeEnough, time.Duration(2*p.Tolerance*float64(max(next, b.low))))
		ok = b.try(min(max(next, b.low+closeEnough*3/4), b.high.Budget-closeEnough*3/4))
		earlier = [2]time.Duration{gap, earlier[0]}
	}
	for _, lump := range p.workload.Service.lumps() {
		if whole := b.wholeRequests(lump); whole > b.low && p.roundUp(whole) < b.high.Budget {
			b.try(whole)
		}
	}
	return b.high
}

// try tests a budget, and returns false if there is none to test.
func (b *budgetSearch) try(budget time.Duration) bool {
	if budget = b.roundUp(max(budget, b.low+1)); budget >= b.high.Budget {
		budget = b.high.Budget - 1 - (b.high.Budget-1)%b.stepNear(b.high.Budget-1)
	}
	if budget <= b.low {
		return false
	}
	margin, _ := b.margin(b.server(budget, b.high.Period))
	if b.before, b.last = b.last, (trial{budget, margin}); margin >= 0 {
		b.high.Budget = budget
	} else {
		b.low = budget
	}
	return true
}

// split returns where the margin of a fixed service time jumps, if it does so once in the gap, and
// otherwise the gap's middle.
func (b *budgetSearch) split() time.Duration {
	if lumps := b.workload.Service.lumps(); len(lumps) == 1 {
		if whole := b.wholeRequests(lumps[0]); whole > b.low && float64(whole-b.low) < lumps[0].at {
			return whole
		}
	}
	return time.Duration(math.Sqrt(float64(max(b.low, b.high.Budget/1000)) * float64(b.high.Budget)))
}

// wholeRequests rounds the budget that is known to do down to a multiple of the lump.
func (b *budgetSearch) wholeRequests(l lump) time.Duration {
	return nanoseconds(math.Floor(float64(b.high.Budget)/l.at) * l.at)
}

// guess returns a budget near the least, from the heavy-traffic tail of a steady, slowed CPU.
func (p planner) guess(period time.Duration) time.Duration {
	t := newTraffic(p.workload)
	bandwidth := 0.0
	for _, o := range p.Objectives {
		// The root of 2·(w−ρ)·(w·latency − own work) = −ln(tail)·ρ·grain.
		own, window := t.batch[1]/float64(o.Latency), float64(o.Latency)
		spread := -math.Log1p(-o.share()) * t.utilization * t.grain() / (2 * window)
		bandwidth = max(bandwidth, (t.utilization+own)/2+math.Sqrt((t.utilization-own)*(t.utilization-own)/4+spread))
	}
	return nanoseconds(bandwidth * float64(period))
}
