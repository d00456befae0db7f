package allocate

import (
	"math"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// terms turns shares of a CPU into the settings that a pool's scheduler understands.
type terms struct {
	limits sched.Limits
	// extratimeSafe is true if extratime costs no service its refills, and floored if the background has a floor.
	extratimeSafe, floored bool
	// highestCalm is the highest priority of a service that is not overloaded.
	highestCalm int
	// weights is nil where a budget is a guarantee.
	weights map[*bid]int
}

func newTerms(pool sched.Pool, bids []*bid, extratimeSafe, floored bool) terms {
	t := terms{limits: pool.Limits, extratimeSafe: extratimeSafe, floored: floored, highestCalm: math.MinInt}
	for _, b := range bids {
		if !b.overloaded {
			t.highestCalm = max(t.highestCalm, b.Service.Priority)
		}
	}
	if !t.limits.Reserves {
		t.weights = weigh(bids, t.limits)
	}
	return t
}

func (t terms) grant(b *bid) Grant {
	grant := Grant{Settings: b.Meter.Domain.Settings, Frozen: b.frozen, Overloaded: b.overloaded, Boosted: b.boosted}
	if b.frozen || len(b.lanes) == 0 {
		return grant
	}
	period, step := b.Need.Period, t.limits.BudgetStep(b.Need.Period)
	grant.Settings = sched.Settings{}
	for _, l := range b.lanes {
		budget := time.Duration(l.granted*float64(period) + 0.5)
		if budget < period {
			budget = budget.Truncate(step)
		}
		vcpu := sched.VCPUSettings{Budget: budget, Period: period, Affinity: l.affinity}
		grant.Settings.VCPUs = append(grant.Settings.VCPUs, vcpu)
		grant.Shares, grant.Claimable = append(grant.Shares, vcpu.Bandwidth()), append(grant.Claimable, l.claimable)
	}
	if t.limits.Reserves {
		t.reserve(b, grant.Settings.VCPUs)
	} else {
		grant.Settings.Weight = t.weights[b]
		t.limit(b, grant.Settings.VCPUs)
	}
	return grant
}

// reserve completes the settings of a pool where a budget is a guarantee.
func (t terms) reserve(b *bid, vcpus []sched.VCPUSettings) {
	short := slices.ContainsFunc(b.lanes, func(l *lane) bool { return l.granted < l.unboosted-sched.Slack })
	step := float64(t.limits.BudgetStep(b.Need.Period)) / float64(b.Need.Period)
	for i, l := range b.lanes {
		now := b.Meter.Domain.Settings.VCPUs[i]
		switch {
		case b.Need.Provisional && !l.Surging:
			if vcpus[i].Extratime = now.Extratime; math.Abs(l.granted-now.Bandwidth()) < step {
				vcpus[i].Budget, vcpus[i].Period = now.Budget, now.Period
			}
		case b.Service.Extratime != spec.ExtratimeDefault:
			vcpus[i].Extratime = b.elastic
		default:
			// A guest for which there is no room is not also cut off from idle time that it enjoys.
			// A single thread runs on idle time too, until its budget has followed it to another VCPU.
			keeps := short && now.Extratime && t.extratimeSafe && b.Service.MaxBandwidth == 1
			vcpus[i].Extratime = b.elastic || keeps || b.Load.VCPUs[i].Spare || b.Load.Roams
		}
	}
}

// limit completes the settings of a pool where a budget is only a cap. A cap guarantees nothing, so
// a service that borrows has none but its own ceiling, until one would protect somebody.
func (t terms) limit(b *bid, vcpus []sched.VCPUSettings) {
	domain, period := b.Meter.Domain, b.Need.Period
	step := t.limits.BudgetStep(period)
	budget := slices.MinFunc(vcpus, func(a, b sched.VCPUSettings) int { return int(a.Budget - b.Budget) }).Budget
	switch protects := t.floored || b.overloaded && b.Service.Priority <= t.highestCalm; {
	case protects || !b.Service.Lend:
	case b.Service.Capped():
		budget = time.Duration(b.lanes[0].Ceiling*float64(period) + 0.5)
	default:
		budget, period = 0, domain.Settings.VCPUs[0].Period
	}
	if least := max(domain.Floor.Budget, time.Duration(math.Ceil(domain.Floor.CPUs*float64(period)))); budget > 0 && budget*time.Duration(len(vcpus)) < least {
		budget = (least/time.Duration(len(vcpus)) + step).Truncate(step)
	}
	for i := range vcpus {
		vcpus[i].Budget, vcpus[i].Period = budget, period
	}
}
