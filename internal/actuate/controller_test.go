package actuate

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/rtdstune/rtdstune/internal/control"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// script is a history in which only what the test does happens. The checks of every history hold.
func script(t *testing.T, scheduler sched.Scheduler, cpus int) *history {
	return &history{
		rig: newRig(t, scheduler, cpus), rng: rand.New(rand.NewPCG(1, 1)), seen: map[string]int{},
		controller: control.New(spec.Config{Interval: interval}), config: spec.Config{Interval: interval},
	}
}

func (h *history) live(name string, load float64, settings sched.Settings) *life {
	h.lives = append(h.lives, &life{Domain: h.guest(name, settings), setting: name, load: load, shadow: settings})
	return h.lives[len(h.lives)-1]
}

// between is a service that is held between two bandwidths, without extratime.
func between(name string, least, most float64) spec.Service {
	s := service(name)
	s.MinBandwidth, s.MaxBandwidth, s.Extratime = least, most, spec.ExtratimeNever
	return s
}

func (h *history) reload(services ...spec.Service) {
	h.config.Services = services
	h.controller.Reconfigure(h.config)
}

func (h *history) steps(count int) (last explain.Report) {
	for range count {
		last = h.step()
	}
	return last
}

func TestServiceIsNotHoldingUntilItsWriteTakesEffect(t *testing.T) {
	for _, scheduler := range []sched.Scheduler{sched.RTDS, sched.Credit2, sched.CFS} {
		h := script(t, scheduler, 2)
		web := h.live("web", 0.2, weighted(shares(0.3), h.pool.Limits.DefaultWeight))
		h.refuse(web.Domain)
		h.reload(between("web", 0.6, 1))
		h.steps(3)
		for range 5 {
			if got := h.step().Services[0]; got.State == explain.Holding || !strings.Contains(got.Detail, errRefused.Error()) {
				t.Errorf("%s: it is %s: %s", scheduler, got.State, got.Detail)
			}
		}
		if h.refuse(nil); h.step().Services[0].State != explain.Holding {
			t.Errorf("%s: it is not holding on %v", scheduler, web.Settings)
		}
	}
}

func TestServiceThatLeavesTheSettingsGetsItsRoomBackFromTheOthers(t *testing.T) {
	h := script(t, sched.RTDS, 2)
	h.live("other", 0.4, shares(0.4))
	big, web := h.live("big", 0.05, shares(0.7, 0.7)), h.live("web", 0.15, shares(0.2))
	h.reload(between("big", 0.02, 0.2), between("web", 0.8, 1))
	if h.steps(4); web.Settings.Bandwidth() < 0.8 {
		t.Fatalf("web has %v", web.Settings)
	}
	h.peak, big.load = new(0.0), 0.7
	h.reload(between("web", 0.8, 1))
	h.steps(4)
	if h.wantShadow(big); *h.peak > 2.001 {
		t.Errorf("%.2f of 2 CPUs were reserved", *h.peak)
	}
	h.end()
}

func TestRenamedGuestsAndPoolsAreFollowed(t *testing.T) {
	h := script(t, sched.RTDS, 2)
	web, batch := h.live("web", 0.1, shares(0.7)), h.live("batch", 1, withExtratime(shares(0.4)))
	h.config.Background = []string{"batch"}
	h.reload(between("web", 0.3, 0.3))
	h.steps(3)
	web.Name, batch.Name, h.pool.Name = "a-web", "nightly", "guests"
	if got := h.steps(3).Services[0]; got.State != explain.Holding || web.Settings.Bandwidth() != 0.3 || batch.Settings.Bandwidth() > 0.1 {
		t.Errorf("web is %s on %v, and batch has %v", got.State, web.Settings, batch.Settings)
	}
	h.end()
}

func TestNeitherOfTwoGuestsWithOneNameIsChanged(t *testing.T) {
	h := script(t, sched.RTDS, 4)
	for i, name := range []string{"web", "web", "batch", "batch"} {
		h.live(name, 0.1, withExtratime(shares(0.4))).UUID += string(rune('a' + i))
	}
	h.config.Background = []string{"batch"}
	h.reload(between("web", 0.02, 0.3))
	report := h.steps(5)
	warned := slices.ContainsFunc(report.Warnings, func(warning string) bool { return strings.Contains(warning, "uuid-batchc") })
	if got := report.Services[0]; got.State != explain.Untunable || !strings.Contains(got.Detail, "uuid-weba") || !warned {
		t.Errorf("got %+v", report)
	}
	h.wantWritten()
}

func TestCgroupWithThreadsIsTunedAndRestoredWhetherPinningIsOnOrNot(t *testing.T) {
	for _, pin := range []bool{false, true} {
		h := script(t, sched.CFS, 4)
		h.pool.Limits.Pins, h.config.Pin = false, pin
		api := h.live("api", 0.2, weighted(shares(0.9), 256))
		s := between("api", 0.3, 0.3)
		s.Threads = 2
		h.reload(s)
		if h.steps(5); api.Settings.Bandwidth() != 0.6 {
			t.Errorf("it has %v", api.Settings)
		}
		h.end()
	}
}
