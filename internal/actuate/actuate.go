// Package actuate is the only owner of the host and the journal. It turns the controller's orders
// into writes in a safe sequence, journals each before it is made, and reports what took effect.
package actuate

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/actuate/journal"
	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/xenctl"
)

// An absent domain's entry is kept for keepGone, or for keepAway if it may come back with our
// settings on it: a saved guest can lie on a disk for months.
const (
	keepGone = time.Hour
	keepAway = 365 * 24 * time.Hour
)

// Options say what an Actuator works on.
type Options struct {
	Driver journal.Driver
	// OpenHost is told the domains, for drivers that cannot discover them.
	OpenHost func(driver journal.Driver, domains []string) (xenctl.Host, error)
	// Journal is nil in a dry run, which writes nothing. The Actuator closes it.
	Journal *journal.Journal
	Now     func() time.Time
	// Started is the zero of the observations' clock.
	Started time.Time
	Log     *slog.Logger
	// Progress, if set, is called before each write.
	Progress func()
}

// Actuator reads and changes one host. It is used from one goroutine at a time.
type Actuator struct {
	Options
	host xenctl.Host
	// known holds, by UUID, what writes have left since the host was last observed, so that a
	// target may describe its domain as it was then.
	known map[string]knowledge
	// failing holds, by UUID, the domains whose last write failed.
	failing map[string]failure
}

type failure struct {
	// hung is true if a write used up the time for writing. The domain then goes last.
	hung bool
	// clean is true if a write was seen to change nothing. The host is then not read again after each one.
	clean bool
}

type knowledge struct {
	settings sched.Settings
	// doubt is the error of a write whose outcome could not be read.
	doubt error
}

// New returns an actuator with no host yet: call Follow.
func New(options Options) *Actuator {
	return &Actuator{Options: options, known: map[string]knowledge{}, failing: map[string]failure{}}
}

// Follow opens the host for these domains, and for those in the journal, which may await a restore.
func (a *Actuator) Follow(domains []string) error {
	if a.host != nil && a.Driver.Name != cgroupDriver {
		return nil // It finds its domains by itself.
	}
	// A group goes by the first name that it is given, so the settings come first. Its UUID is its path.
	domains = slices.Clone(domains)
	for _, entry := range a.entries() {
		domains = append(domains, entry.UUID)
	}
	host, err := a.OpenHost(a.Driver, domains)
	if err != nil {
		return err
	}
	if a.host != nil {
		a.host.Close()
	}
	a.host = host
	return nil
}

// entries returns those of the journal's entries that this host's driver can reach.
func (a *Actuator) entries() []journal.Entry {
	if a.Journal == nil {
		return nil
	}
	return slices.DeleteFunc(a.Journal.Entries(), func(e journal.Entry) bool { return !sameHost(driverOf(e, a.Driver), a.Driver) })
}

// Observe reads the host. The originals are, by UUID, each journalled domain's present settings
// with only our own changes undone.
func (a *Actuator) Observe(ctx context.Context) (host sched.Snapshot, originals map[string]sched.Settings, err error) {
	if host, err = a.host.Snapshot(ctx); err != nil || a.Journal == nil {
		return host, nil, err
	}
	clear(a.known)
	domains, originals := byUUID(host), map[string]sched.Settings{}
	for uuid, domain := range domains {
		if original, found := a.Journal.Original(domain, host); found && len(original.VCPUs) > 0 && !unreadable(domain, host) {
			originals[uuid] = original
		}
	}
	for uuid := range a.failing {
		if _, present := domains[uuid]; !present {
			delete(a.failing, uuid)
		}
	}
	if err := a.noteAbsences(domains); err != nil {
		a.Log.Debug("the journal's absent domains could not be brought up to date", "cause", err)
	}
	return host, originals, nil
}

// noteAbsences dates the entries of domains that have gone, and forgets those long gone.
func (a *Actuator) noteAbsences(domains map[string]sched.Domain) error {
	away := map[string]time.Time{}
	var expired []string
	for _, entry := range a.entries() {
		_, present := domains[entry.UUID]
		keep := keepGone
		if travels(entry) {
			keep = keepAway
		}
		switch dated := !entry.AwaySince.IsZero(); {
		case present && dated:
			away[entry.UUID] = time.Time{}
		case !present && !dated:
			away[entry.UUID] = a.Now()
		case !present && a.Now().Sub(entry.AwaySince) > keep:
			expired = append(expired, entry.UUID)
		}
	}
	return errors.Join(a.Journal.SetAway(away), a.Journal.Forget(expired))
}

// travels reports whether a saved or migrated guest takes these settings with it. RTDS forgets
// them, and a cgroup that is removed never comes back.
func travels(e journal.Entry) bool {
	return e.Scheduler != sched.RTDS && driverOf(e, journal.Driver{}).Name != cgroupDriver
}

// unreadable reports whether the settings that the snapshot shows for a domain are not its real ones.
func unreadable(domain sched.Domain, host sched.Snapshot) bool {
	pool, _ := host.Pool(domain.Pool)
	return pool.Scheduler == sched.CFS && pool.Limits == sched.Limits{}
}

// byUUID leaves out Domain-0. Of a guest and the successor that is being built for it, it takes the one that runs.
func byUUID(host sched.Snapshot) map[string]sched.Domain {
	domains := make(map[string]sched.Domain, len(host.Domains))
	for _, domain := range host.Domains {
		if !domain.Control && !domains[domain.UUID].Running {
			domains[domain.UUID] = domain
		}
	}
	return domains
}

// Changes signals that a guest came or went. It is nil where the driver cannot tell.
func (a *Actuator) Changes() <-chan struct{} {
	if watcher, ok := a.host.(xenctl.Watcher); ok {
		return watcher.Changes()
	}
	return nil
}

// CPUTimes returns each domain's CPU time by UUID, or errors.ErrUnsupported where that is not cheap.
func (a *Actuator) CPUTimes(ctx context.Context) (map[string]time.Duration, error) {
	if sampler, ok := a.host.(sched.Sampler); ok {
		return sampler.CPUTimes(ctx)
	}
	return nil, errors.ErrUnsupported
}

// Close releases the host and the journal. It restores nothing.
func (a *Actuator) Close() {
	if a.host != nil {
		a.host.Close()
	}
	if a.Journal != nil {
		a.Journal.Close()
	}
}
