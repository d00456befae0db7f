package actuate

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math/bits"
	"slices"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/actuate/journal"
	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/xenctl"
)

const ms = time.Millisecond

var errRefused = errors.New("the host refused it")

// failer is what testing.T and rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// disk is a journal.Store in memory.
type disk struct {
	files   map[string][]byte
	full    bool
	flushes int
	// journalled caches the UUIDs in the journal.
	journalled map[string]bool
	// instant is called between any two changes.
	instant func()
}

func (d *disk) Path(name string) string { return name }
func (d *disk) Close() error            { return nil }

func (d *disk) Read(name string) ([]byte, error) {
	if data, found := d.files[name]; found {
		return data, nil
	}
	return nil, fs.ErrNotExist
}

func (d *disk) Replace(name string, data []byte) error {
	if d.instant(); d.full {
		return errors.New("no space left on device")
	}
	d.files[name], d.journalled = data, nil
	d.flushes++
	d.instant()
	return nil
}

func (d *disk) Append(name string, data []byte) error {
	d.instant()
	if d.files[name] = append(d.files[name], data[:len(data)/2]...); d.full {
		return errors.New("no space left on device")
	}
	d.instant()
	d.files[name] = append(d.files[name], data[len(data)/2:]...)
	return nil
}

func (d *disk) Remove(name string) error {
	d.instant()
	delete(d.files, name)
	d.journalled = nil
	return nil
}

func (d *disk) hasEntry(uuid string) bool {
	if d.journalled == nil {
		d.journalled = map[string]bool{}
		for _, rest := range bytes.Split(d.files["journal.json"], []byte(`"uuid": "`))[1:] {
			d.journalled[string(rest[:bytes.IndexByte(rest, '"')])] = true
		}
	}
	return d.journalled[uuid]
}

func newPool(name string, scheduler sched.Scheduler, cpus int) sched.Pool {
	pool := sched.Pool{Name: name, Scheduler: scheduler, Limits: sched.Limits{
		MinPeriod: ms, MaxPeriod: time.Second, MinBudget: 10 * time.Microsecond, Step: time.Microsecond, Reserves: true, Pins: true,
	}}
	if scheduler != sched.RTDS {
		pool.Limits = sched.Limits{
			MinPeriod: 10 * ms, MaxPeriod: 10 * ms, MinBudget: ms / 10, Step: ms / 10, Pins: true, DefaultWeight: 256, MaxWeight: 65535,
		}
	}
	for cpu := range cpus {
		pool.CPUs = append(pool.CPUs, cpu)
	}
	return pool
}

// shares is settings with these bandwidths, one for each VCPU.
func shares(bandwidths ...float64) (settings sched.Settings) {
	for _, bandwidth := range bandwidths {
		budget := time.Duration(bandwidth * float64(10*ms)).Round(time.Microsecond)
		settings.VCPUs = append(settings.VCPUs, sched.VCPUSettings{Budget: budget, Period: 10 * ms})
	}
	return settings
}

func edited(settings sched.Settings, edit func(*sched.VCPUSettings)) sched.Settings {
	settings.VCPUs = slices.Clone(settings.VCPUs)
	for i := range settings.VCPUs {
		edit(&settings.VCPUs[i])
	}
	return settings
}

func withExtratime(settings sched.Settings) sched.Settings {
	return edited(settings, func(v *sched.VCPUSettings) { v.Extratime = true })
}

func pinned(settings sched.Settings, cpus ...int) sched.Settings {
	return edited(settings, func(v *sched.VCPUSettings) { v.Affinity = cpus })
}

func weighted(settings sched.Settings, weight int) sched.Settings {
	settings.Weight = weight
	return settings
}

// rig is an actuator on a host of one pool that writes as xl does: a VCPU at a time, through a full
// budget on the way to extratime, and affinities last. It fails the test at any write without a journal entry.
type rig struct {
	t         failer
	pool      sched.Pool
	domains   []*sched.Domain
	disk      *disk
	now       time.Duration
	lastID    int
	snapshots int
	actuator  *Actuator
	log       bytes.Buffer

	// written names the domain of each write that was tried, and opened the driver of each host.
	written []string
	opened  []journal.Driver
	// fault is asked before each part of a write, and wrote is told after a whole one or a failure.
	fault func(domain *sched.Domain) error
	wrote func(domain *sched.Domain, before sched.Settings)
	// peak is the most that the pool has had reserved, if it is being watched.
	peak *float64
}

