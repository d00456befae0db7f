package control

import (
	"github.com/rtdstune/rtdstune/internal/control/allocate"
	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/control/plan"
	"github.com/rtdstune/rtdstune/internal/control/reflex"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// These functions hand each stage its input. Their slices are by the pool's members.

func (c *Controller) excuse(roll roll) {
	for _, m := range roll.excused {
		s := c.services[m.service]
		s.reflex = reflex.Reflex{}
		s.latest = explain.Case{Service: s.latest.Service, Excuse: m.excuse, Meter: m.meter, Load: s.estimator.Skip()}
	}
}

func (c *Controller) estimate(pool *poolRoll, crowd estimate.Crowd, readings map[string]estimate.Reading) []estimate.Load {
	loads := make([]estimate.Load, len(pool.members))
	for i, m := range pool.members {
		s := c.services[m.service]
		before := s.latest
		past := estimate.Past{
			Supplied:  before.Load.Known && before.Need.Lanes != nil && !before.Lacks(m.meter.Domain.Settings),
			Steepness: before.Need.Basis.Steepness, Granted: before.Grant.Shares, Behind: s.reflex.TakeBehind(),
		}
		loads[i] = s.estimator.Observe(estimate.Input{Reading: readings[before.Service.Name], Meter: m.meter, Pool: pool.Pool, Crowd: crowd, Past: past})
	}
	return loads
}

func (c *Controller) plan(pool *poolRoll, loads []estimate.Load) []plan.Need {
	requests := make([]plan.Request, len(pool.members))
	for i, m := range pool.members {
		requests[i] = plan.Request{Planner: &c.services[m.service].planner, Load: loads[i], Meter: m.meter, Original: m.original}
	}
	return plan.Pool(pool.Pool, requests, pool.others)
}

func (c *Controller) claims(pool *poolRoll, crowd estimate.Crowd, loads []estimate.Load, needs []plan.Need) allocate.Pool {
	all := allocate.Pool{Pool: pool.Pool, Crowd: crowd, Others: pool.others, Claims: make([]allocate.Claim, len(pool.members))}
	for i, m := range pool.members {
		s := c.services[m.service]
		// A boost lasts only for as long as glances keep coming to end it.
		if !loads[i].Watched {
			s.reflex = reflex.Reflex{}
		}
		all.Claims[i] = allocate.Claim{
			Service: s.latest.Service, Load: loads[i], Need: needs[i], Boost: s.reflex.Boost(), Meter: m.meter, Original: m.original, Previous: s.latest.Grant,
		}
	}
	for _, m := range pool.background {
		all.Background = append(all.Background, m.Domain)
	}
	for _, m := range pool.released {
		all.Released = append(all.Released, m.original)
	}
	return all
}

// conclude keeps the interval's values for the next one, and returns the services' targets.
func (c *Controller) conclude(pool *poolRoll, loads []estimate.Load, needs []plan.Need, outcome allocate.Outcome) []sched.Target {
	targets := make([]sched.Target, len(pool.members))
	for i, m := range pool.members {
		s, grant := c.services[m.service], outcome.Grants[i]
		wanted, boosted := s.latest.Service, s.latest.Grant.Boosted
		s.latest = explain.Case{Service: wanted, Pool: pool.Pool, Meter: m.meter, Load: loads[i], Need: needs[i], Grant: grant}
		targets[i] = sched.Target{Domain: m.meter.Domain, Settings: grant.Settings, Service: wanted.Name, Priority: wanted.Priority, Requeue: m.meter.Starved}
		if !grant.Settings.Equal(m.meter.Domain.Settings) {
			targets[i].Reason = s.reasons.Why(s.latest, boosted)
		}
	}
	return targets
}
