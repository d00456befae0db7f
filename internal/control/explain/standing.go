package explain

import (
	"cmp"
	"fmt"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/allocate"
	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/plan"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/input/units"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// visiblyBursty is the dispersion that chance does not explain.
const visiblyBursty = 3

// Excuse is why a domain is not being tuned. Its zero value is none.
type Excuse struct {
	State  State
	Detail string
}

// Case is what each stage made of one service in one interval.
type Case struct {
	Service spec.Service
	Excuse  Excuse
	Pool    sched.Pool
	Meter   estimate.Meter
	Load    estimate.Load
	Need    plan.Need
	Grant   allocate.Grant
}

// Shares is what each VCPU has under the settings. Without a cap, that is its share of the pool.
func (c Case) Shares(settings sched.Settings) []float64 {
	shares := make([]float64, len(settings.VCPUs))
	for i, vcpu := range settings.VCPUs {
		if shares[i] = vcpu.Bandwidth(); i < len(c.Grant.Shares) && !c.Pool.Limits.Reserves && (vcpu.Budget == 0 || shares[i] > c.Grant.Shares[i]) {
			shares[i] = c.Grant.Shares[i]
		}
	}
	return shares
}

// Lacks reports whether some VCPU has less than its need under the settings.
func (c Case) Lacks(settings sched.Settings) bool {
	return c.lacking(settings, func(l plan.Lane) float64 { return l.Whole }) > 0
}

func (c Case) lacking(settings sched.Settings, need func(plan.Lane) float64) (cpus float64) {
	const rounding = 1e-4
	for i, share := range c.Shares(settings) {
		if i < len(c.Need.Lanes) && need(c.Need.Lanes[i]) > share+rounding {
			cpus += need(c.Need.Lanes[i]) - share
		}
	}
	return cpus
}

// unmet is the part of the need that the pool could not give.
func (c Case) unmet() float64 {
	return c.lacking(c.Grant.Settings, func(l plan.Lane) float64 { return l.Need })
}

func (c Case) reserved(settings sched.Settings) (cpus float64) {
	if settings.Bandwidth() > 0 {
		return settings.Bandwidth()
	}
	for _, share := range c.Shares(settings) {
		cpus += share
	}
	return cpus
}

// Describe explains the service, given what became of its grant.
func (c Case) Describe(effect sched.Effect, params *spec.Params) Service {
	load := c.Load
	s := Service{
		Service: c.Service, VCPUs: c.Meter.Online(), Domain: c.Meter.Domain,
		Rate: load.Arrivals.Rate, Trend: load.Arrivals.Trend, Dispersion: load.Arrivals.Dispersion,
		Demand: load.Demand.Mean, IdleCPU: load.Demand.IdleCPU, Correction: load.Latency.Correction,
		Used: c.Meter.TotalUse(), Needed: c.Need.CPUs(), Reserved: c.reserved(effect.Settings), Unmet: c.unmet(),
		Latency: load.Latency.Recent, Records: load.Latency.Records,
	}
	s.Domain.Settings = effect.Settings
	if s.State, s.Detail = c.Excuse.State, c.Excuse.Detail; s.State != "" {
		return s
	}
	if load.Trust.Discredited {
		s.Rate, s.Trend, s.Demand, s.IdleCPU = 0, 0, 0, 0
	} else if load.Known {
		s.PlannedRate, s.Model = c.Need.Basis.Rate/c.Need.Basis.Share, c.model(effect.Settings)
	}
	s.State, s.Detail = c.standing(effect, params)
	if caveat := load.Trust.Caveat; caveat != "" && s.Detail != "" {
		s.Detail += "; " + caveat
	} else {
		s.Detail = cmp.Or(s.Detail, caveat)
	}
	return s
}

func (c Case) model(settings sched.Settings) plan.Model {
	shares, busiest := c.Shares(settings), 0
	if len(shares) != len(c.Load.VCPUs) {
		return plan.Model{}
	}
	for i := range shares {
		if c.Meter.Share(i) > c.Meter.Share(busiest) {
			busiest = i
		}
	}
	claimable := 0.0
	if c.Grant.Claimable != nil {
		claimable = c.Grant.Claimable[busiest]
	}
	return plan.NewModel(c.Service, c.Load, c.Need, shares[busiest], claimable)
}

func (c Case) standing(effect sched.Effect, params *spec.Params) (State, string) {
	// A write that failed may have been made in part.
	load, lacks := c.Load, c.Lacks(effect.Settings) || effect.Err != nil && c.Lacks(c.Grant.Settings)
	overloaded := load.SaturatedRun >= params.Meter.OverloadedAfter
	switch {
	case c.Grant.Frozen && lacks:
		return Short, fmt.Sprintf("it needs %.3g CPUs, but other guests take all of pool %q, so it is left as it is: "+
			"list them under background, or lower their budgets", c.Need.CPUs(), c.Pool.Name)
	case overloaded && load.Demand.Unexplained:
		return Spinning, fmt.Sprintf("it uses all the CPU it is given, more than its requests explain, and is held to %.3g CPUs: "+
			"look for a busy loop or sustained overload, or lower max_bandwidth", c.reserved(effect.Settings))
	case load.SaturatedRun > 0 && lacks:
		return Short, c.shortfall(effect, params)
	case overloaded:
		return Infeasible, "it is overloaded even with a whole CPU for each VCPU: it needs less load, or more VCPUs and threads"
	case load.SaturatedRun > 0:
		return Saturated, "it used its whole budget, and gets what the pool can spare until the backlog has drained"
	case !load.Trust.Sound && (load.Known || !load.Trust.Counting || load.Trust.Doubted):
		return Unmeasured, load.Trust.Fault + "; its need is not lowered meanwhile"
	case !load.Known:
		return Learning, fmt.Sprintf("it is sized once %g requests have been seen", params.Demand.LeastRequests)
	case c.Need.Basis.Unreachable != "":
		return Infeasible, c.Need.Basis.Unreachable
	case lacks:
		return Short, c.shortfall(effect, params)
	}
	correction := load.Latency.Correction
	if objective, late, missed := c.missed(); missed && (correction >= 0.99*params.Feedback.MaxCorrection || c.Need.Basis.Bandwidth*correction >= 1) {
		return Infeasible, fmt.Sprintf("%s of requests miss %s although the model says that it has ample CPU: "+
			"the delay lies elsewhere, such as in I/O, or bursts need more than one CPU", units.Percent(late), objective)
	}
	return Holding, c.advice()
}

// advice is what would make a service that is holding safer.
func (c Case) advice() string {
	switch load := c.Load; {
	case load.Arrivals.Dispersion > visiblyBursty && load.Latency.Recent.Total == 0 && c.Service.Burstiness <= 1:
		return fmt.Sprintf("its counts vary %.0f times as much as Poisson arrivals would, and no latency is measured: "+
			"bursts much shorter than an interval may go unseen, so give it a histogram or set burstiness", load.Arrivals.Dispersion)
	case load.Roams && c.Pool.Limits.Reserves:
		return "its thread moves between VCPUs, and its budget follows an interval later: pin the thread inside the guest"
	}
	return ""
}

// missed returns an objective that recent requests clearly missed, and the share that was late.
func (c Case) missed() (dsqueue.Objective, float64, bool) {
	recent := c.Load.Latency.Recent
	for _, objective := range c.Service.Objectives {
		late := recent.Late(objective.Latency)
		if allowed := spec.AllowedLate(objective) * recent.Total; late > min(2*allowed, (allowed+recent.Total)/2)+10 {
			return objective, late / recent.Total, true
		}
	}
	return dsqueue.Objective{}, 0, false
}

func (c Case) shortfall(effect sched.Effect, params *spec.Params) string {
	needs, has := fmt.Sprintf("it needs %.3g CPUs", c.Need.CPUs()), min(c.reserved(effect.Settings), c.reserved(c.Grant.Settings))
	// A service that uses nearly all it has may have more requests than it completes.
	if c.Load.SaturatedRun > 0 || c.Meter.TotalUse() > params.Plan.MaxUtilization*c.reserved(c.Meter.Domain.Settings) {
		needs = fmt.Sprintf("it needs at least %.3g CPUs", c.Need.CPUs())
	}
	switch ceiling := c.Meter.Domain.Ceiling; {
	case has < c.reserved(c.Grant.Settings)-sched.Slack:
		return fmt.Sprintf("%s, but has only %.3g, because its new budget has not been written: %v", needs, has, effect.Err)
	case c.unmet() > 0:
		return fmt.Sprintf("%s, but pool %q has room, at priority %d, for only %.3g", needs, c.Pool.Name, c.Service.Priority, has)
	case ceiling.CPUs > 0 && ceiling.CPUs < c.Service.MaxBandwidth*float64(len(c.Need.Lanes)):
		return fmt.Sprintf("%s, but %s allows only %.3g: raise that limit", needs, ceiling.Cause, ceiling.CPUs)
	}
	return fmt.Sprintf("%s, but max_bandwidth allows only %.3g", needs, has)
}
