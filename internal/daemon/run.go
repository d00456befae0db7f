package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"syscall"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/rtdstune/rtdstune/internal/control"
	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/report/status"
)

// NewLogger returns the logger that the settings ask for.
func NewLogger(w io.Writer, settings config.Log) *slog.Logger {
	options := &slog.HandlerOptions{Level: settings.Level}
	if settings.JSON {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

// TreadLightly sets up the process to take little of Domain-0's CPU: idle threads that look for work,
// and collections of a small heap, cost it more than they save. The environment overrides it.
func TreadLightly() {
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(1)
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(150)
	}
}

// Run tunes the host until ctx ends, and then restores it. On SIGHUP it calls load for new settings.
func Run(ctx context.Context, settings config.Settings, load func() (config.Settings, error), options Options) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	// A log reader that goes away must not end the daemon before it has restored the host.
	brokenPipes := make(chan os.Signal, 1)
	signal.Notify(brokenPipes, syscall.SIGPIPE)
	defer signal.Stop(brokenPipes)

	pulse := newPulse()
	options.Progress = pulse.beat
	d, err := New(settings, options)
	if err != nil {
		return err
	}
	defer d.Close()
	listener, err := net.Listen("tcp", settings.Listen)
	if err != nil {
		return fmt.Errorf("%w; change listen in the settings", err)
	}
	server := status.NewServer(d.Status, func() error { return pulse.check(d.Status()) })
	server.ErrorLog = slog.NewLogLogger(d.Log.Handler(), slog.LevelDebug)
	go server.Serve(listener) //nolint:errcheck // It ends only with Close, and tuning goes on without it.
	defer server.Close()

	d.takeOver(ctx)
	ticks := time.NewTicker(settings.Tuner.Interval)
	defer ticks.Stop()
	err = catchPanic(func() error {
		if err := d.Step(ctx); err != nil && ctx.Err() == nil {
			return fmt.Errorf("%w\n'rtdstune check' says what is missing", err)
		}
		d.Log.Info("started", "version", d.Version, "driver", settings.Host.Driver, "services", len(settings.Sources),
			"listen", listener.Addr().String(), "dry_run", d.DryRun)
		notify(systemd.SdNotifyReady)
		d.loop(ctx, ticks, hangups, load, pulse)
		d.remember()
		return nil
	})
	notify(systemd.SdNotifyStopping)
	return errors.Join(err, d.Restore(context.WithoutCancel(ctx)))
}

// catchPanic turns a panic into an error, so that the host is restored all the same.
func catchPanic(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("a bug in rtdstune: %v\n%s", cause, debug.Stack())
		}
	}()
	return work()
}

func (d *Daemon) loop(ctx context.Context, ticks *time.Ticker, hangups <-chan os.Signal, load func() (config.Settings, error), pulse *pulse) {
	idle := time.NewTicker(pulse.every)
	defer idle.Stop()
	guestEvents := d.actuator.Changes()
	var early <-chan time.Time
	lastStep := time.Now()
	glances := time.NewTicker(control.GlanceEvery)
	defer glances.Stop()
	step := func() {
		early, lastStep = nil, time.Now()
		_ = d.Step(ctx) // It has logged and published any failure.
		pulse.beat()
	}
	for pulse.beat(); ctx.Err() == nil; {
		select {
		case <-glances.C:
			if !d.Glance(ctx) {
				glances.Stop()
			}
		case <-ticks.C:
			step()
		case <-guestEvents:
			// A guest came or went. The next interval starts as soon as this one is long enough to measure.
			early = time.After(d.settings.Tuner.Interval/2 - time.Since(lastStep))
		case <-early:
			ticks.Reset(d.settings.Tuner.Interval)
			step()
		case <-hangups:
			notify(systemd.SdNotifyReloading + "\n" + systemd.SdNotifyMonotonicUsec())
			before := d.settings.Tuner.Interval
			if d.Reload(load); d.settings.Tuner.Interval != before {
				ticks.Reset(d.settings.Tuner.Interval)
			}
			notify(systemd.SdNotifyReady)
		case <-idle.C:
			pulse.beat()
		case <-ctx.Done():
		}
	}
}

// notify tells systemd, if it is listening.
func notify(state string) { _, _ = systemd.SdNotify(false, state) }

// pulse shows that the control loop is alive. Only the loop itself makes it beat.
type pulse struct {
	every    time.Duration
	watchdog bool
	last     atomic.Pointer[time.Time]
}

func newPulse() *pulse {
	p := &pulse{every: 30 * time.Second}
	if limit, err := systemd.SdWatchdogEnabled(false); err == nil && limit > 0 {
		p.every, p.watchdog = min(p.every, limit/3), true
	}
	p.beat()
	return p
}

func (p *pulse) beat() {
	if last := p.last.Load(); last != nil && time.Since(*last) < p.every/10 {
		return
	}
	if p.last.Store(new(time.Now())); p.watchdog {
		notify(systemd.SdNotifyWatchdog)
	}
}

func (p *pulse) check(s *status.Status) error {
	if quiet := time.Since(*p.last.Load()); quiet > 3*p.every {
		return fmt.Errorf("the control loop has been stuck for %v", quiet.Round(time.Second))
	}
	if s.HostError != "" {
		return errors.New("the host cannot be read: " + s.HostError)
	}
	return nil
}
