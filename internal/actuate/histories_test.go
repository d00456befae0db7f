package actuate

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control"
	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/internal/sched"
)

var (
	histories    = flag.Int("histories", 1000, "how many histories to simulate")
	firstHistory = flag.Int("first-history", 0, "the seed of the first history")
)

const (
	interval     = 5 * time.Second
	historySteps = 12
	requestCost  = 20 * ms
)

// crash is what a process that is killed panics with.
type crash struct{}

// history is the real controller and actuator on a host where everything happens to them.
type history struct {
	*rig
	rng        *rand.Rand
	config     spec.Config
	controller *control.Controller
	effects    map[string]sched.Effect
	lives      []*life
	// ran is when the guests last ran.
	ran time.Duration
	// fuse is how many instants the process has left, if it is above zero.
	fuse int
	// failing is the chance that a part of a write fails, and slow that it takes seconds.
	failing, slow float64
	story         []string
	seen          map[string]int
}

// life is one guest's side of a history.
type life struct {
	*sched.Domain
	// setting is its name in the settings, and load the CPU that each VCPU wants.
	setting string
	load    float64
	away    bool
	// watched is its ID when this controller last saw it, and shown the load that has been seen since.
	watched int
	shown   float64
	// shadow is what it would have if the daemon had never run.
	shadow sched.Settings
}

// In no history is a write made before its journal entry (the rig sees to that), a pool
// over-committed by us, a service called holding without its need, or anything but our own changes
// undone. After the restore all is as it would have been without the daemon.
func TestHistories(t *testing.T) {
	seen, controller := map[string]int{}, control.New(spec.Config{Interval: interval})
	for seed := *firstHistory; seed < *firstHistory+*histories; seed++ {
		h := &history{rng: rand.New(rand.NewPCG(uint64(seed), 11)), seen: seen, controller: controller}
		h.begin(storyteller{t, seed, h})
		for range historySteps {
			h.happen()
			h.unlessKilled(func() { h.step() })
		}
		h.end()
	}
	t.Logf("in %d histories: %v", *histories, seen)
	for _, event := range []string{"write", "failed write", "slow write", "crash", "crash in a write", "holding", "held back", "release", "pin", "migration"} {
		if seen[event] < *histories/20 {
			t.Errorf("%q happened only %d times", event, seen[event])
		}
	}
}

// storyteller fails a test with the history that led there.
type storyteller struct {
	*testing.T
	seed    int
	history *history
}

func (s storyteller) Fatalf(format string, args ...any) {
	s.Helper()
	s.T.Fatalf("history %d: %s\n%s", s.seed, fmt.Sprintf(format, args...), strings.Join(s.history.story, "\n"))
}

func (h *history) chance(p float64) bool { return h.rng.Float64() < p }

func pick[T any](h *history, choices ...T) T { return choices[h.rng.IntN(len(choices))] }

func (h *history) tell(event, subject string) {
	h.seen[event]++
	h.story = append(h.story, event+" "+subject)
}

func (h *history) begin(t failer) {
	h.rig = newRig(t, pick(h, sched.RTDS, sched.RTDS, sched.Credit2), pick(h, 1, 2, 3))
	h.disk.instant = func() {
		if h.fuse--; h.fuse == 0 {
			panic(crash{})
		}
	}
	h.fault = func(domain *sched.Domain) error {
		if h.chance(h.slow) {
			h.tell("slow write", domain.Name)
			h.now += 3 * time.Second
		}
		if h.chance(h.failing) {
			h.tell("failed write", domain.Name)
			return errRefused
		}
		return nil
	}
	for i := range 2 + h.rng.IntN(3) {
		name := fmt.Sprint("guest", i)
		l := &life{Domain: h.guest(name, h.defaults(pick(h, 1, 1, 2))), setting: name, load: pick(h, 0, 0.05, 0.2, 0.2)}
		if h.lives, l.shadow = append(h.lives, l), l.Settings; h.chance(0.6) {
			h.meddle(l)
		}
	}
	h.config = spec.Config{Interval: interval, Pin: h.chance(0.4)}
	h.redraw()
	h.newController()
}

