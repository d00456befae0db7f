// Package spec says what the controller is asked to do, and with which constants. Every stage reads it.
package spec

import (
	"cmp"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
)

// Config is what the operator asked for.
type Config struct {
	// Interval is the time from one Step to the next.
	Interval time.Duration
	Services []Service
	// Background names the domains that run only on what the services leave.
	Background []string
	// Pin lets the tuner choose one CPU for each tuned VCPU.
	Pin bool
	// ControlReserve is the least number of CPUs kept for Domain-0.
	ControlReserve float64
	// BackgroundFloor is the CPUs in each pool that loans leave to the background domains.
	BackgroundFloor float64
}

// Queueing is how a guest spreads its requests over its VCPUs.
type Queueing string

// The kinds of queueing. They are all the same for a guest with one VCPU.
const (
	// SingleThread is one busy thread, as in Redis, on whichever VCPU the guest puts it.
	SingleThread Queueing = "single"
	// QueuePerVCPU gives each VCPU requests of its own.
	QueuePerVCPU Queueing = "per-vcpu"
	// SharedQueue lets any VCPU take the next request.
	SharedQueue Queueing = "shared"
)

// Extratime says which of a service's VCPUs may run on idle CPU beyond their budgets.
type Extratime int

// The choices of extratime.
const (
	// ExtratimeDefault gives it to a service that borrows and has no ceiling, and wherever a single
	// thread may turn up without a budget of its size.
	ExtratimeDefault Extratime = iota
	ExtratimeNever
	ExtratimeAlways
)

// DefaultMinBandwidth keeps an idle guest able to take interrupts and a login.
const DefaultMinBandwidth = 0.02

// Service is one objective to hold.
type Service struct {
	Name string
	// Domain is the guest's name or UUID.
	Domain     string
	Objectives []dsqueue.Objective
	// Priority decides who gets budget when a pool is short. Higher wins.
	Priority int
	// Period is chosen by the tuner if zero.
	Period    time.Duration
	Queueing  Queueing
	Extratime Extratime
	// Lend lets it have what the pool has left, beyond its need.
	Lend bool
	// Threads is how many CPUs a cgroup serves requests on. Guests have VCPUs instead.
	Threads int
	// MinBandwidth and MaxBandwidth bound each VCPU's share of a CPU.
	MinBandwidth, MaxBandwidth float64
	// Burstiness is the least index of dispersion to plan for.
	Burstiness float64
	// BatchedReplies is true for a server that, like Redis, answers only when it has run all it read.
	BatchedReplies bool

	// Shape, IdleCPU and NetworkDelay come from a calibration profile, and are zero without one.
	Shape        dsqueue.Dist
	IdleCPU      float64
	NetworkDelay time.Duration
}

// AllowedLate is the share of requests that an objective lets be late.
func AllowedLate(objective dsqueue.Objective) float64 { return 1 - objective.Percentile/100 }

// Strictest returns the objective with the highest percentile.
func Strictest(objectives []dsqueue.Objective) dsqueue.Objective {
	return slices.MaxFunc(objectives, func(a, b dsqueue.Objective) int { return cmp.Compare(a.Percentile, b.Percentile) })
}

// LargestTarget is the longest latency among its objectives.
func (s Service) LargestTarget() time.Duration {
	return slices.MaxFunc(s.Objectives, func(a, b dsqueue.Objective) int { return cmp.Compare(a.Latency, b.Latency) }).Latency
}

// TightestTarget is the shortest latency among its objectives.
func (s Service) TightestTarget() time.Duration {
	return slices.MinFunc(s.Objectives, func(a, b dsqueue.Objective) int { return cmp.Compare(a.Latency, b.Latency) }).Latency
}

// Capped reports whether the operator has asked that it be held to a limit.
func (s Service) Capped() bool { return !s.Lend || s.MaxBandwidth < 1 }
