package fit

import (
	"cmp"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/allocate"
	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/control/plan"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// limitsOf has, for each scheduler that can be tuned, those of its limits that bear on a need.
var limitsOf = map[sched.Scheduler]sched.Limits{
	sched.RTDS:    {MinPeriod: 10 * time.Microsecond, MaxPeriod: time.Minute, Step: time.Microsecond, Reserves: true},
	sched.Credit2: {MinPeriod: 10 * time.Millisecond, MaxPeriod: 10 * time.Millisecond, Step: 100 * time.Microsecond},
	sched.Credit:  {MinPeriod: 30 * time.Millisecond, MaxPeriod: 30 * time.Millisecond, Step: 300 * time.Microsecond},
	sched.CFS:     {MinPeriod: time.Millisecond, MaxPeriod: time.Second, MinBudget: time.Millisecond, Step: time.Microsecond},
}

// stage is a pool under steady load, on which the controller's work is rehearsed.
type stage struct {
	pool    sched.Pool
	config  spec.Config
	params  *spec.Params
	solvers plan.Solvers
	actors  []*actor
	// others stands for Domain-0 and every guest that has not been sized.
	others []estimate.Meter
}

// actor is one service on the stage.
type actor struct {
	service  spec.Service
	load     estimate.Load
	settings sched.Settings
}

func newStage(pool status.Pool, interval time.Duration) *stage {
	const usualInterval = 5 * time.Second
	s := &stage{config: spec.Config{Interval: cmp.Or(interval, usualInterval)}}
	s.params = spec.DefaultParams(s.config.Interval)
	s.pool = sched.Pool{Name: pool.Name, Scheduler: sched.Scheduler(pool.Scheduler), Limits: limitsOf[sched.Scheduler(pool.Scheduler)]}
	for cpu := range pool.CPUs {
		s.pool.CPUs = append(s.pool.CPUs, cpu)
	}
	s.solvers.Renew()
	return s
}

// steadyLoad is that of a service whose first VCPUs share its requests, and whose rate is well known.
func (s *stage) steadyLoad(rate float64, demand time.Duration, idleCPU float64, serving, vcpus int) estimate.Load {
	// Chance leaves the forecast of even a steady rate about this far out, in requests an interval.
	const leastScale = 0.05
	scale := leastScale / s.config.Interval.Seconds()
	load := estimate.Load{
		Known: true, Trust: estimate.Trust{Counting: true, Sound: true}, Latency: estimate.Latency{Correction: 1},
		Arrivals: estimate.Arrivals{Rate: rate, Usual: rate, Dispersion: 1, Burstiness: 1, Shape: rate/scale + 1, Scale: scale},
		Demand:   estimate.Demand{Mean: demand, IdleCPU: idleCPU},
	}
	for i := range vcpus {
		vcpu := estimate.VCPU{Online: true, Spare: i >= serving}
		if !vcpu.Spare {
			vcpu.Requests = 1 / float64(serving)
		}
		load.VCPUs = append(load.VCPUs, vcpu)
	}
	return load
}

func (s *stage) admit(n Newcomer) {
	a := &actor{service: n.Service, load: s.steadyLoad(n.Rate, n.Demand, n.Service.IdleCPU, n.VCPUs, n.VCPUs)}
	// In a running daemon the need rides above the peaks of a noisy forecast.
	a.load.Arrivals.Recurring = n.Rate * s.params.Damper.Margin
	a.settings.VCPUs = slices.Repeat([]sched.VCPUSettings{{Period: max(spec.GridPeriod, s.pool.Limits.MinPeriod)}}, n.VCPUs)
	s.actors = append(s.actors, a)
}

// meter is that of a domain whose VCPUs have each used a share of a CPU.
func (s *stage) meter(settings sched.Settings, control bool, use func(vcpu int) float64) (m estimate.Meter) {
	for elapsed := range 2 {
		domain := sched.Domain{Running: true, Control: control, Settings: settings}
		for i := range settings.VCPUs {
			domain.VCPUs = append(domain.VCPUs, sched.VCPU{Online: true, CPUTime: time.Duration(min(1, use(i)) * float64(elapsed) * float64(s.config.Interval))})
		}
		m = m.Next(domain, s.pool, s.config.Interval, 0, s.params)
	}
	return m
}

// plan finds every actor's need, given the settings that all have. Planners start afresh, so that
// they keep nothing of the rounds on the way.
func (s *stage) plan() ([]plan.Request, []plan.Need) {
	requests := make([]plan.Request, len(s.actors))
	for i, a := range s.actors {
		meter := s.meter(a.settings, false, func(vcpu int) float64 { return a.load.Use() * a.load.VCPUs[vcpu].Requests })
		requests[i] = plan.Request{Planner: new(plan.Planner), Load: a.load, Meter: meter, Original: a.settings}
		requests[i].Planner.Reconfigure(a.service, s.params, &s.solvers)
	}
	return requests, plan.Pool(s.pool, requests, s.others)
}

// round plans and shares out the pool once, and gives each actor its grant.
func (s *stage) round() (cases []explain.Case, free float64) {
	requests, needs := s.plan()
	pool, meters := allocate.Pool{Pool: s.pool, Others: s.others}, slices.Clone(s.others)
	for i, a := range s.actors {
		pool.Claims = append(pool.Claims, allocate.Claim{Service: a.service, Load: a.load, Need: needs[i], Meter: requests[i].Meter, Original: a.settings})
		meters = append(meters, requests[i].Meter)
	}
	pool.Crowd = estimate.NewCrowd(s.pool, meters, nil)
	outcome := new(allocate.Allocator).Allocate(pool, s.config, s.params)
	for i, a := range s.actors {
		a.settings = outcome.Grants[i].Settings
		cases = append(cases, explain.Case{Service: a.service, Pool: s.pool, Meter: requests[i].Meter, Load: a.load, Need: needs[i], Grant: outcome.Grants[i]})
	}
	return cases, outcome.Free
}

// settle returns how each actor stands once the grants have stopped moving, and the CPUs then free.
// It takes several rounds, because a need allows for the neighbours' grants.
func (s *stage) settle() (standings []Standing, free float64) {
	const rounds = 4
	var cases []explain.Case
	for range rounds {
		cases, free = s.round()
	}
	for _, c := range cases {
		described := c.Describe(sched.Effect{Settings: c.Grant.Settings}, s.params)
		outlook := new(plan.Forecaster).Outlook(described.Model)
		standing := Standing{State: described.State, Detail: described.Detail, NeededCPUs: described.Needed}
		if outlook.Known {
			standing.Headroom, standing.ClaimableHeadroom = &outlook.Headroom, &outlook.ClaimableHeadroom
		}
		standings = append(standings, standing)
	}
	return standings, free
}
