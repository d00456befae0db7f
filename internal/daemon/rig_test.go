package daemon

import (
	"bytes"
	"context"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
	"github.com/rtdstune/rtdstune/xenctl"
)

const (
	ms       = time.Millisecond
	interval = 5 * time.Second
	forever  = 1e6
)

var xenDefaults = xenctl.Settings{VCPUs: []xenctl.VCPUSettings{{Budget: 4 * ms, Period: 10 * ms, Extratime: true}}}

// faultyHost is a simulated host whose calls can be made to fail.
type faultyHost struct {
	*simhost.Host
	snapshotErr error
	beforeApply func(xenctl.Domain) error
	// beforeSnapshot may be nil.
	beforeSnapshot func()
	// clock guards the time, which a read that outlasts its interval asks for from its own goroutine.
	clock sync.Mutex
}

func (h *faultyHost) Now() time.Duration {
	h.clock.Lock()
	defer h.clock.Unlock()
	return h.Host.Now()
}

func (h *faultyHost) RunUntil(end time.Duration) {
	h.clock.Lock()
	defer h.clock.Unlock()
	h.Host.RunUntil(end)
}

func (h *faultyHost) Snapshot(ctx context.Context) (xenctl.Snapshot, error) {
	if h.beforeSnapshot != nil {
		h.beforeSnapshot()
	}
	if h.snapshotErr != nil {
		return xenctl.Snapshot{}, h.snapshotErr
	}
	return h.Host.Snapshot(ctx)
}

func (h *faultyHost) Apply(ctx context.Context, domain xenctl.Domain, want xenctl.Settings) error {
	if h.beforeApply != nil {
		if err := h.beforeApply(domain); err != nil {
			return err
		}
	}
	return h.Host.Apply(ctx, domain, want)
}

// rig is the daemon on a simulated host, in virtual time.
type rig struct {
	t       *testing.T
	host    *faultyHost
	sources map[string]measure.Source
	folder  string
	dryRun  bool
	daemon  *Daemon
	log     bytes.Buffer
}

func newRig(t *testing.T, cpus int) *rig {
	return &rig{t: t, host: &faultyHost{Host: simhost.New(cpus)}, sources: map[string]measure.Source{}, folder: t.TempDir()}
}

func phase(intervals, rate float64, service time.Duration) simhost.Phase {
	return simhost.Phase{Duration: time.Duration(intervals * float64(interval)), Rate: rate, Service: dsqueue.Fixed(service)}
}

func (r *rig) poisson(phases ...simhost.Phase) func() (simhost.Request, bool) {
	return simhost.Poisson(rand.New(rand.NewPCG(1, uint64(len(r.sources)))), phases...)
}

func (r *rig) guest(name string, phases ...simhost.Phase) *simhost.Guest {
	guest := r.host.Start(simhost.Spec{Name: name, Next: r.poisson(phases...), ExportsLatency: true})
	r.sources[name] = guest
	return guest
}

// services is the settings of p99=20ms, with no loans, for each named guest.
func services(names ...string) string {
	text := "services:\n"
	for _, name := range names {
		text += "- {domain: " + name + ", slo: p99=20ms, period: 10ms, lend: false, source: {prometheus: 'http://127.0.0.1/'}}\n"
	}
	return text
}

func (r *rig) loader(settings string) func() (config.Settings, error) {
	path := filepath.Join(r.folder, "settings.yaml")
	must(r.t, os.WriteFile(path, []byte("state_dir: state\n"+settings), 0o600))
	return func() (config.Settings, error) { return config.Load(path) }
}

func (r *rig) world() World {
	return World{
		OpenHost:   func(config.Host, []string) (xenctl.Host, error) { return r.host, nil },
		OpenSource: func(name string, _ config.Source) (measure.Source, error) { return r.sources[name], nil },
		Now:        func() time.Time { return time.Unix(1e9, 0).Add(r.host.Now()) },
	}
}

func (r *rig) open(text string) (*Daemon, error) {
	settings, err := r.loader(text)()
	must(r.t, err)
	return New(settings, Options{World: r.world(), DryRun: r.dryRun, Version: "test", Log: slog.New(slog.NewTextHandler(&r.log, nil))})
}

func (r *rig) start(settings string) {
	r.t.Helper()
	d, err := r.open(settings)
	must(r.t, err)
	r.daemon = d
	r.t.Cleanup(d.Close)
	must(r.t, d.Step(r.t.Context()))
}

func (r *rig) run(intervals int) {
	for range intervals {
		r.host.RunUntil(r.host.Now() + r.daemon.settings.Tuner.Interval)
		_ = r.daemon.Step(r.t.Context()) // The status has any error.
	}
}

func (r *rig) service(index int) status.Service { return r.daemon.Status().Services[index] }

func (r *rig) wantLogged(text string, times int) {
	r.t.Helper()
	if got := strings.Count(r.log.String(), text); got != times {
		r.t.Errorf("%q is logged %d times, want %d:\n%s", text, got, times, &r.log)
	}
}

func (r *rig) wantTuned(guest *simhost.Guest, want bool) {
	r.t.Helper()
	if tuned := !guest.Settings().Equal(xenDefaults); tuned != want {
		r.t.Errorf("the guest has %s; want tuned to be %v\n%s", status.Describe(guest.Settings()), want, &r.log)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
