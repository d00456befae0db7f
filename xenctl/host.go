package xenctl

import (
	"context"
	"errors"

	"github.com/rtdstune/rtdstune/internal/sched"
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

type (
	// Snapshot is the state of a host at one moment: its Pools and its Domains.
	Snapshot = sched.Snapshot
	// Pool is a set of CPUs under one Scheduler, with the Limits on what can be set there.
	Pool = sched.Pool
	// Scheduler names the policy that shares a pool's CPUs.
	Scheduler = sched.Scheduler
	// Limits says which settings a pool accepts. The zero value means that it cannot be tuned.
	Limits = sched.Limits
	// Domain is a guest, or a cgroup presented as a guest with one VCPU. Its ID addresses it until
	// it reboots or migrates, and its UUID identifies it for good.
	Domain = sched.Domain
	// VCPU is what can be observed of a virtual CPU: whether it is Online, and its CPUTime.
	VCPU = sched.VCPU
	// Settings is all that a Host can change about a domain: its VCPUs' settings and its Weight.
	Settings = sched.Settings
	// VCPUSettings lets a VCPU run for Budget in every Period on the CPUs in Affinity, and with
	// Extratime on idle CPU beyond that. A Budget of zero means no cap.
	VCPUSettings = sched.VCPUSettings
)

// The schedulers that can be tuned. A pool may report any other name.
const (
	RTDS    = sched.RTDS
	Credit2 = sched.Credit2
	Credit  = sched.Credit
	// CFS is Linux bandwidth control, for cgroups and KVM guests.
	CFS = sched.CFS
)
