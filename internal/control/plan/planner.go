package plan

import (
	"math"
	"reflect"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// Planner sizes one service. It remembers its answers, so that they seldom change.
type Planner struct {
	service spec.Service
	params  *spec.Params
	solver  *solver

	period periodChoice
	basis  Basis
	anchor anchor
	vcpus  []vcpuMemory
}

type vcpuMemory struct {
	need, want damper
	// surge is the bandwidth that saturation called for. It stands until a sound interval ends it.
	surge float64
}

// Reconfigure gives the planner its service. The zero Planner is ready for it.
func (p *Planner) Reconfigure(service spec.Service, params *spec.Params, solvers *Solvers) {
	if !reflect.DeepEqual(service, p.service) {
		p.period, p.anchor = periodChoice{}, anchor{}
	}
	p.service, p.params, p.solver = service, params, solvers.of(service)
}

// Request is one service, as it stands in its pool.
type Request struct {
	Planner *Planner
	Load    estimate.Load
	Meter   estimate.Meter
	// Original is the settings that its domain had before they were first changed.
	Original sched.Settings
}

// size finds the need at a period. Delay is how long the service's neighbours may hold it off.
func (p *Planner) size(r Request, pool sched.Pool, period, delay time.Duration) Need {
	if len(p.vcpus) != len(r.Load.VCPUs) {
		p.vcpus = make([]vcpuMemory, len(r.Load.VCPUs))
	}
	need := Need{Period: period, Provisional: !r.Load.Known}
	surging := p.updateSurges(r.Load)
	switch {
	case r.Load.Known:
		need.Lanes = p.sizedLanes(r, pool, period, delay)
		need.Basis = p.basis
	case surging || pool.Limits.Reserves:
		need.Lanes = p.learnerLanes(r)
	default:
		return need
	}
	for i := range need.Lanes {
		if l, surge := &need.Lanes[i], p.vcpus[i].surge; surge > 0 {
			l.Need, l.Want, l.Surging = max(l.Need, surge), 1, true
		}
	}
	if !pool.Limits.Reserves {
		levelLanes(need.Lanes, pool.Scheduler.PoolsBudget())
	}
	p.bound(need, r.Meter.Domain, pool.Limits)
	return need
}

// bound rounds the lanes up to budgets that the host accepts, and holds them to the service's ceiling.
func (p *Planner) bound(need Need, domain sched.Domain, limits sched.Limits) {
	step := float64(limits.BudgetStep(need.Period)) / float64(need.Period)
	least := limits.LeastBandwidth(need.Period)
	roundUp := func(bandwidth float64) float64 { return max(least, min(1, step*math.Ceil(bandwidth/step-sched.Slack))) }
	ceiling := p.service.MaxBandwidth
	if domain.Ceiling.CPUs > 0 {
		ceiling = min(ceiling, domain.Ceiling.CPUs/float64(len(need.Lanes)))
	}
	if ceiling < 1 {
		ceiling = max(least, step*math.Floor(ceiling/step+sched.Slack))
	}
	for i := range need.Lanes {
		l := &need.Lanes[i]
		// A learner is not held to its ceiling before anything is known of it.
		if l.Ceiling = ceiling; need.Provisional && !l.Surging {
			l.Ceiling = max(ceiling, domain.Settings.VCPUs[i].Bandwidth())
		}
		l.Whole = roundUp(l.Need)
		l.Need = min(l.Ceiling, l.Whole)
		l.Want = max(l.Need, min(l.Ceiling, roundUp(l.Want)))
	}
}

// updateSurges doubles the need of saturated VCPUs, and reports whether any is surging.
func (p *Planner) updateSurges(load estimate.Load) (surging bool) {
	for i, vcpu := range load.VCPUs {
		v := &p.vcpus[i]
		if vcpu.Saturated {
			v.surge = min(1, 2*max(vcpu.Limit, vcpu.SurelyUsed))
		} else if load.Trust.Sound {
			v.surge = 0
		}
		surging = surging || v.surge > 0
	}
	return surging
}

// learnerLanes asks for what the domain had, but needs only what it uses.
func (p *Planner) learnerLanes(r Request) []Lane {
	lanes := make([]Lane, len(p.vcpus))
	for i, vcpu := range r.Load.VCPUs {
		had := max(r.Original.VCPUs[i].Bandwidth(), r.Meter.Domain.Settings.VCPUs[i].Bandwidth())
		if lanes[i].Want = had; !vcpu.Online {
			continue
		}
		if lanes[i].Need = had; r.Meter.Measured() {
			lanes[i].Need = min(had, max(p.service.MinBandwidth, 2*r.Meter.Use(i), 2*vcpu.SurelyUsed))
		}
	}
	return lanes
}

func (p *Planner) sizedLanes(r Request, pool sched.Pool, period, delay time.Duration) []Lane {
	load, damping := r.Load, p.damping(r.Load)
	p.basis = p.basisFor(load, load.BusiestShare(), period, delay)
	// Chance alone moves the need by about this much from one interval to the next.
	noise := 0.3 / math.Sqrt(max(4, load.Arrivals.Usual*p.params.Interval.Seconds()))
	lanes := make([]Lane, len(p.vcpus))
	for i, vcpu := range load.VCPUs {
		if !vcpu.Online {
			continue
		}
		var need, want float64
		if vcpu.Requests > 0 {
			basis := p.basis
			if vcpu.Requests != basis.Share {
				basis = p.basisFor(load, vcpu.Requests, period, delay)
			}
			need = basis.Bandwidth*load.Latency.Correction + load.Demand.IdleCPU*vcpu.Requests
			need += p.params.Reflex.ArrearsMargin * load.Arrears * max(0, basis.Bandwidth-basis.Rate*load.Demand.Mean.Seconds())
			need += p.tickAllowance(pool, need, period)
			want = need + damping.Doubt*load.Arrivals.Doubt*max(0, p.service.MaxBandwidth-need)
		} else {
			need, want = p.sizeSpare(r, pool, i)
		}
		// The budget stays above the use even if the count of requests is wrong.
		need = min(1, max(need, vcpu.SurelyUsed/p.params.Plan.MaxUtilization))
		v := &p.vcpus[i]
		v.need.follow(need, noise, load.Trust.MayLower, damping, p.params)
		v.want.follow(min(1, max(need, want)), noise, load.Trust.MayLower, damping, p.params)
		// Once the doubt has gone the two have one input, and are kept from drifting apart.
		if want < need*(1+damping.FreeSurplus) && v.want.smoothed < v.need.value {
			v.want = v.need
		}
		lanes[i] = Lane{Need: max(v.need.value, p.service.MinBandwidth), Want: v.want.value, Serves: vcpu.Requests > 0}
	}
	return lanes
}

// sizeSpare gives the bandwidth that a VCPU without the single thread needs, and what is prudent.
func (p *Planner) sizeSpare(r Request, pool sched.Pool, vcpu int) (need, want float64) {
	need = 2 * r.Meter.Use(vcpu)
	switch {
	case !pool.Limits.Reserves || p.service.Extratime != spec.ExtratimeNever:
		return need, need
	case r.Load.VCPUs[vcpu].Visited:
		return need, p.basis.Bandwidth * r.Load.Latency.Correction
	}
	// Should the thread move here, the budget running out must be seen in one interval.
	return need, min(p.basis.Bandwidth, p.params.Plan.VisibleSteps*float64(r.Meter.Domain.CPUTimeStep)/float64(p.params.Interval))
}

// tickAllowance is extra bandwidth under Linux quotas. They are enforced at a timer tick, and an
// overrun is taken from the next period, which then has less than the model counts on.
func (p *Planner) tickAllowance(pool sched.Pool, need float64, period time.Duration) float64 {
	if pool.Scheduler != sched.CFS {
		return 0
	}
	return min(float64(p.params.Plan.Tick)/float64(period), p.params.Plan.MostForTick*need)
}

// levelLanes makes all lanes alike, for schedulers with one cap a domain. Where the VCPUs draw on
// it together the mean will do; otherwise each needs the most that any needs.
func levelLanes(lanes []Lane, pooled bool) {
	var level Lane
	for _, l := range lanes {
		if level.Surging, level.Serves = level.Surging || l.Surging, level.Serves || l.Serves; pooled {
			level.Need, level.Want = level.Need+l.Need/float64(len(lanes)), level.Want+l.Want/float64(len(lanes))
		} else {
			level.Need, level.Want = max(level.Need, l.Need), max(level.Want, l.Want)
		}
	}
	for i := range lanes {
		lanes[i] = level
	}
}
