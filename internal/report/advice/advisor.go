// Package advice runs the capacity models on what the daemon measures. It has no I/O, no clock and
// no goroutines.
//
// The control loop calls Advisor.Observe every interval, which is cheap. Now and then it takes a
// State and hands it to another goroutine, where State.Advise may take a second or two.
package advice

import (
	"math"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/xenctl"
)

// Observation is what one interval of the control loop saw.
type Observation struct {
	// Elapsed is the time since any fixed moment, on a monotonic clock. It is not the interval.
	Elapsed time.Duration
	// Snapshot without pools or domains is taken for a failed read, and is ignored.
	Snapshot xenctl.Snapshot
	Pools    []PoolUse
	Services []Service
	// Needs holds, by UUID, the CPUs that tuned domains are guaranteed. What they have beyond is only lent.
	Needs map[string]float64
}

// PoolUse is how much of a pool is spoken for, in CPUs.
type PoolUse struct {
	Name               string
	Reserved, LeftOver float64
}

// Service is one tuned service.
type Service struct {
	Name string
	// SharedQueue is true if any of its VCPUs can take any request.
	SharedQueue bool
	VCPUs       int
	// Rate is in requests a second. An interval with no Demand counts as not measured.
	Rate       float64
	Demand     time.Duration // mean CPU time for a request
	Objectives []dsqueue.Objective
	// Priority orders the advice, highest first.
	Priority int
	// UnmetCPUs is what the service needed and did not get.
	UnmetCPUs float64
}

// Advisor keeps running summaries, in memory that grows only with the domains present. It is used
// from one goroutine at a time.
type Advisor struct {
	settings Settings
	started  bool
	elapsed  time.Duration
	services map[string]serviceState
	pools    map[string]poolState
	guests   guestTracker
	unmet    unmetTracker
}

type serviceState struct {
	Service
	rate, work average // work is rate × demand, so that busy intervals weigh more in the demand
}

type poolState struct {
	name     string
	cpus     float64
	leftOver average
}

// New returns an advisor for settings that have passed Validate.
func New(settings Settings) *Advisor { return &Advisor{settings: settings.withDefaults()} }

// Reconfigure changes the settings and keeps what has been measured.
func (a *Advisor) Reconfigure(settings Settings) { a.settings = settings.withDefaults() }

// Observe takes in one interval. It keeps no reference to the observation's slices.
func (a *Advisor) Observe(seen Observation) {
	if len(seen.Snapshot.Pools)+len(seen.Snapshot.Domains) == 0 {
		return
	}
	var step time.Duration
	if a.started {
		step = max(0, seen.Elapsed-a.elapsed)
	}
	a.started, a.elapsed = true, seen.Elapsed
	recent, history := fade(step, a.settings.Smoothing), fade(step, a.settings.Guests.History)

	services := make(map[string]serviceState, len(seen.Services))
	for _, service := range seen.Services {
		state := a.services[service.Name]
		state.Service, state.Objectives = service, slices.Clone(service.Objectives)
		if service.Demand > 0 && plausible(service.Rate) {
			state.rate.add(service.Rate, recent)
			state.work.add(service.Rate*service.Demand.Seconds(), recent)
		}
		services[service.Name] = state
	}
	pools := make(map[string]poolState, len(seen.Pools))
	for _, use := range seen.Pools {
		state := a.pools[use.Name]
		state.name = use.Name
		if leftOver := max(0, use.LeftOver); plausible(leftOver) && plausible(use.Reserved) {
			state.cpus = use.Reserved + leftOver
			state.leftOver.add(leftOver, recent)
		}
		if pool, ok := seen.Snapshot.Pool(use.Name); ok && len(pool.CPUs) > 0 {
			state.cpus = float64(len(pool.CPUs)) // reservations can add up to more than there is
		}
		pools[use.Name] = state
	}
	a.services, a.pools = services, pools
	a.guests.observe(seen.Snapshot.Domains, seen.Needs, step, history)
	a.unmet.observe(seen.Services, step, history)
}

// plausible rejects NaN, infinities and negative values, any of which would poison an average for good.
func plausible(value float64) bool { return value >= 0 && value < 1e12 }

// fade returns the weight left to the past after a step.
func fade(step, halfLife time.Duration) float64 {
	return math.Exp2(-step.Seconds() / halfLife.Seconds())
}

// average is an exponentially weighted mean that gives its first samples their full due.
type average struct{ sum, weight float64 }

func (a *average) add(value, keep float64) {
	a.sum, a.weight = a.sum*keep+value, a.weight*keep+1
}

func (a average) mean() float64 {
	if a.weight == 0 {
		return 0
	}
	return a.sum / a.weight
}