func service(name string) spec.Service {
	return spec.Service{
		Name: name, Domain: name, Objectives: []dsqueue.Objective{{Percentile: 90, Latency: 200 * ms}},
		Period: 10 * ms, Queueing: spec.QueuePerVCPU, MinBandwidth: 0.02, MaxBandwidth: 1,
	}
}

// elsewhere are services whose guests are on other hosts. The controller keeps its solved queues for their sake.
var elsewhere = []spec.Service{service("far"), service("farther"), service("farthest")}

// newController makes the controller forget every service, domain and pool. Only its solved queues,
// which would take nine tenths of the time, last from one process and one history to the next.
func (h *history) newController() {
	h.controller.Reconfigure(spec.Config{Interval: interval, Services: elsewhere})
	h.controller.Step(control.Observation{})
	h.controller.Reconfigure(h.config)
	h.effects = nil
	for _, l := range h.lives {
		l.watched = 0
	}
}

func (h *history) defaults(vcpus int) sched.Settings {
	if h.pool.Limits.Reserves {
		return withExtratime(shares(slices.Repeat([]float64{0.4}, vcpus)...))
	}
	return weighted(shares(make([]float64, vcpus)...), 256)
}

// redraw gives each guest a part in the settings.
func (h *history) redraw() {
	h.config.Services, h.config.Background = slices.Clone(elsewhere), nil
	for _, l := range h.lives {
		switch role := h.rng.IntN(6); role {
		case 0:
			h.config.Background = append(h.config.Background, l.setting)
		case 1:
		default:
			s := service(l.setting)
			s.Priority, s.Lend, s.Extratime = role%3, h.chance(0.5), pick(h, spec.ExtratimeDefault, spec.ExtratimeNever, spec.ExtratimeAlways)
			s.MinBandwidth, s.MaxBandwidth = pick(h, 0.02, 0.02, 0.55), pick(h, 0.62, 1)
			h.config.Services = append(h.config.Services, s)
		}
	}
}

// meddle is an operator at work. The values are ones that the daemon never writes: nothing can tell
// whose a value is if both have set the same.
func (h *history) meddle(l *life) {
	vcpu, odd := h.rng.IntN(len(l.Settings.VCPUs)), 1+h.rng.IntN(1000)
	share := sched.VCPUSettings{Budget: ms + time.Duration(odd)*5*time.Microsecond, Period: 13 * ms, Extratime: h.chance(0.5)}
	what, cpus := h.rng.IntN(3), pick(h, []int{0, 1}, []int{1, 2}, []int{0, 2})
	for _, settings := range []*sched.Settings{&l.Settings, &l.shadow} {
		settings.VCPUs = slices.Clone(settings.VCPUs)
		switch v := &settings.VCPUs[vcpu]; {
		case what == 0 && len(h.pool.CPUs) > 2:
			v.Affinity = cpus
		case h.pool.Limits.Reserves:
			v.Budget, v.Period, v.Extratime = share.Budget, share.Period, share.Extratime
		case what == 1:
			settings.Weight = 70_000 + odd
		default:
			*settings = edited(*settings, func(v *sched.VCPUSettings) { v.Budget = share.Budget + time.Microsecond })
		}
	}
	h.tell("operator", fmt.Sprint(l.Name, l.Settings))
}

