// Package fit answers whether a host can take one more service. It rebuilds each pool from the
// daemon's status, adds the service, and has the controller's own stages plan and share it out.
package fit

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/control/plan"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// Newcomer is a service that is not running yet, and its steady traffic.
type Newcomer struct {
	Service spec.Service
	// Rate is in requests a second, and Demand is the CPU time of one.
	Rate   float64
	Demand time.Duration
	// VCPUs share its requests evenly.
	VCPUs int
}

// Verdict is the answer for one pool. Its JSON fields are promised for good.
type Verdict struct {
	Host      string `json:"host"`
	Pool      string `json:"pool"`
	Scheduler string `json:"scheduler"`
	// Fits is true if the newcomer would hold, and so would every service that holds without it.
	Fits bool `json:"fits"`
	// FreeCPUs are left after all needs, before the newcomer comes and after.
	FreeCPUsBefore float64  `json:"free_cpus_before"`
	FreeCPUs       float64  `json:"free_cpus"`
	Newcomer       Standing `json:"newcomer"`
	Services       []Effect `json:"services"`
}

// Standing is how a service stands, or would stand. Headrooms are nil where they are unknown.
type Standing struct {
	State             explain.State `json:"state"`
	Detail            string        `json:"detail,omitempty"`
	NeededCPUs        float64       `json:"needed_cpus"`
	Headroom          *float64      `json:"headroom,omitempty"`
	ClaimableHeadroom *float64      `json:"claimable_headroom,omitempty"`
}

// Effect is what the newcomer does to a service that is there already.
type Effect struct {
	Name     string   `json:"name"`
	Priority int      `json:"priority"`
	Before   Standing `json:"before"`
	After    Standing `json:"after"`
}

// Displaced reports whether the service holds only without the newcomer.
func (e Effect) Displaced() bool {
	return e.Before.State == explain.Holding && e.After.State != explain.Holding
}

// Judge returns a verdict for each pool that can be tuned, the best first. Hosts are by name.
func Judge(hosts map[string]status.Status, newcomer Newcomer) []Verdict {
	verdicts := []Verdict{}
	for name, host := range hosts {
		for _, pool := range host.Pools {
			if _, tunable := limitsOf[sched.Scheduler(pool.Scheduler)]; tunable && pool.CPUs > 0 {
				verdict := judgePool(host, pool, newcomer)
				verdict.Host = name
				verdicts = append(verdicts, verdict)
			}
		}
	}
	slices.SortFunc(verdicts, func(a, b Verdict) int {
		return cmp.Or(cmp.Compare(a.troubles(), b.troubles()), cmp.Compare(b.LeastHeadroom(), a.LeastHeadroom()),
			cmp.Compare(b.FreeCPUs, a.FreeCPUs), cmp.Compare(a.Host, b.Host), cmp.Compare(a.Pool, b.Pool))
	})
	return verdicts
}

func judgePool(host status.Status, pool status.Pool, newcomer Newcomer) Verdict {
	stage, reported := rebuild(host, pool)
	before, _ := stage.settle()
	stage.admit(newcomer)
	after, free := stage.settle()
	verdict := Verdict{
		Pool: pool.Name, Scheduler: pool.Scheduler, FreeCPUsBefore: pool.FreeCPUs, FreeCPUs: free,
		Newcomer: after[len(reported)], Services: []Effect{},
	}
	for i, service := range reported {
		verdict.Services = append(verdict.Services, effectOn(service, before[i], after[i]))
	}
	verdict.Fits = verdict.troubles() == 0
	return verdict
}

// effectOn scales the rebuilt headrooms so that they start from the daemon's own, since the daemon
// knows more of the service than its status tells.
func effectOn(service status.Service, before, after Standing) Effect {
	scale := 1.0
	if service.ClaimableHeadroom != nil && before.ClaimableHeadroom != nil && *before.ClaimableHeadroom > 0 {
		scale = *service.ClaimableHeadroom / *before.ClaimableHeadroom
	}
	scaled := func(reported, rebuilt *float64) *float64 {
		if reported == nil || rebuilt == nil {
			return reported
		}
		return new(min(*reported, scale**rebuilt))
	}
	after.Headroom, after.ClaimableHeadroom = scaled(service.Headroom, after.Headroom), scaled(service.ClaimableHeadroom, after.ClaimableHeadroom)
	if service.State != explain.Holding && after.State == explain.Holding {
		after.State = service.State
	}
	return Effect{
		Name: service.Name, Priority: service.Priority, After: after,
		Before: Standing{State: service.State, NeededCPUs: service.NeededCPUs, Headroom: service.Headroom, ClaimableHeadroom: service.ClaimableHeadroom},
	}
}

// troubles counts the services that stand against the newcomer's coming, itself included.
func (v Verdict) troubles() (count int) {
	if v.Newcomer.State != explain.Holding {
		count++
	}
	for _, effect := range v.Services {
		if effect.Displaced() {
			count++
		}
	}
	return count
}

// LeastHeadroom is the claimable headroom of the service that would have least, to two digits.
func (v Verdict) LeastHeadroom() float64 {
	least := float64(plan.MostHeadroom)
	note := func(s Standing) {
		if s.ClaimableHeadroom != nil {
			least = min(least, *s.ClaimableHeadroom)
		}
	}
	note(v.Newcomer)
	for _, effect := range v.Services {
		note(effect.After)
	}
	return math.Round(10*least) / 10
}

// Alone says how the newcomer would stand under a scheduler, with a CPU for each of its VCPUs.
func Alone(scheduler sched.Scheduler, newcomer Newcomer) Standing {
	stage := newStage(status.Pool{Scheduler: string(scheduler), CPUs: newcomer.VCPUs}, 0)
	stage.admit(newcomer)
	standings, _ := stage.settle()
	return standings[0]
}
