// Package simhost is a Xen host with one RTDS pool, in virtual time: global EDF over several CPUs,
// with hard affinity and extratime, and guests that serve requests.
package simhost

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/xenctl"
)

// PoolName is the name of the host's one pool.
const PoolName = "Pool-0"

// xlTimeStep is how coarsely xl prints CPU time.
const xlTimeStep = 100 * time.Millisecond

var limits = xenctl.Limits{
	MinPeriod: 10 * time.Microsecond, MaxPeriod: time.Minute,
	MinBudget: 10 * time.Microsecond, Step: time.Microsecond,
	Reserves: true, Pins: true,
}

// Host is a xenctl.Host whose clock moves only in RunUntil.
type Host struct {
	// Exact gives CPU times as hypercalls do. Otherwise they are rounded as xl prints them.
	Exact bool

	cpus    []int
	now     time.Duration
	guests  []*Guest
	lastID  int
	refills refillQueue

	// ready and onCPU are the scheduler's scratch space.
	ready []*vcpu
	onCPU []*vcpu
}

// New returns a host with no guests and at most 64 CPUs.
func New(cpus int) *Host {
	host := &Host{onCPU: make([]*vcpu, cpus)}
	for cpu := range cpus {
		host.cpus = append(host.cpus, cpu)
	}
	return host
}

// Now is the virtual time since the host was made.
func (h *Host) Now() time.Duration { return h.now }

// Snapshot implements xenctl.Host.
func (h *Host) Snapshot(ctx context.Context) (xenctl.Snapshot, error) {
	snapshot := xenctl.Snapshot{Pools: []xenctl.Pool{{Name: PoolName, Scheduler: xenctl.RTDS, CPUs: h.cpus, Limits: limits}}}
	step := xlTimeStep
	if h.Exact {
		step = time.Nanosecond
	}
	for _, guest := range h.guests {
		domain := xenctl.Domain{
			ID: guest.id, UUID: guest.uuid, Name: guest.spec.Name, Pool: PoolName, Control: guest.spec.Control,
			Running: true, Settings: guest.Settings(), CPUTimeStep: step,
		}
		for _, v := range guest.vcpus {
			domain.VCPUs = append(domain.VCPUs, xenctl.VCPU{
				Online: true, Waiting: v.hasWork() && !slices.Contains(h.onCPU, v), CPUTime: v.cpuTime.Round(step),
			})
		}
		snapshot.Domains = append(snapshot.Domains, domain)
	}
	return snapshot, ctx.Err()
}

// CPUTimes implements sched.Sampler.
func (h *Host) CPUTimes(context.Context) (map[string]time.Duration, error) {
	if !h.Exact {
		return nil, errors.ErrUnsupported
	}
	times := make(map[string]time.Duration, len(h.guests))
	for _, guest := range h.guests {
		times[guest.uuid] = guest.Usage().CPUTime
	}
	return times, nil
}

// Apply implements xenctl.Host.
func (h *Host) Apply(ctx context.Context, domain xenctl.Domain, want xenctl.Settings) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if guest := h.find(domain); guest != nil {
		return guest.Set(want)
	}
	return xenctl.ErrDomainGone
}

func (h *Host) find(domain xenctl.Domain) *Guest {
	for _, guest := range h.guests {
		if guest.id == domain.ID && guest.uuid == domain.UUID {
			return guest
		}
	}
	return nil
}

// Close implements xenctl.Host.
func (h *Host) Close() error { return nil }

// Settings returns the guest's scheduling parameters.
func (g *Guest) Settings() xenctl.Settings {
	settings := xenctl.Settings{VCPUs: make([]xenctl.VCPUSettings, len(g.vcpus))}
	for i, v := range g.vcpus {
		settings.VCPUs[i] = v.settings
		settings.VCPUs[i].Affinity = slices.Clone(v.settings.Affinity)
	}
	return settings
}

// Set changes the guest's scheduling parameters. As in Xen, a new budget and period take effect
// at the next refill.
func (g *Guest) Set(want xenctl.Settings) error {
	if len(want.VCPUs) != len(g.vcpus) {
		return fmt.Errorf("settings for %d VCPUs, but the domain has %d", len(want.VCPUs), len(g.vcpus))
	}
	if want.Weight != 0 {
		return errors.New("RTDS has no weights")
	}
	for i, settings := range want.VCPUs {
		if settings.Budget < limits.MinBudget || settings.Budget > settings.Period || settings.Period > limits.MaxPeriod ||
			settings.Budget%limits.Step != 0 || settings.Period%limits.Step != 0 {
			return fmt.Errorf("VCPU %d: RTDS cannot give %v of every %v", i, settings.Budget, settings.Period)
		}
		for _, cpu := range settings.Affinity {
			if !slices.Contains(g.host.cpus, cpu) {
				return fmt.Errorf("VCPU %d: the pool has no CPU %d", i, cpu)
			}
		}
	}
	for i, v := range g.vcpus {
		if !v.awake {
			v.refill(g.host.now)
		}
		v.settings = want.VCPUs[i]
		v.settings.Affinity = slices.Clone(v.settings.Affinity)
		if len(v.settings.Affinity) == len(g.host.cpus) {
			v.settings.Affinity = nil
		}
	}
	return nil
}
