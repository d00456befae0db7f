// Package daemon is the loop around the controller: it gathers each interval's observation, hands
// the orders to the actuator and says what came of them.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/rtdstune/rtdstune/internal/actuate"
	"github.com/rtdstune/rtdstune/internal/control"
	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// leastWriteTime is how long writes may go on in an interval, if the interval is shorter.
const leastWriteTime = 5 * time.Second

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
	settings   config.Settings
	controller *control.Controller
	actuator   *actuate.Actuator
	// effects are those of the last interval's orders, and unseen those that no glance has reported yet.
	effects, unseen map[string]sched.Effect

	// services are by name.
	services map[string]*serviceRecord
	notices  notices
	adviser  adviser
	pacer    pacer
	// remembered is when what has been learned was last saved.
	remembered time.Time

	latest atomic.Pointer[status.Status]
}

// New takes the lock and opens the host and the sources. It changes nothing on the host.
func New(settings config.Settings, options Options) (*Daemon, error) {
	d := &Daemon{
		Options: options, settings: settings, controller: control.New(settings.Tuner),
		notices: notices{log: options.Log}, adviser: adviser{log: options.Log}, pacer: pacer{world: options.World},
	}
	d.controller.RestWith(d.rest)
	var err error
	if d.actuator, err = newActuator(settings.Base, options); err != nil {
		return nil, err
	}
	if err := d.adopt(settings); err != nil {
		d.Close()
		return nil, err
	}
	d.recall()
	d.latest.Store(&status.Status{
		Version: d.Version, Driver: string(settings.Host.Driver), DryRun: d.DryRun, Updated: d.actuator.Started,
		Services: []status.Service{}, Pools: []status.Pool{},
	})
	return d, nil
}

// Status returns the state after the latest interval.
func (d *Daemon) Status() *status.Status { return d.latest.Load() }

// Step runs one interval. It returns an error only if the host could not be read.
func (d *Daemon) Step(ctx context.Context) error {
	start := d.World.Now()
	host, originals, err := d.actuator.Observe(ctx)
	observed := control.Observation{Now: d.World.Now().Sub(d.actuator.Started), Host: host, Effects: d.effects, Originals: originals}
	// The sources come second. Asking one wakes its guest, and an idle guest would then seem to be left waiting.
	observed.Readings = d.poll(ctx)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	next := *d.Status()
	if err != nil {
		next.HostError = err.Error()
		next.HostErrors++
	} else {
		d.pacer.begin(d.settings.Tuner.Interval)
		decision := d.controller.Step(observed)
		d.effects = d.actuator.Apply(ctx, decision.Orders, max(d.settings.Tuner.Interval, leastWriteTime))
		d.unseen = d.effects
		report := decision.Explain(d.effects)
		d.noteChanges(ctx, decision.Orders)
		d.describe(&next, report)
		next.Advice = d.adviser.observe(observed.Now, host, report)
	}
	if start.Sub(d.remembered) >= rememberEvery {
		d.remember()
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
		return errors.New("host (apart from dom0_reserve, lend and background_floor), listen, state_dir and log change only with a restart")
	}
	if err := d.actuator.Follow(settings.Domains()); err != nil {
		return err
	}
	if err := d.openSources(settings); err != nil {
		return errors.Join(err, d.actuator.Follow(d.settings.Domains()))
	}
	d.settings = settings
	d.controller.Reconfigure(settings.Tuner)
	d.adviser.configure(settings.Advice)
	return nil
}

// Restore undoes every change to the host.
func (d *Daemon) Restore(ctx context.Context) error {
	outcomes, err := d.actuator.Restore(ctx)
	if d.logRestores(outcomes); err != nil {
		return fmt.Errorf("%w\nthe journal keeps the original settings: run 'rtdstune restore'", err)
	}
	return nil
}

// Close releases the sources, the host and the lock. It restores nothing.
func (d *Daemon) Close() {
	for _, record := range d.services {
		record.poller.close()
	}
	d.actuator.Close()
}
