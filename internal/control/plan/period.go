package plan

import (
	"cmp"
	"math"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// periodChoice remembers the period on the grid, and the thriftiest one with the load that it was found for.
type periodChoice struct {
	onGrid, thriftiest time.Duration
	rate, demand       float64
}

// choosePeriod returns the service's period. Shared is true if its pool has other services, and
// below, if not zero, is the shortest period among the lower priorities that it shares CPUs with.
func (p *Planner) choosePeriod(r Request, pool sched.Pool, shared bool, below time.Duration) time.Duration {
	limits, period := pool.Limits, p.service.Period
	switch {
	case period > 0:
	case !r.Load.Known || limits.MinPeriod == limits.MaxPeriod:
		period = r.Meter.Domain.Settings.VCPUs[0].Period
	case limits.Reserves && (p.service.Lend || shared || p.period.onGrid > 0):
		period = p.gridPeriod(r.Load.Demand.Mean, below)
	default:
		period = twoDigits(p.thriftiestPeriod(r.Load, limits))
	}
	return min(max(period, limits.MinPeriod, limits.LeastBudget()), limits.MaxPeriod).Truncate(limits.Step)
}

// gridPeriod halves spec.GridPeriod until it suits the target and the priority. It never grows
// again, because Xen would start the longer period at any of the shorter one's deadlines.
func (p *Planner) gridPeriod(demand, below time.Duration) time.Duration {
	params := p.params.Plan
	period := cmp.Or(p.period.onGrid, spec.GridPeriod)
	fits := func(periods int) bool { return period*time.Duration(periods) <= p.service.TightestTarget() }
	for period > params.ShortestPeriod && !fits(params.PeriodsInTarget) {
		// The first halving is always worth it, since it puts the service ahead of all that keep the grid's period.
		cutsRequestsUp := period/2 < demand*time.Duration(params.RequestsInPeriod)
		if period < spec.GridPeriod && cutsRequestsUp && fits(params.LeastPeriodsInTarget) {
			break
		}
		period /= 2
	}
	for period > params.ShortestForPrecedence && below > 0 && period >= below {
		period /= 2
	}
	p.period.onGrid = period
	return period
}

func (p *Planner) thriftiestPeriod(load estimate.Load, limits sched.Limits) time.Duration {
	rate, demand := load.BusiestShare()*max(load.Arrivals.Rate, load.Arrivals.Usual, 1e-3), load.Demand.Mean.Seconds()
	moved := func(then, now float64) bool {
		return math.Abs(math.Log(now/then)) > math.Log(p.params.Plan.ReconsiderRatio)
	}
	choice := &p.period
	stale := moved(choice.rate, rate) || moved(choice.demand, demand)
	if choice.thriftiest > 0 && (!stale || !load.Trust.MayLower || load.SaturatedRun > 0) {
		return choice.thriftiest
	}
	goal := dsqueue.Goal{MinBudget: limits.LeastBudget()}
	// Use is judged over many periods. Much shorter ones only make the scheduler work harder.
	goal.MaxPeriod = max(min(p.service.LargestTarget(), p.params.Interval/10, p.params.Plan.LongestPeriod), 10*goal.MinBudget)
	goal.MinPeriod = max(goal.MaxPeriod/10, 10*goal.MinBudget)
	choice.thriftiest, choice.rate, choice.demand = goal.MaxPeriod, rate, demand
	service := p.service
	service.BatchedReplies = false
	if server, err := p.solver.all.leastServer(service, workloadOf(service, rate, load.Demand.Mean, service.Burstiness, load.Demand.Spread), goal, p.basis.Allowance); err == nil {
		choice.thriftiest = server.Period
	}
	return choice.thriftiest
}

// twoDigits rounds down to two significant digits.
func twoDigits(d time.Duration) time.Duration {
	unit := time.Nanosecond
	for d/unit >= 100 {
		unit *= 10
	}
	return d.Truncate(unit)
}