func newRig(t failer, scheduler sched.Scheduler, cpus int) *rig {
	r := &rig{
		t: t, pool: newPool("Pool-0", scheduler, cpus), disk: &disk{files: map[string][]byte{}, instant: func() {}}, now: time.Second,
		fault: func(*sched.Domain) error { return nil }, wrote: func(*sched.Domain, sched.Settings) {},
	}
	r.restart()
	return r
}

var testDriver = journal.Driver{Name: xlDriver, XL: "/opt/xl"}

// reopen is a new process, which knows only what is on the disk.
func (r *rig) reopen(driver journal.Driver) {
	book, err := journal.Load(r.disk)
	must(r.t, err)
	r.actuator = New(Options{
		Driver: driver, Journal: book, Log: slog.New(slog.NewTextHandler(&r.log, nil)),
		Started: time.Unix(0, 0), Now: func() time.Time { return time.Unix(0, 0).Add(r.now) },
		OpenHost: func(driver journal.Driver, _ []string) (xenctl.Host, error) {
			r.opened = append(r.opened, driver)
			return r, nil
		},
	})
}

func (r *rig) restart() {
	r.reopen(testDriver)
	must(r.t, r.actuator.Follow(nil))
}

// restore is the command, after a crash.
func (r *rig) restore() ([]Restored, error) {
	r.reopen(journal.Driver{})
	return r.actuator.Restore(context.Background())
}

func (r *rig) guest(name string, settings sched.Settings) *sched.Domain {
	domain := &sched.Domain{UUID: "uuid-" + name, Name: name, Running: true, Settings: settings, CPUTimeStep: time.Microsecond}
	r.arrive(domain)
	return domain
}

func (r *rig) arrive(domain *sched.Domain) {
	r.lastID++
	domain.ID, domain.VCPUs = r.lastID, slices.Repeat([]sched.VCPU{{Online: true}}, len(domain.Settings.VCPUs))
	r.domains = append(r.domains, domain)
}

func (r *rig) leave(domain *sched.Domain) {
	r.domains = slices.DeleteFunc(r.domains, func(other *sched.Domain) bool { return other == domain })
}

func (r *rig) Close() error { return nil }

func (r *rig) Snapshot(context.Context) (sched.Snapshot, error) {
	r.snapshots++
	host := sched.Snapshot{Pools: []sched.Pool{r.pool}}
	for _, domain := range r.domains {
		domain.Pool = r.pool.Name
		host.Domains = append(host.Domains, *domain)
	}
	return host, nil
}

func (r *rig) Requeue(_ context.Context, domain sched.Domain, vcpu int) error {
	r.written = append(r.written, fmt.Sprint("requeue ", domain.Name, " ", vcpu))
	return nil
}

func (r *rig) Apply(_ context.Context, seen sched.Domain, want sched.Settings) error {
	index, found := slices.BinarySearchFunc(r.domains, seen.ID, func(d *sched.Domain, id int) int { return d.ID - id })
	if !found {
		return xenctl.ErrDomainGone
	}
	domain := r.domains[index]
	r.written = append(r.written, domain.Name)
	if !r.disk.hasEntry(domain.UUID) {
		r.t.Fatalf("%s is written before it has a journal entry", domain.Name)
	}
	if !seen.Settings.Equal(domain.Settings) {
		r.t.Fatalf("the write expects %v, but %s has %v", seen.Settings, domain.Name, domain.Settings)
	}
	defer r.wrote(domain, domain.Settings)
	for _, part := range partsOf(domain.Settings, want, r.pool.Limits.Reserves) {
		if err := r.fault(domain); err != nil {
			return err
		}
		if domain.Settings = part; r.peak != nil {
			*r.peak = max(*r.peak, r.commitments(nil)[1<<len(r.pool.CPUs)-1])
		}
		r.disk.instant()
	}
	return nil
}

