package actuate

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/rtdstune/rtdstune/internal/actuate/journal"
	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/xenctl"
)

// The drivers' names, as the settings and the journal have them.
const (
	xlDriver      = "xl"
	libvirtDriver = "libvirt"
	cgroupDriver  = "cgroup"
)

// Restored says what became of one journalled domain.
type Restored struct {
	Name string
	// Settings are those that it has been left with. They are zero if it is not on the host.
	Settings sched.Settings
	// Awaited is true if it is away with our settings on it, so that its entry is kept.
	Awaited bool
	Err     error
}

// driverOf returns an entry's driver. Version 1 did not record it, so there it is the one in the
// settings if that can have made the entry, and otherwise the one that the entry looks like.
func driverOf(e journal.Entry, configured journal.Driver) journal.Driver {
	guess := xlDriver
	switch {
	case e.Driver.Name != "":
		return e.Driver
	case filepath.IsAbs(e.UUID):
		guess = cgroupDriver
	case e.Scheduler == sched.CFS || configured.Name == libvirtDriver:
		guess = libvirtDriver
	}
	if guess == configured.Name {
		return configured
	}
	return journal.Driver{Name: guess}
}

// sameHost reports whether two drivers see the same domains, wherever their xl is.
func sameHost(a, b journal.Driver) bool { return a.Name == b.Name && a.URI == b.URI }

// Restore undoes our changes to every journalled domain, and forgets those that are done with.
func (a *Actuator) Restore(ctx context.Context) ([]Restored, error) {
	outcomes, err := a.restoreOwn(ctx)
	others, othersErr := a.RestoreOthers(ctx)
	return append(outcomes, others...), errors.Join(err, othersErr)
}

// RestoreOthers is Restore for the domains that the open host does not reach, each through the
// driver that its entry names. Before Follow, that is all of them.
func (a *Actuator) RestoreOthers(ctx context.Context) (outcomes []Restored, failures error) {
	if a.Journal == nil {
		return nil, nil
	}
	var done []journal.Driver
	if a.host != nil {
		done = append(done, a.Driver)
	}
	for _, entry := range a.Journal.Entries() {
		options := a.Options
		options.Driver = driverOf(entry, a.Driver)
		if slices.ContainsFunc(done, func(d journal.Driver) bool { return sameHost(d, options.Driver) }) {
			continue
		}
		done = append(done, options.Driver)
		other := New(options)
		if err := other.Follow(nil); err != nil {
			failures = errors.Join(failures, err)
			continue
		}
		restored, err := other.restoreOwn(ctx)
		other.host.Close()
		outcomes, failures = append(outcomes, restored...), errors.Join(failures, err)
	}
	return outcomes, failures
}

func (a *Actuator) restoreOwn(ctx context.Context) (outcomes []Restored, failures error) {
	if len(a.entries()) == 0 || a.host == nil {
		return nil, nil
	}
	host, originals, err := a.Observe(ctx)
	if err != nil {
		return nil, err
	}
	domains := byUUID(host)
	b := a.newBatch(ctx, releaseOrders(host, domains, originals))
	b.record()
	for _, pool := range b.pools {
		pool.rearrange()
	}
	b.switchOnExtratime() // The pool has most room at this point.
	b.raise()
	b.readBack()
	effects := b.effects()

	var done []string
	for _, entry := range a.entries() {
		domain, present := domains[entry.UUID]
		outcome := Restored{Name: entry.Name, Settings: originals[entry.UUID], Err: effects[entry.UUID].Err}
		switch {
		case !present || len(domain.Settings.VCPUs) == 0 || errors.Is(outcome.Err, xenctl.ErrDomainGone):
			outcome = Restored{Name: entry.Name, Awaited: travels(entry)}
		case unreadable(domain, host):
			pool, _ := host.Pool(domain.Pool)
			outcome.Err = errors.New(pool.Notice)
		}
		if outcomes = append(outcomes, outcome); outcome.Err != nil {
			failures = errors.Join(failures, fmt.Errorf("restore %q: %w", entry.Name, outcome.Err))
		} else if !outcome.Awaited {
			done = append(done, entry.UUID)
		}
	}
	return outcomes, errors.Join(failures, a.Journal.Forget(done))
}

// releaseOrders asks for the originals in every pool.
func releaseOrders(host sched.Snapshot, domains map[string]sched.Domain, originals map[string]sched.Settings) []sched.Order {
	orders, index := make([]sched.Order, len(host.Pools)), map[string]int{}
	for i, pool := range host.Pools {
		orders[i].Pool, index[pool.Name] = pool, i
	}
	for _, domain := range host.Domains {
		i, pooled := index[domain.Pool]
		target := sched.Target{Domain: domain, Settings: originals[domain.UUID], Release: true}
		switch {
		case !pooled:
		case len(target.Settings.VCPUs) > 0 && domains[domain.UUID].ID == domain.ID:
			orders[i].Targets = append(orders[i].Targets, target)
		default:
			orders[i].Others = append(orders[i].Others, (&job{Target: target}).reservations(domain.Settings)...)
		}
	}
	return orders
}