// happen is what goes on between two intervals.
func (h *history) happen() {
	h.failing, h.slow = pick(h, 0, 0, 0.3), pick(h, 0, 0, 0, 0.5)
	l := pick(h, h.lives...)
	switch event := h.rng.IntN(14); {
	case l.away:
		h.tell("return", l.Name)
		h.arrive(l.Domain)
		l.away = false
	case event == 0:
		h.tell("reload", "")
		h.redraw()
		h.controller.Reconfigure(h.config)
	case event == 1:
		h.tell("rename", l.Name)
		l.Name = pick(h, l.setting, l.setting+"-renamed")
	case event == 2:
		h.tell("pool rename", "")
		h.pool.Name += "'"
	case event == 3:
		h.tell("reboot", l.Name)
		h.leave(l.Domain)
		h.reset(l)
		h.arrive(l.Domain)
	case event == 4:
		h.tell("migration", l.Name)
		h.leave(l.Domain)
		h.reset(l)
		l.away = true
	case event <= 6:
		h.meddle(l)
	case event == 7:
		l.load = pick(h, 0, 0.05, 0.2, 0.7)
		h.tell("load", fmt.Sprint(l.Name, " ", l.load))
	case event <= 9:
		h.fuse = 1 + h.rng.IntN(20)
	}
}

// reset is what Xen does when it builds a guest anew: credit2's settings are carried over, and those of RTDS are not.
func (h *history) reset(l *life) {
	if h.pool.Limits.Reserves {
		l.Settings = h.defaults(len(l.VCPUs))
		l.shadow = l.Settings
	}
}

// unlessKilled does the work. If the process dies in it, an operator may step in before the next one starts.
func (h *history) unlessKilled(work func()) {
	defer func() {
		if cause := recover(); cause == nil {
			return
		} else if _, killed := cause.(crash); !killed {
			panic(cause)
		}
		h.tell("crash", "")
		if l := pick(h, h.lives...); !l.away && h.chance(0.3) {
			h.meddle(l)
		}
		if h.chance(0.3) {
			h.fuse = h.rng.IntN(20)
			h.unlessKilled(func() { _ = h.restoreChecked() }) // What fails is left to the last restore.
			h.fuse = 0
		}
		learned := h.controller.Learned()
		h.restart()
		if h.newController(); h.chance(0.5) {
			h.controller.Recall(learned)
		}
	}()
	work()
}

// run lets an interval pass, in which each VCPU has what it wants or what it may.
func (h *history) run() map[string]estimate.Reading {
	h.now += interval - h.now%interval
	span := h.now - h.ran
	h.ran = h.now
	readings := map[string]estimate.Reading{}
	for _, l := range h.lives {
		if l.shown = l.load; l.watched != l.ID || !estimate.PlausibleSpan(span, interval) {
			l.watched, l.shown = l.ID, 0
		}
		l.VCPUs = slices.Clone(l.VCPUs)
		var used time.Duration
		for i, vcpu := range l.Settings.VCPUs {
			use := l.load
			if vcpu.Budget > 0 && !vcpu.Extratime {
				use = min(use, vcpu.Bandwidth())
			}
			l.VCPUs[i].CPUTime += time.Duration(use * float64(span))
			used += time.Duration(use * float64(span))
		}
		readings[l.setting] = estimate.Reading{Sample: measure.Sample{Requests: float64(used / requestCost)}, Span: span}
	}
	return readings
}

func (h *history) step() explain.Report {
	readings := h.run()
	host, originals, err := h.actuator.Observe(context.Background())
	must(h.t, err)
	decision := h.controller.Step(control.Observation{Now: h.now, Host: host, Readings: readings, Effects: h.effects, Originals: originals})
	targets := map[string]sched.Target{}
	for _, order := range decision.Orders {
		for _, target := range order.Targets {
			targets[target.Domain.UUID] = target
		}
	}
	h.watchRoom(targets)
	h.effects = h.actuator.Apply(context.Background(), decision.Orders, interval)

	for _, l := range h.lives {
		target, effect := targets[l.UUID], h.effects[l.UUID]
		if errors.Is(effect.Err, ErrHeldBack) {
			h.tell("held back", l.Name)
		}
		if target.Release && effect.Err == nil {
			h.tell("release", l.Name)
			h.wantShadow(l)
		}
	}
	report := decision.Explain(h.effects)
	for _, service := range report.Services {
		if service.State == explain.Holding {
			h.seen["holding"]++
			has := h.lives[slices.IndexFunc(h.lives, func(l *life) bool { return l.setting == service.Service.Name })].Settings.Bandwidth()
			if has > 0 && has < 0.99*service.Needed {
				h.t.Fatalf("%s is holding with %.4f of %.4f CPUs", service.Service.Name, has, service.Needed)
			}
		}
	}
	return report
}

