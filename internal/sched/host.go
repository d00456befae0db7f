// Package sched holds the plain values that describe how a host shares its CPUs. The drivers fill
// them in and the controller reads them, so neither needs to import the other.
package sched

import (
	"slices"
	"time"
)

// Snapshot is the state of a host at one moment.
type Snapshot struct {
	Pools   []Pool
	Domains []Domain
	// Warnings are sentences about the way in which the host is reached.
	Warnings []string
}

// XLWarning begins the warning that a Xen host is not reached by hypercall.
const XLWarning = "Xen is driven through xl"

// Pool returns the pool of that name.
func (s Snapshot) Pool(name string) (Pool, bool) {
	for _, pool := range s.Pools {
		if pool.Name == name {
			return pool, true
		}
	}
	return Pool{}, false
}

// Scheduler names the policy that shares a pool's CPUs.
type Scheduler string

// The schedulers that can be tuned. A pool may report any other name.
const (
	RTDS    Scheduler = "rtds"
	Credit2 Scheduler = "credit2"
	// Credit is Xen's older scheduler, with weights and caps like those of Credit2.
	Credit Scheduler = "credit"
	// CFS is Linux bandwidth control, for cgroups and KVM guests.
	CFS Scheduler = "cfs"
)

// PoolsBudget reports whether all of a domain's VCPUs draw on one budget together.
func (s Scheduler) PoolsBudget() bool { return s == Credit2 || s == Credit }

// Pool is a set of CPUs under one scheduler.
type Pool struct {
	Name      string
	Scheduler Scheduler
	CPUs      []int
	Limits    Limits
	// Notice is empty for an RTDS pool. Otherwise it tells an operator why the pool is not under
	// RTDS, what is lost by that, and how to change it.
	Notice string
}

// Limits says which settings a pool accepts. The zero value means that it cannot be tuned.
type Limits struct {
	MinPeriod, MaxPeriod time.Duration
	MinBudget            time.Duration
	// Step is the resolution of budgets and periods.
	Step time.Duration
	// Reserves is true where a budget is a guarantee for each VCPU and Extratime has a meaning.
	// Elsewhere it is only a cap, the same for all of a domain's VCPUs, and Weight decides
	// under contention.
	Reserves bool
	// Pins is true where Affinity can be set.
	Pins bool
	// DefaultWeight and MaxWeight are zero where the scheduler has no weights.
	DefaultWeight, MaxWeight int
}

// LeastBudget is the smallest budget worth setting: Xen arms no timer less than 50 µs ahead.
func (l Limits) LeastBudget() time.Duration { return max(l.MinBudget, 100*time.Microsecond) }

// BudgetStep is the host's resolution, coarsened to round figures of at most a thousandth of the period.
func (l Limits) BudgetStep(period time.Duration) time.Duration {
	step := max(l.Step, 1)
	for step*10 <= period/1000 {
		step *= 10
	}
	return step
}

// LeastBandwidth is LeastBudget, rounded up to a whole BudgetStep, as a share of the period.
func (l Limits) LeastBandwidth(period time.Duration) float64 {
	step := l.BudgetStep(period)
	return min(1, float64((l.LeastBudget()+step-1).Truncate(step))/float64(period))
}

// Domain is a guest, or a cgroup presented as a guest with one VCPU.
type Domain struct {
	// ID addresses the domain until it reboots or migrates.
	ID int
	// UUID identifies the domain for good.
	UUID string
	Name string
	Pool string
	// Control is true for Domain-0.
	Control bool
	// Running is false while the domain is paused, shutting down or still being built.
	Running bool
	// VCPUs and Settings.VCPUs are both indexed by VCPU number.
	VCPUs    []VCPU
	Settings Settings
	// CPUTimeStep is the resolution of each VCPU's CPUTime.
	CPUTimeStep time.Duration
	// Obstacle is empty, or a sentence that says why the domain cannot be tuned and how to mend that.
	Obstacle string
	// Floor and Ceiling bound the domain's cap where something outside its settings does so, such
	// as the limit of a cgroup within it or around it.
	Floor, Ceiling Bound
}

// CPUTime is the time that all of a domain's VCPUs have run.
func CPUTime(domain Domain) (total time.Duration) {
	for _, vcpu := range domain.VCPUs {
		total += vcpu.CPUTime
	}
	return total
}

// Bound is a limit on a domain's cap. The zero value is none.
type Bound struct {
	CPUs float64
	// Budget is, for a Floor, the least budget whatever the period.
	Budget time.Duration
	// Cause names what sets the limit, such as "the parent group /sys/fs/cgroup/pod".
	Cause string
}

// VCPU is what can be observed of a virtual CPU.
type VCPU struct {
	Online bool
	// Waiting is true if, at the moment of the snapshot, it had work but no CPU. Only Xen shows this.
	Waiting bool
	// CPUTime is the time spent running since the domain got its ID.
	CPUTime time.Duration
}

// Settings is all that a Host can change about a domain.
type Settings struct {
	VCPUs []VCPUSettings
	// Weight is the domain's share under contention, in the scheduler's own unit, or zero where
	// it has no weights.
	Weight int
}

// Equal reports whether both describe the same settings.
func (s Settings) Equal(other Settings) bool {
	return s.Weight == other.Weight && slices.EqualFunc(s.VCPUs, other.VCPUs, VCPUSettings.Equal)
}

// Bandwidth is the number of CPUs that the budgets stand for.
func (s Settings) Bandwidth() (cpus float64) {
	for _, vcpu := range s.VCPUs {
		cpus += vcpu.Bandwidth()
	}
	return cpus
}

// VCPUSettings lets a VCPU run for Budget in every Period.
type VCPUSettings struct {
	// Budget is zero for a VCPU without a cap, which RTDS does not have.
	Budget, Period time.Duration
	// Extratime lets the VCPU go on past its budget, below every VCPU that has budget left.
	Extratime bool
	// Affinity lists the CPUs that the VCPU may use, in order. Empty means all.
	Affinity []int
}

// Equal reports whether both describe the same settings.
func (v VCPUSettings) Equal(other VCPUSettings) bool {
	return v.Budget == other.Budget && v.Period == other.Period && v.Extratime == other.Extratime &&
		slices.Equal(v.Affinity, other.Affinity)
}

// Bandwidth is the share of one CPU that the budget stands for.
func (v VCPUSettings) Bandwidth() float64 {
	if v.Period <= 0 {
		return 0
	}
	return float64(v.Budget) / float64(v.Period)
}
