// Package explain turns what the other stages found, and what took effect on the host, into states
// and sentences for the operator.
package explain

import (
	"time"

	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/plan"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// State is how a service stands.
type State string

// The states of a service.
const (
	// Holding means that the host gives it the budget that its objectives need.
	Holding State = "holding"
	// Learning means that too few requests have been seen, so its settings are left alone.
	Learning State = "learning"
	// Saturated means that it used its whole budget and is being given more.
	Saturated State = "saturated"
	// Unmeasured means that its figures are missing or absurd, so its need is not lowered.
	Unmeasured State = "unmeasured"
	// Short means that the pool, a ceiling or a failed write leaves it less than it needs.
	Short State = "short"
	// Infeasible means that no budget can meet its objectives.
	Infeasible State = "infeasible"
	// Spinning means that it burns all that it is given, whatever its load.
	Spinning State = "spinning"
	// Absent means that its domain is not running on this host.
	Absent State = "absent"
	// Untunable means that its domain's settings cannot, or must not, be changed.
	Untunable State = "untunable"
)

// States lists every State.
var States = []State{Holding, Learning, Saturated, Unmeasured, Short, Infeasible, Spinning, Absent, Untunable}

// Report explains one interval.
type Report struct {
	Services []Service
	Pools    []Pool
	// Warnings are about domains that are listed as background, or should be.
	Warnings []string
}

// Service explains one service.
type Service struct {
	Service spec.Service
	State   State
	// Detail is a sentence for the operator about the state. Holding seldom has one.
	Detail string
	// Domain has the settings that took effect, and is zero for an absent one.
	Domain sched.Domain
	// VCPUs counts those online, or a cgroup's threads.
	VCPUs int

	// Rate is the forecast in requests a second, and PlannedRate has the margin in it.
	Rate, PlannedRate float64
	// Trend is the change of Rate in a second.
	Trend float64
	// Dispersion is the index of dispersion of an interval's count about its forecast.
	Dispersion float64
	// Demand is CPU time a request, and IdleCPU the CPUs used besides.
	Demand  time.Duration
	IdleCPU float64
	// Correction is the factor by which measured latency has raised the model's answer.
	Correction float64
	// These are in CPUs. Reserved is the budget on the host, or the share of the pool behind the weight
	// where there is no cap. Unmet is the part of the need that the pool could not give.
	Used, Needed, Reserved, Unmet float64
	// Latency is the recent measured distribution, if the source has one. Records are by objective.
	Latency measure.Histogram
	Records []estimate.Record
	// Model is the queue on the busiest VCPU. A plan.Forecaster solves it.
	Model plan.Model
}

// Pool is the account of one pool, in CPUs.
type Pool struct {
	Pool sched.Pool
	// Tuned is reserved for services, and Others for Domain-0 and all other guests.
	Tuned, Others float64
	Used          float64
	// Needed is what the services need, and Unmet the part of that which the pool could not give.
	Needed, Unmet float64
	// Free is what is left after all needs.
	Free float64
}
