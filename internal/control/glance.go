package control

import (
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/allocate"
	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/control/reflex"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// GlanceEvery is how often the controller is best shown the CPU times between its steps.
const GlanceEvery = 100 * time.Millisecond

// Glance is what can be seen of a host cheaply.
type Glance struct {
	// Now is on the clock of the observations.
	Now time.Duration
	// CPUTimes are exact, and by UUID.
	CPUTimes map[string]time.Duration
	// Effects holds, by UUID, what became of the orders since the last glance.
	Effects map[string]sched.Effect
}

// watch is what the controller keeps between steps, to act on glances.
type watch struct {
	// pools are as they were last allocated. There are none until the first step after a change of settings.
	pools   []*watchedPool
	threads threaded
	// settings are those in force, by UUID.
	settings map[string]sched.Settings
	last     Glance
}

type watchedPool struct {
	roll   *poolRoll
	claims allocate.Pool
	// members are worked out at the first glance after a step or a write.
	members []watchedMember
}

// watchedMember is all that a glance needs of a service. On a large host, gathering it anew each time
// would cost more than the rest of the glance.
type watchedMember struct {
	uuid    string
	service *service
	// cpuTime is that of the last glance, if seen is true.
	cpuTime time.Duration
	seen    bool
	// frame lacks the span and the use.
	frame   estimate.Glance
	footing reflex.Footing
	reacts  bool
}

func (w *watch) begin(host sched.Snapshot) {
	w.pools, w.settings = nil, make(map[string]sched.Settings, len(host.Domains))
	for _, domain := range host.Domains {
		w.settings[domain.UUID] = domain.Settings
	}
}

// Glance lets each service's reflex react. It returns orders for just the grants that this changes.
func (c *Controller) Glance(now Glance) (orders []sched.Order) {
	w, before := &c.watch, c.watch.last
	for uuid, effect := range now.Effects {
		if len(effect.Settings.VCPUs) == len(w.settings[uuid].VCPUs) {
			w.settings[uuid] = effect.Settings
		}
	}
	w.last = now
	span := now.Now - before.Now
	for _, pool := range w.pools {
		if pool.members == nil || len(now.Effects) > 0 {
			pool.members = slices.Grow(pool.members[:0], len(pool.roll.members))
			for _, m := range pool.roll.members {
				pool.members = append(pool.members, w.follow(c.services[m.service], m.meter.Domain.UUID, before))
			}
		}
		changed := false
		for i := range pool.members {
			changed = pool.members[i].glance(span, now.CPUTimes, c.params) || changed
		}
		if changed {
			orders = append(orders, c.reallocate(pool)...)
		}
	}
	return orders
}

func (w *watch) follow(s *service, uuid string, last Glance) watchedMember {
	m, latest, settings := watchedMember{uuid: uuid, service: s}, &s.latest, w.threads.split(uuid, w.settings[uuid])
	m.cpuTime, m.seen = last.CPUTimes[uuid]
	g, footing := &m.frame, &m.footing
	g.Period = settings.VCPUs[0].Period
	for i, lane := range latest.Need.Lanes {
		if vcpu := settings.VCPUs[i]; lane.Serves || latest.Need.Provisional {
			g.Budget, footing.Need, footing.Ceiling = g.Budget+vcpu.Bandwidth(), footing.Need+lane.Want, footing.Ceiling+lane.Ceiling
			if g.Reach += vcpu.Bandwidth(); vcpu.Extratime || vcpu.Budget == 0 {
				g.Reach += 1 - vcpu.Bandwidth()
			}
		}
	}
	if g.Reach == 0 {
		g.Reach = float64(len(settings.VCPUs))
	}
	// Without a cap there is nothing to run out of.
	if m.reacts = latest.Load.Known && g.Budget > 0; m.reacts {
		footing.Use, footing.Grain = latest.Load.Use(), latest.Load.Grain()
	}
	return m
}

// glance shows a stretch of CPU time to the estimator and the reflex, and reports whether the boost has changed.
func (m *watchedMember) glance(span time.Duration, cpuTimes map[string]time.Duration, params *spec.Params) bool {
	then, seen := m.cpuTime, m.seen
	m.cpuTime, m.seen = cpuTimes[m.uuid]
	if !seen || m.cpuTime < then || !estimate.PlausibleSpan(span, GlanceEvery) {
		return false
	}
	g := m.frame
	g.Span, g.Use = span, float64(m.cpuTime-then)/float64(span)
	m.service.estimator.Glance(g)
	return m.reacts && m.service.reflex.React(g, m.footing, params)
}

// reallocate shares a pool out again, with the boosts as they now are.
func (c *Controller) reallocate(pool *watchedPool) []sched.Order {
	for i, m := range pool.roll.members {
		claim, s := &pool.claims.Claims[i], c.services[m.service]
		claim.Boost, claim.Previous = s.reflex.Boost(), s.latest.Grant
	}
	outcome := c.allocators[pool.roll.Name].Reallocate(pool.claims, c.config, c.params)
	order := sched.Order{Pool: pool.roll.Pool, Others: slices.Clone(outcome.Counted)}
	keep := func(uuid string) { order.Others = append(order.Others, c.watch.settings[uuid].Reservations()...) }
	for i, m := range pool.roll.members {
		s, grant := c.services[m.service], outcome.Grants[i]
		before := s.latest.Grant
		if s.latest.Grant = grant; grant.Settings.Equal(before.Settings) {
			keep(m.meter.Domain.UUID)
			continue
		}
		target := c.watch.threads.join(sched.Target{
			Domain: m.meter.Domain, Settings: grant.Settings, Service: s.latest.Service.Name, Priority: s.latest.Service.Priority,
			Reason: explain.Reflex(before, grant),
		})
		target.Domain.Settings = c.watch.settings[target.Domain.UUID]
		order.Targets = append(order.Targets, target)
	}
	for _, m := range pool.roll.background {
		keep(m.Domain.UUID)
	}
	for _, m := range pool.roll.released {
		keep(m.meter.Domain.UUID)
	}
	if len(order.Targets) == 0 {
		return nil
	}
	return []sched.Order{order}
}
