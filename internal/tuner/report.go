package tuner

import (
	"time"

	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/xenctl"
)

// State is how a service stands.
type State string

// The states of a service.
const (
	// Holding means that it has the budget that its objectives need.
	Holding State = "holding"
	// Learning means that too few requests have been seen, so its settings are left alone.
	Learning State = "learning"
	// Saturated means that it used its whole budget and is being given more.
	Saturated State = "saturated"
	// Unmeasured means that its figures are missing or absurd, so its budget is not lowered.
	Unmeasured State = "unmeasured"
	// Short means that the pool or its own ceiling leaves it less than it needs.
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

// ServiceReport explains one service after a Step.
type ServiceReport struct {
	Service Service
	State   State
	// Detail is a sentence for the operator about the state. Holding seldom has one.
	Detail string
	// Domain is as observed, and is zero for an absent one.
	Domain xenctl.Domain
	// VCPUs counts those online, or a cgroup's threads.
	VCPUs int
	// Wanted is what the domain will have once the writes are done.
	Wanted xenctl.Settings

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
	// Used, Needed and Unmet, the part of the need that the pool could not give, are in CPUs.
	Used, Needed, Unmet float64
	// Latency is the recent measured distribution, if the source has one.
	Latency measure.Histogram
	// Model is the queue on the busiest VCPU under the wanted settings. It is zero if unknown.
	Model Model
}

// PoolReport is the account of one pool after a Step, in CPUs.
type PoolReport struct {
	Pool xenctl.Pool
	// Tuned is reserved for services, and Others for Domain-0 and all other guests.
	Tuned, Others float64
	Used          float64
	// Unmet is what the services need beyond what they were granted.
	Unmet float64
}

// Decision is the outcome of a Step.
type Decision struct {
	// Writes must be carried out in order, by Apply.
	Writes   []Write
	Services []ServiceReport
	Pools    []PoolReport
	// Managed holds the UUIDs of the domains that the settings name, running or not.
	Managed map[string]bool
	// Warnings are about domains that are listed as background, or should be.
	Warnings []string
}

// Write is one change to one domain.
type Write struct {
	// Domain has the settings that it is expected to have before the write.
	Domain   xenctl.Domain
	Settings xenctl.Settings
	// Service is empty for a background domain.
	Service string
	Reason  string
	// frees is true if later writes count on the room that this one makes, and takes if it needs room.
	frees, takes bool
}

// Apply carries out the writes in order. Once one that makes room has failed, it skips those that
// need room in the same pool, so a failure cannot over-commit it.
func (d Decision) Apply(write func(Write) error) {
	failedDomains, failedPools := map[string]bool{}, map[string]bool{}
	for _, w := range d.Writes {
		skipped := failedDomains[w.Domain.UUID] || w.takes && failedPools[w.Domain.Pool]
		if skipped || write(w) != nil {
			failedDomains[w.Domain.UUID] = true
			failedPools[w.Domain.Pool] = failedPools[w.Domain.Pool] || w.frees
		}
	}
}

// Bandwidth is the number of CPUs that the settings reserve.
func Bandwidth(settings xenctl.Settings) (cpus float64) {
	for _, vcpu := range settings.VCPUs {
		cpus += vcpu.Bandwidth()
	}
	return cpus
}