// watchRoom checks every write from here on. A guest without a target counts for as much of its
// reservation as it has been seen to use. One that gets its own settings back may take the pool as far as they do.
func (h *history) watchRoom(targets map[string]sched.Target) {
	loads := map[string]float64{}
	for _, l := range h.lives {
		loads[l.UUID] = l.shown
	}
	counted := func(domain *sched.Domain) sched.Settings {
		if _, ours := targets[domain.UUID]; ours {
			return domain.Settings
		}
		return edited(domain.Settings, func(v *sched.VCPUSettings) {
			v.Budget = min(v.Budget, time.Duration(loads[domain.UUID]*float64(v.Period)))
		})
	}
	end := h.commitments(func(domain *sched.Domain) sched.Settings {
		if target, ours := targets[domain.UUID]; ours {
			return target.Settings
		}
		return domain.Settings
	})
	none := make([]float64, len(end))
	cannotFit := overCommitted(none, none, end) != 0
	found := h.commitments(counted)
	before := found
	h.wrote = func(domain *sched.Domain, had sched.Settings) {
		h.tell("write", fmt.Sprint(domain.Name, domain.Settings))
		if h.fuse == 0 {
			h.seen["crash in a write"]++
		}
		if !samePlaces(had, domain.Settings) {
			h.seen["pin"]++
		}
		after := h.commitments(counted)
		// A write that was cut off in the driver's moment of full budget is put right by the next.
		moment := slices.ContainsFunc(domain.Settings.VCPUs, func(v sched.VCPUSettings) bool { return v.Budget == v.Period && !v.Extratime }) &&
			slices.ContainsFunc(targets[domain.UUID].Settings.VCPUs, func(v sched.VCPUSettings) bool { return v.Extratime })
		set := overCommitted(found, before, after)
		if set != 0 && h.pool.Limits.Reserves && !moment && (!cannotFit || !targets[domain.UUID].Release) {
			h.t.Fatalf("CPUs %b went from %.4f to %.4f by a write to %s", set, before[set], after[set], domain.Name)
		}
		before = after
	}
}

func samePlaces(a, b sched.Settings) bool {
	return slices.EqualFunc(a.VCPUs, b.VCPUs, func(a, b sched.VCPUSettings) bool { return slices.Equal(a.Affinity, b.Affinity) })
}

func (h *history) restoreChecked() error {
	h.tell("restore", "")
	targets := map[string]sched.Target{}
	for _, l := range h.lives {
		targets[l.UUID] = sched.Target{Settings: l.shadow, Release: true}
	}
	h.watchRoom(targets)
	_, err := h.restore()
	return err
}

func (h *history) wantShadow(l *life) {
	h.t.Helper()
	if !l.Settings.Equal(l.shadow) {
		h.t.Fatalf("%s is left with %v, and without the daemon would have %v", l.Name, l.Settings, l.shadow)
	}
}

// end restores, and does so again once the guests that were away are back.
func (h *history) end() {
	h.fuse, h.failing = 0, 0
	for range 2 {
		must(h.t, h.restoreChecked())
		for _, l := range h.lives {
			if !l.away {
				h.wantShadow(l)
			} else {
				h.arrive(l.Domain)
				l.away = false
			}
		}
	}
	if len(h.actuator.Journal.Entries()) > 0 {
		h.t.Fatalf("the disk still has %v", slices.Collect(maps.Keys(h.disk.files)))
	}
}
