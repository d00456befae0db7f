package xenctl

import (
	"context"
	"errors"
	"slices"
	"time"
)

// Host is a machine whose guests' CPU shares can be read and set. Every call has a time limit of
// its own, whatever the context's. A Host is used from one goroutine at a time.
type Host interface {
	// Snapshot reads all pools and domains, in a number of calls that does not grow with them.
	Snapshot(ctx context.Context) (Snapshot, error)
	// Apply gives the domain, as the latest Snapshot described it, the wanted settings and reads
	// them back. It writes only what differs, and lowers VCPUs before it raises others. After an
	// error, some of the settings may have been applied.
	Apply(ctx context.Context, domain Domain, want Settings) error
	// Close releases connections. It changes no settings.
	Close() error
}

var (
	// ErrDomainGone means that the domain no longer exists, or that its id now names another.
	ErrDomainGone = errors.New("the domain is gone")
	// ErrNotApplied means that the host accepted a write but reads back something else.
	ErrNotApplied = errors.New("the host did not keep the settings")
)

// Snapshot is the state of a host at one moment.
type Snapshot struct {
	Pools   []Pool
	Domains []Domain
}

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
	// CFS is Linux bandwidth control, for cgroups and KVM guests.
	CFS Scheduler = "cfs"
)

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
}

// VCPU is what can be observed of a virtual CPU.
type VCPU struct {
	Online bool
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
