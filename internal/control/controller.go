// Package control is the controller. It estimates each service's load, plans the budget that holds
// its objectives, shares out each pool, and explains what it did.
//
// A Controller is a deterministic state machine. It does no I/O, reads no clock and starts no
// goroutine: Step takes what was observed and returns orders for the caller to carry out. Each stage
// takes plain values, returns new ones, and keeps only its own memory.
package control

import (
	"reflect"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/allocate"
	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/control/plan"
	"github.com/rtdstune/rtdstune/internal/control/reflex"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// Observation is all that the controller learns in one interval.
type Observation struct {
	// Now is on a monotonic clock.
	Now  time.Duration
	Host sched.Snapshot
	// Readings are by service name.
	Readings map[string]estimate.Reading
	// Effects holds, by UUID, what became of the last step's orders.
	Effects map[string]sched.Effect
	// Originals holds, by UUID, the settings of each domain that we have changed, with our changes undone.
	Originals map[string]sched.Settings
}

// Controller holds what has been learned about a host and its services.
type Controller struct {
	config   spec.Config
	params   *spec.Params
	services []*service
	solvers  plan.Solvers
	// allocators are by pool name.
	allocators map[string]*allocate.Allocator
	census     census
	watch      watch
}

// service is each stage's memory of one service, and the values that they last returned.
type service struct {
	estimator *estimate.Estimator
	planner   plan.Planner
	reflex    reflex.Reflex
	reasons   explain.Reasons
	latest    explain.Case
}

// New returns a controller that knows nothing yet.
func New(config spec.Config) *Controller {
	c := &Controller{}
	c.Reconfigure(config)
	return c
}

// RestWith has rest called before each queue is solved, so that the caller can share its CPU.
func (c *Controller) RestWith(rest func()) { c.solvers.Rest = rest }

// Step takes an interval's observation and decides.
func (c *Controller) Step(observed Observation) Decision {
	c.watch.begin(observed.Host)
	observed, c.watch.threads = splitThreads(observed, c.config.Services)
	roll := c.census.take(observed, c.config, c.params)
	decision := Decision{params: c.params, threads: c.watch.threads, warnings: roll.warnings}
	c.excuse(roll)
	c.solvers.NextInterval(len(c.services), c.params)
	allocators := map[string]*allocate.Allocator{}
	for _, pool := range roll.pools {
		if allocators[pool.Name] = c.allocators[pool.Name]; allocators[pool.Name] == nil {
			allocators[pool.Name] = &allocate.Allocator{}
		}
		foreground := pool.foreground()
		crowd := estimate.NewCrowd(pool.Pool, foreground, pool.background)
		loads := c.estimate(pool, crowd, observed.Readings)
		needs := c.plan(pool, loads)
		claims := c.claims(pool, crowd, loads, needs)
		outcome := allocators[pool.Name].Allocate(claims, c.config, c.params)
		c.watch.pools = append(c.watch.pools, &watchedPool{roll: pool, claims: claims})
		decision.add(pool, foreground, outcome, c.conclude(pool, loads, needs, outcome))
	}
	c.allocators = allocators
	decision.cases = make([]explain.Case, len(c.services))
	for i, s := range c.services {
		decision.cases[i] = s.latest
	}
	return decision
}

// Reconfigure changes the objectives. A service whose name and domain stay keeps its measurements.
func (c *Controller) Reconfigure(config spec.Config) {
	known := map[string]*service{}
	for _, s := range c.services {
		known[s.latest.Service.Name] = s
	}
	c.config, c.params, c.services = config, spec.DefaultParams(config.Interval), nil
	c.watch.pools = nil
	c.solvers.Renew()
	for _, wanted := range config.Services {
		s := known[wanted.Name]
		if s == nil || s.latest.Service.Domain != wanted.Domain {
			s = &service{estimator: estimate.New(wanted, c.params)}
		} else if !reflect.DeepEqual(s.latest.Service, wanted) {
			s.reasons.Reloaded()
		}
		s.estimator.Reconfigure(wanted, c.params)
		s.planner.Reconfigure(wanted, c.params, &c.solvers)
		s.latest.Service = wanted
		c.services = append(c.services, s)
	}
}

// Learned returns, by service name, what is worth keeping through a restart.
func (c *Controller) Learned() map[string]estimate.Learned {
	all := map[string]estimate.Learned{}
	for _, s := range c.services {
		if learned, known := s.estimator.Learned(); known {
			all[s.latest.Service.Name] = learned
		}
	}
	return all
}

// Recall takes up what Learned returned. It is for a controller that has not yet stepped.
func (c *Controller) Recall(all map[string]estimate.Learned) {
	for _, s := range c.services {
		s.estimator.Recall(all[s.latest.Service.Name])
	}
}
