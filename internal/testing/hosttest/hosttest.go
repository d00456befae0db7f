// Package hosttest is the conformance suite that every xenctl.Host must pass.
package hosttest

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/xenctl"
)

// Rig is a host, real or simulated, on which the suite can start guests.
type Rig struct {
	// Start starts a guest that lasts until the test ends.
	Start func(t *testing.T, spec Spec) Guest
	// Open returns a driver that shows at least the named guests. The suite closes it.
	Open func(t *testing.T, names []string) xenctl.Host
	// Scheduler is that of the guests' pool.
	Scheduler xenctl.Scheduler
	// Samples is true if the driver must be a sched.Sampler that works.
	Samples bool
	// Sleep and Now are the host's clock, if that is not the real one.
	Sleep func(time.Duration)
	Now   func() time.Time
}

// Spec describes a guest.
type Spec struct {
	Name  string
	VCPUs int
	// Busy makes its first VCPU use all the CPU it is given.
	Busy bool
}

// Guest is a guest that a Rig started.
type Guest struct {
	// Name and VCPUs are what a snapshot should show.
	Name  string
	VCPUs int
	// Destroy ends it. Revive then starts it again, as a reboot would.
	Destroy, Revive func()
}

// Run runs the suite.
func Run(t *testing.T, rig Rig) {
	if rig.Sleep == nil {
		rig.Sleep, rig.Now = time.Sleep, time.Now
	}
	// A name of digits could be taken for the id of the guest before it, and eight VCPUs are more
	// than xl can set in one call.
	wide := rig.Start(t, Spec{Name: "my web", VCPUs: 8})
	digits := rig.Start(t, Spec{Name: "1", VCPUs: 1})
	host := open(t, rig, wide, digits)

	for _, c := range []struct {
		name  string
		check func(session, Guest, Guest)
	}{
		{"describes its guests", session.describesGuests},
		{"changes only the guest named", session.changesOneGuest},
		{"sets each VCPU", session.setsEachVCPU},
		{"sets weights", session.setsWeights},
		{"pins", session.pins},
		{"applies twice after one snapshot", session.appliesTwice},
		{"refuses bad settings", session.refusesBadSettings},
		{"obeys a cancelled context", session.obeysCancellation},
		{"refuses a reused id", session.refusesReusedID},
		{"follows a guest that goes and returns", session.followsRestart},
	} {
		t.Run(c.name, func(t *testing.T) { c.check(session{t, rig, host}, wide, digits) })
	}
	t.Run("holds a busy guest to its budget", func(t *testing.T) {
		busy := rig.Start(t, Spec{Name: "-h $(x) <script>=1+1", VCPUs: 1, Busy: true})
		s := session{t, rig, open(t, rig, busy)}
		s.enforcesBudget(busy)
		if rig.Samples {
			s.samplesCPUTime(busy)
		}
	})
}

func open(t *testing.T, rig Rig, guests ...Guest) *thriftyHost {
	var names []string
	for _, guest := range guests {
		names = append(names, guest.Name)
	}
	host := rig.Open(t, names)
	t.Cleanup(func() {
		if err := host.Close(); err != nil {
			t.Errorf("Close: %v", err)
		}
	})
	return &thriftyHost{Host: host}
}

// thriftyHost keeps its snapshot until something may have changed, because a call to an emulated
// host is slow.
type thriftyHost struct {
	xenctl.Host
	latest *xenctl.Snapshot
}

func (h *thriftyHost) Apply(ctx context.Context, domain xenctl.Domain, want xenctl.Settings) error {
	h.latest = nil
	return h.Host.Apply(ctx, domain, want)
}

// session is one check's use of a host.
type session struct {
	*testing.T
	rig  Rig
	host *thriftyHost
}

func (s session) snapshot() xenctl.Snapshot {
	s.Helper()
	if s.host.latest == nil {
		snapshot, err := s.host.Snapshot(s.Context())
		if err != nil {
			s.Fatalf("Snapshot: %v", err)
		}
		s.host.latest = &snapshot
	}
	return *s.host.latest
}

func (s session) sleep(d time.Duration) {
	s.rig.Sleep(d)
	s.host.latest = nil
}

// Find returns the domain of that name and its pool. It ends the test if either is missing.
func Find(t testing.TB, snapshot xenctl.Snapshot, name string) (xenctl.Domain, xenctl.Pool) {
	t.Helper()
	i := slices.IndexFunc(snapshot.Domains, func(domain xenctl.Domain) bool { return domain.Name == name })
	if i < 0 {
		t.Fatalf("no domain is named %q in %+v", name, snapshot.Domains)
	}
	pool, found := snapshot.Pool(snapshot.Domains[i].Pool)
	if !found {
		t.Fatalf("the pool of %+v is not among %+v", snapshot.Domains[i], snapshot.Pools)
	}
	return snapshot.Domains[i], pool
}

func (s session) read(guest Guest) (xenctl.Domain, xenctl.Pool) {
	s.Helper()
	return Find(s, s.snapshot(), guest.Name)
}

func (s session) apply(domain xenctl.Domain, want xenctl.Settings) {
	s.Helper()
	if err := s.host.Apply(s.Context(), domain, want); err != nil {
		s.Fatalf("Apply(%+v): %v", want, err)
	}
}

func (s session) expect(guest Guest, want xenctl.Settings) xenctl.Domain {
	s.Helper()
	domain, _ := s.read(guest)
	if !domain.Settings.Equal(want) {
		s.Fatalf("%q has %+v, want %+v", guest.Name, domain.Settings, want)
	}
	return domain
}

// walk applies each of the settings in turn and then the original ones, and checks every step.
func (s session) walk(guest Guest, domain xenctl.Domain, steps ...xenctl.Settings) {
	s.Helper()
	for _, want := range append(steps, domain.Settings) {
		s.apply(domain, want)
		domain = s.expect(guest, want)
	}
}

// Share returns the domain's settings with every VCPU held to a percentage of a CPU, over 20 ms or the
// nearest period that the pool allows.
func Share(domain xenctl.Domain, pool xenctl.Pool, percent int) xenctl.Settings {
	period := min(max(20*time.Millisecond, pool.Limits.MinPeriod), pool.Limits.MaxPeriod)
	return edit(domain.Settings, func(_ int, v *xenctl.VCPUSettings) {
		v.Budget, v.Period, v.Extratime = period*time.Duration(percent)/100, period, false
	})
}

// edit returns a copy of the settings with a change made to each VCPU.
func edit(settings xenctl.Settings, change func(int, *xenctl.VCPUSettings)) xenctl.Settings {
	settings.VCPUs = slices.Clone(settings.VCPUs)
	for i := range settings.VCPUs {
		change(i, &settings.VCPUs[i])
	}
	return settings
}