// partsOf lists the settings that a write passes through.
func partsOf(now, want sched.Settings, perVCPU bool) (parts []sched.Settings) {
	pass := func(edit func(now *sched.VCPUSettings, want sched.VCPUSettings)) {
		for i := range now.VCPUs {
			next := sched.Settings{VCPUs: slices.Clone(now.VCPUs), Weight: now.Weight}
			if edit(&next.VCPUs[i], want.VCPUs[i]); !next.Equal(now) {
				now, parts = next, append(parts, next)
			}
		}
	}
	set := func(now *sched.VCPUSettings, want sched.VCPUSettings) {
		now.Budget, now.Period, now.Extratime = want.Budget, want.Period, want.Extratime
	}
	if !perVCPU {
		now = weighted(edited(now, func(v *sched.VCPUSettings) { set(v, want.VCPUs[0]) }), want.Weight)
		parts = append(parts, now)
	}
	pass(func(now *sched.VCPUSettings, want sched.VCPUSettings) {
		if want.Bandwidth() <= now.Bandwidth() && (now.Extratime || !want.Extratime) {
			set(now, want)
		}
	})
	pass(func(now *sched.VCPUSettings, want sched.VCPUSettings) {
		if want.Extratime && !now.Extratime {
			now.Budget, now.Period = want.Period, want.Period
		}
	})
	pass(set)
	pass(func(now *sched.VCPUSettings, want sched.VCPUSettings) { now.Affinity = want.Affinity })
	return parts
}

// commitments is the naive admission test: for every set of CPUs, the bandwidth confined to it.
// If view is not nil, it says which settings count for each domain.
func (r *rig) commitments(view func(*sched.Domain) sched.Settings) []float64 {
	confined := make([]float64, 1<<len(r.pool.CPUs))
	for _, domain := range r.domains {
		settings := domain.Settings
		if view != nil {
			settings = view(domain)
		}
		for _, vcpu := range settings.VCPUs {
			allowed := 0
			for _, cpu := range r.pool.Usable(vcpu.Affinity) {
				allowed |= 1 << cpu
			}
			for set := range confined {
				if allowed&^set == 0 {
					confined[set] += vcpu.Bandwidth()
				}
			}
		}
	}
	return confined
}

// overCommitted returns a set of CPUs, or 0, that has risen from before to after and is both past
// its capacity and further past it than it was found. A set that falls into parts which share no
// VCPU is judged by its parts.
func overCommitted(found, before, after []float64) int {
	const slack = 1e-6
	for set := range after {
		over := after[set] > before[set]+slack && after[set] > max(found[set], float64(bits.OnesCount(uint(set))))+slack
		for part := (set - 1) & set; over && part > 0 && set != len(after)-1; part = (part - 1) & set {
			over = after[part]+after[set&^part] < after[set]-slack
		}
		if over {
			return set
		}
	}
	return 0
}

// to is a service's target.
func to(domain *sched.Domain, settings sched.Settings, priority int) sched.Target {
	return sched.Target{Domain: *domain, Settings: settings, Service: domain.Name, Priority: priority}
}

// order observes the host, and counts the domains that have no target as others.
func (r *rig) order(targets ...sched.Target) []sched.Order {
	_, _, err := r.actuator.Observe(context.Background())
	must(r.t, err)
	order, targeted := sched.Order{Pool: r.pool, Targets: targets}, map[string]bool{}
	for i := range targets {
		targets[i].Domain.Pool, targeted[targets[i].Domain.UUID] = r.pool.Name, true
	}
	for _, domain := range r.domains {
		if !targeted[domain.UUID] {
			order.Others = append(order.Others, domain.Settings.Reservations()...)
		}
	}
	return []sched.Order{order}
}

func (r *rig) apply(targets ...sched.Target) map[string]sched.Effect {
	r.written = nil
	return r.actuator.Apply(context.Background(), r.order(targets...), 5*time.Second)
}

func (r *rig) refuse(refused *sched.Domain) {
	r.fault = func(domain *sched.Domain) error {
		if domain == refused {
			return errRefused
		}
		return nil
	}
}

func wantSettings(t *testing.T, domain *sched.Domain, want sched.Settings) {
	t.Helper()
	if !domain.Settings.Equal(want) {
		t.Errorf("%s has %v, want %v", domain.Name, domain.Settings, want)
	}
}

func (r *rig) wantWritten(want ...string) {
	r.t.Helper()
	if !slices.Equal(r.written, want) {
		r.t.Fatalf("the writes were to %q, want %q", r.written, want)
	}
}
