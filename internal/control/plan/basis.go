package plan

import (
	"cmp"
	"math"
	"time"

	"gonum.org/v1/gonum/mathext"

	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/spec"
)

const (
	// allowanceSteps is into how many parts the tightest target is cut to allow for delays outside the queue.
	allowanceSteps = 40
	// typicalSteepness stands in until there is an answer to take it from.
	typicalSteepness = 10
)

func (p *Planner) basisFor(load estimate.Load, share float64, period, delay time.Duration) Basis {
	late := spec.AllowedLate(spec.Strictest(p.service.Objectives))
	b := Basis{
		Share:      share,
		Rate:       share * plannedRate(load.Arrivals, cmp.Or(p.basis.Steepness, typicalSteepness), late, p.damping(load).Margin),
		Burstiness: max(p.service.Burstiness, steady(p.basis.Burstiness, load.Arrivals.Burstiness, 1)),
		Spread:     steady(p.basis.Spread, load.Demand.Spread, 0),
		Allowance:  p.allowance(delay),
	}
	demand := max(1, load.Demand.Mean+load.Demand.Error).Seconds()
	work, fullest := b.Rate*demand, p.params.Plan.MaxUtilization
	queue := anchor{work: work, lumpiness: demand * (b.Burstiness + b.Spread) / (p.service.TightestTarget() - b.Allowance).Seconds(), period: period}
	reach := p.solver.all.thrift.reach
	if p.service.Lend && p.solver.all.thrift.spent(p.params.Plan.BorrowersSolves) {
		reach = math.Inf(1)
	}
	if likely, _, near := p.anchor.scale(queue, p.params.Plan.BorrowersReach); near && p.service.Lend {
		b.Bandwidth = likely
	} else if _, safe, near := p.anchor.scale(queue, reach); near {
		b.Bandwidth = safe
	} else {
		b.Bandwidth, b.Unreachable = p.solver.interpolate(b, demand, period)
		p.anchor, p.anchor.bandwidth = queue, b.Bandwidth
	}
	b.Bandwidth = min(1, max(b.Bandwidth, work/fullest))
	// The late share climbs from the allowed one here to all where the work fills the budget.
	b.Steepness = max(2, math.Log(late)/math.Log(min(fullest, work/b.Bandwidth)))
	return b
}

// steady keeps an earlier estimate of variability that is near enough and on the safe side, since
// each new one is a new queue to solve. Least is its value for none at all.
func steady(before, now, least float64) float64 {
	const below, above = 0.03, 0.1
	if change := (before - now) / (1 + now - least); now > least && change > -below && change < above {
		return before
	}
	return now
}

// plannedRate is the steady rate that makes as many requests late as the uncertain real one will.
//
// Near the planned rate R the late share at a rate r grows as (r/R)^steepness, so R is the power
// mean of r, weighted by requests. The late share cannot pass one, so R need not pass the quantile
// that leaves half the allowed share beyond it, nor the highest rate that there has been.
func plannedRate(a estimate.Arrivals, steepness, allowedLate, damperMargin float64) float64 {
	logUpper, _ := math.Lgamma(a.Shape + steepness)
	logLower, _ := math.Lgamma(a.Shape)
	highest := math.Exp((logUpper - logLower) / steepness)
	if mathext.GammaIncRegComp(a.Shape, highest) < allowedLate/2 {
		highest = mathext.GammaIncRegCompInv(a.Shape, allowedLate/2)
	}
	// The damper's lag on a moving load is margin too, and must not be paid for twice.
	return max(min(a.Peak, a.Scale*highest/damperMargin), a.Scale*a.Shape, a.Recurring)
}

// allowance moves in steps, and holds still through noise.
func (p *Planner) allowance(delay time.Duration) time.Duration {
	tightest := p.service.TightestTarget()
	step := tightest / allowanceSteps
	// Neighbours delay a request only for as long as it is there to be delayed.
	allowance := min(p.service.NetworkDelay+min(delay, tightest/2), tightest*9/10)
	if (allowance - p.basis.Allowance).Abs() <= step {
		return p.basis.Allowance
	}
	return allowance.Round(step)
}
