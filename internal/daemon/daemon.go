// Package daemon is the loop around the tuner: it reads the host and the sources, keeps the
// journal, carries out the writes and says what it did.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/rtdstune/rtdstune/internal/config"
	"github.com/rtdstune/rtdstune/internal/journal"
	"github.com/rtdstune/rtdstune/internal/status"
	"github.com/rtdstune/rtdstune/internal/tuner"
	"github.com/rtdstune/rtdstune/xenctl"
)

// Options are the choices made on the command line.
type Options struct {
	World   World
	DryRun  bool
	Version string
	Log     *slog.Logger
	// Progress, if set, is called between the slow parts of a Step.
	Progress func()
}

// Daemon holds a host's objectives. Only Status may be called from another goroutine.
type Daemon struct {
	Options
	settings config.Settings
	host     xenctl.Host
	// journal is nil in a dry run.
	journal *journal.Journal
	tuner   *tuner.Tuner
	started time.Time

	// services are by name.
	services map[string]*serviceRecord
	// absences counts, by UUID, the intervals for which a journalled domain has been gone.
	absences map[string]int
	// writtenAt holds, by UUID, when the last interval's writes were done.
	writtenAt map[string]time.Duration
	notices   notices
	adviser   adviser

	latest atomic.Pointer[status.Status]
}

// New takes the lock and opens the host and the sources. It changes nothing on the host.
func New(settings config.Settings, options Options) (_ *Daemon, err error) {
	d := &Daemon{
		Options: options, settings: settings, tuner: tuner.New(settings.Tuner), started: options.World.Now(),
		notices: notices{log: options.Log},
	}
	defer func() {
		if err != nil {
			d.Close()
		}
	}()
	if !d.DryRun {
		if d.journal, err = journal.Open(settings.StateDir); err != nil {
			return nil, err
		}
		if d.journal.Damage != nil {
			d.Log.Warn("the journal was read from its second copy", "cause", d.journal.Damage)
		}
	}
	if d.host, err = d.openHost(settings); err != nil {
		return nil, err
	}
	if err := d.openSources(settings); err != nil {
		return nil, err
	}
	d.adviser.configure(settings.Advice)
	d.latest.Store(&status.Status{
		Version: d.Version, Driver: string(settings.Host.Driver), DryRun: d.DryRun, Updated: d.started,
		Services: []status.Service{}, Pools: []status.Pool{},
	})
	return d, nil
}

// openHost includes the journal's domains, which may have left the settings and await a restore.
func (d *Daemon) openHost(settings config.Settings) (xenctl.Host, error) {
	domains := settings.Domains()
	if d.journal != nil {
		domains = append(domains, journalledNames(d.journal)...)
	}
	slices.Sort(domains)
	return d.World.OpenHost(settings.Host, slices.Compact(domains))
}

// Status returns the state after the latest interval.
func (d *Daemon) Status() *status.Status { return d.latest.Load() }

// Step runs one interval. It returns an error only if the host could not be read.
func (d *Daemon) Step(ctx context.Context) error {
	start := d.World.Now()
	collect := d.startPolls(ctx)
	snapshot, err := d.host.Snapshot(ctx)
	observed := tuner.Observation{Now: d.World.Now().Sub(d.started), Host: snapshot, Readings: collect()}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	next := *d.Status()
	if err != nil {
		next.HostError = err.Error()
		next.HostErrors++
	} else {
		observed.Originals, observed.WrittenAt = d.originals(snapshot), d.writtenAt
		decision := d.tuner.Step(observed)
		d.carryOut(ctx, snapshot, decision)
		d.release(ctx, snapshot, decision.Managed)
		d.describe(&next, decision)
		next.Advice = d.adviser.observe(observed.Now, snapshot, decision)
	}
	next.Intervals++
	next.Updated, next.IntervalSeconds = d.World.Now(), d.settings.Tuner.Interval.Seconds()
	next.StepSeconds = next.Updated.Sub(start).Seconds()
	d.latest.Store(&next)
	if err == nil || next.Intervals > 1 {
		d.notices.announce(&next)
	}
	return err
}

func (d *Daemon) originals(snapshot xenctl.Snapshot) map[string]xenctl.Settings {
	if d.journal == nil || !d.settings.Host.Pin {
		return nil
	}
	originals := map[string]xenctl.Settings{}
	for _, domain := range snapshot.Domains {
		if settings, found := original(d.journal, snapshot, domain); found {
			originals[domain.UUID] = settings
		}
	}
	return originals
}

// Reload switches to the settings that load returns. If they are refused, the old ones run on.
func (d *Daemon) Reload(load func() (config.Settings, error)) {
	settings, err := load()
	if err == nil {
		err = d.adopt(settings)
	}
	next := *d.Status()
	if next.ReloadError = ""; err != nil {
		next.ReloadError = err.Error()
		d.Log.Error("new settings refused; the old ones stay", "cause", err)
	} else {
		d.Log.Info("settings reloaded", "services", len(settings.Tuner.Services))
	}
	d.latest.Store(&next)
}

func (d *Daemon) adopt(settings config.Settings) error {
	if settings.Base != d.settings.Base || settings.Log != d.settings.Log {
		return errors.New("host (apart from dom0_reserve), listen, state_dir and log change only with a restart")
	}
	host := d.host
	if settings.Host.Driver == config.Cgroup {
		var err error
		if host, err = d.openHost(settings); err != nil {
			return err
		}
		d.host.Close()
	}
	d.host = host
	if err := d.openSources(settings); err != nil {
		return err
	}
	d.settings = settings
	d.tuner.Reconfigure(settings.Tuner)
	d.adviser.configure(settings.Advice)
	return nil
}

// Restore puts back the settings of every domain that was changed.
func (d *Daemon) Restore(ctx context.Context) error {
	if d.journal == nil {
		return nil
	}
	outcomes, err := restoreAll(ctx, d.host, d.journal)
	logRestores(d.Log, outcomes)
	if err != nil {
		return fmt.Errorf("%w\nthe journal keeps the original settings: run 'rtdstune restore'", err)
	}
	return nil
}

// Close releases the sources, the host and the lock. It restores nothing.
func (d *Daemon) Close() {
	for _, record := range d.services {
		record.poller.close()
	}
	if d.host != nil {
		d.host.Close()
	}
	if d.journal != nil {
		d.journal.Close()
	}
}
