package actuate

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rtdstune/rtdstune/internal/sched"
)

func TestHighestPriorityIsWrittenFirstWhereThereIsRoom(t *testing.T) {
	for _, scheduler := range []sched.Scheduler{sched.RTDS, sched.Credit2} {
		r := newRig(t, scheduler, 2)
		falls, low, top := r.guest("falls", shares(0.5)), r.guest("low", shares(0.3)), r.guest("top", shares(0.2))
		r.apply(to(falls, shares(0.1), 0), to(low, shares(0.5), 1), to(top, shares(0.6), 9))
		r.wantWritten("top", "low", "falls")
	}
}

func TestRaiseWaitsForJustTheLoweringsThatItNeeds(t *testing.T) {
	r := newRig(t, sched.RTDS, 2)
	elsewhere, little := r.guest("elsewhere", pinned(shares(0.9), 1)), r.guest("little", pinned(shares(0.2), 0))
	much, top := r.guest("much", pinned(shares(0.5), 0)), r.guest("top", pinned(shares(0.3), 0))
	r.apply(to(elsewhere, pinned(shares(0.1), 1), 0), to(little, pinned(shares(0.1), 0), 0), to(much, pinned(shares(0.2), 0), 0), to(top, pinned(shares(0.6), 0), 9))
	r.wantWritten("much", "top", "elsewhere", "little")
}

func TestFailedWriteHoldsBackOnlyWhatCountedOnIt(t *testing.T) {
	r := newRig(t, sched.RTDS, 2)
	stuck, gives := r.guest("stuck", shares(0.8)), r.guest("gives", shares(0.6))
	top, next := r.guest("top", shares(0.3)), r.guest("next", shares(0.3))
	r.refuse(stuck)
	effects := r.apply(to(stuck, shares(0.2), 0), to(gives, shares(0.2), 0), to(top, shares(0.6), 2), to(next, shares(0.9), 1))
	wantSettings(t, top, shares(0.6))
	if got := next.Settings.Bandwidth(); got < 0.3998 || got > 0.4 {
		t.Errorf("the raise that has no more room than 0.4 got %v", got)
	}
	for domain, want := range map[*sched.Domain]error{stuck: errRefused, gives: nil, top: nil, next: ErrHeldBack} {
		effect := effects[domain.UUID]
		if !errors.Is(effect.Err, want) || !effect.Settings.Equal(domain.Settings) || (effect.At == 0) != (domain == stuck) {
			t.Errorf("%s: got %+v", domain.Name, effect)
		}
	}
}

func TestCapWaitsForNoOtherWrite(t *testing.T) {
	r := newRig(t, sched.CFS, 1)
	lavish, starved := r.guest("lavish", shares(0.9)), r.guest("starved", shares(0.1))
	r.refuse(lavish)
	r.apply(to(lavish, shares(0.1), 5), to(starved, shares(0.9), 0))
	wantSettings(t, starved, shares(0.9))
}

func TestEffectOfAWriteThatFailedHalfwayIsReadBack(t *testing.T) {
	r := newRig(t, sched.RTDS, 2)
	web := r.guest("web", shares(0.2, 0.2))
	r.fault = func(*sched.Domain) error { r.refuse(web); return nil }
	if effect := r.apply(to(web, shares(0.5, 0.5), 0))[web.UUID]; effect.Err == nil || !effect.Settings.Equal(shares(0.5, 0.2)) {
		t.Errorf("got %+v", effect)
	}
}

func TestGuestThatRefusesEveryWriteCostsOneMoreReadingOfTheHost(t *testing.T) {
	r := newRig(t, sched.RTDS, 2)
	web := r.guest("web", shares(0.2))
	r.refuse(web)
	for range 10 {
		r.apply(to(web, shares(0.5), 0))
		r.wantWritten("web")
	}
	if r.snapshots != 11 {
		t.Errorf("it was read %d times", r.snapshots)
	}
}

func TestWritingEndsWithItsTimeAndAHangingGuestThenGoesLast(t *testing.T) {
	r := newRig(t, sched.RTDS, 2)
	hangs, other := r.guest("hangs", shares(0.2)), r.guest("other", shares(0.2))
	r.fault = func(domain *sched.Domain) error {
		if domain != hangs {
			return nil
		}
		r.now += 10 * time.Second
		return errRefused
	}
	if effect := r.apply(to(hangs, shares(0.5), 9), to(other, shares(0.5), 0))[other.UUID]; !errors.Is(effect.Err, ErrHeldBack) {
		t.Errorf("got %+v", effect)
	}
	r.wantWritten("hangs")
	r.apply(to(hangs, shares(0.5), 9), to(other, shares(0.5), 0))
	r.wantWritten("other", "hangs")
}

func TestVCPUsChangePlacesOnFullCPUsEvenIfTimeRunsOut(t *testing.T) {
	r := newRig(t, sched.RTDS, 2)
	a, b := r.guest("a", pinned(shares(0.8), 0)), r.guest("b", pinned(shares(0.7), 1))
	r.fault = func(*sched.Domain) error { r.now += 3 * time.Second; return nil }
	r.apply(to(a, pinned(shares(0.8), 1), 0), to(b, pinned(shares(0.7), 0), 0))
	wantSettings(t, a, pinned(shares(0.8), 1))
	wantSettings(t, b, pinned(shares(0.7), 0))
}

func TestReleasedDomainGetsItsSettingsAfterOthersMakeRoom(t *testing.T) {
	r := newRig(t, sched.RTDS, 2)
	big, web := r.guest("big", shares(0.7, 0.7)), r.guest("web", shares(0.2))
	r.apply(to(big, shares(0.2, 0.2), 0), to(web, shares(0.9), 0))
	r.peak = new(0.0)
	r.apply(sched.Target{Domain: *big, Settings: shares(0.7, 0.7), Release: true}, to(web, shares(0.6), 0))
	r.wantWritten("web", "big")
	if entries := r.actuator.Journal.Entries(); *r.peak > 2.001 || len(entries) != 1 || entries[0].Name != "web" {
		t.Errorf("%.2f CPUs were reserved, and the journal has %+v", *r.peak, entries)
	}
}

func TestApplyBetweenObservationsKnowsItsOwnWrites(t *testing.T) {
	r := newRig(t, sched.RTDS, 1)
	web := r.guest("web", shares(0.2))
	orders := r.order(to(web, shares(0.3), 0))
	r.actuator.Apply(t.Context(), orders, time.Second)
	flushes := r.disk.flushes
	for i := range 100 {
		orders[0].Targets[0].Settings = shares(0.4 + float64(i)/1000)
		r.actuator.Apply(t.Context(), orders, time.Second)
	}
	if wantSettings(t, web, shares(0.499)); r.disk.flushes != flushes {
		t.Errorf("%d more flushes", r.disk.flushes-flushes)
	}
	_, err := r.restore()
	must(t, err)
	wantSettings(t, web, shares(0.2))
}

func TestRequeueIsPassedOnAndLoggedButNotInADryRun(t *testing.T) {
	r := newRig(t, sched.RTDS, 1)
	web := r.guest("web", shares(0.2, 0.2))
	target := to(web, web.Settings, 0)
	target.Requeue = []int{1}
	if effects := r.apply(target); len(effects) > 0 || len(r.disk.files) > 0 || !strings.Contains(r.log.String(), "domain=web vcpu=1") {
		t.Errorf("got %v, and the log has %q", effects, &r.log)
	}
	r.wantWritten("requeue web 1")

	r.actuator.Journal, target.Settings = nil, shares(0.3, 0.3)
	if effect := r.apply(target)[web.UUID]; effect.Err != nil || !effect.Settings.Equal(target.Settings) {
		t.Errorf("a dry run gave %+v", effect)
	}
	r.wantWritten()
}

func TestFullDiskChangesNothingNewAndLosesNothingOld(t *testing.T) {
	r := newRig(t, sched.RTDS, 2)
	early, late := r.guest("early", shares(0.4)), r.guest("late", shares(0.4))
	r.apply(to(early, shares(0.2), 0))
	r.disk.full = true
	if err := r.apply(to(early, shares(0.3), 0), to(late, shares(0.3), 0))[late.UUID].Err; err == nil || !strings.Contains(err.Error(), "no space") {
		t.Errorf("got %v", err)
	}
	r.wantWritten("early")
	_, err := r.restore()
	must(t, err)
	wantSettings(t, early, shares(0.4))
}

// swapping returns a full pool of pinned domains, and targets in which every other one takes room from the rest.
func swapping(t failer, domains int) (r *rig, targets [2][]sched.Target) {
	r = newRig(t, sched.RTDS, domains/10)
	for i := range domains {
		cpu := i / 10
		guest := r.guest(fmt.Sprint(i), pinned(shares(0.1), cpu))
		for turn := range targets {
			targets[turn] = append(targets[turn], to(guest, pinned(shares(0.05+0.1*float64((i+turn)%2)), cpu), i%7))
		}
	}
	return r, targets
}

func TestThousandDomainsAreJournalledWithOneFlush(t *testing.T) {
	r, targets := swapping(t, 1000)
	r.apply(targets[0]...)
	// The trail, and the journal's two copies.
	if r.disk.flushes != 3 || len(r.written) != 1000 {
		t.Errorf("%d flushes for %d writes", r.disk.flushes, len(r.written))
	}
}

func BenchmarkApply(b *testing.B) {
	for _, domains := range []int{10, 100, 1000} {
		b.Run(fmt.Sprint(domains), func(b *testing.B) {
			r, targets := swapping(b, domains)
			orders := [...][]sched.Order{r.order(targets[0]...), r.order(targets[1]...)}
			for turn := 0; b.Loop(); turn++ {
				r.actuator.Apply(b.Context(), orders[turn%2], time.Second)
			}
		})
	}
}

func drawSettings(t *rapid.T, vcpus, cpus int) sched.Settings {
	return edited(shares(make([]float64, vcpus)...), func(v *sched.VCPUSettings) {
		v.Budget, v.Extratime = time.Duration(rapid.IntRange(1, 9).Draw(t, "budget"))*ms, rapid.Bool().Draw(t, "extratime")
		for cpu, mask := 0, rapid.IntRange(0, 1<<cpus-2).Draw(t, "affinity"); cpu < cpus; cpu++ {
			if mask&(1<<cpu) != 0 {
				v.Affinity = append(v.Affinity, cpu)
			}
		}
	})
}

// Whatever is ordered, and whichever writes fail, no write takes a set of CPUs past its capacity, or
// further past it than it was found. Orders that fit are carried out whole if nothing fails.
func TestNoWriteOverCommitsAPool(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		cpus, failing := rapid.IntRange(1, 4).Draw(t, "CPUs"), rapid.Bool().Draw(t, "failing")
		r := newRig(t, sched.RTDS, cpus)
		var targets []sched.Target
		wanted := map[*sched.Domain]sched.Settings{}
		for i := range rapid.IntRange(1, cpus+2).Draw(t, "domains") {
			vcpus := rapid.IntRange(1, 2).Draw(t, "VCPUs")
			guest := r.guest(fmt.Sprint(i), drawSettings(t, vcpus, cpus))
			wanted[guest] = guest.Settings
			if priority := rapid.IntRange(0, 3).Draw(t, "priority"); priority < 3 {
				wanted[guest] = drawSettings(t, vcpus, cpus)
				targets = append(targets, to(guest, wanted[guest], priority))
			}
		}
		r.fault = func(domain *sched.Domain) error {
			// A moment of full budget is the driver's own, and is not cut short here.
			full := slices.ContainsFunc(domain.Settings.VCPUs, func(v sched.VCPUSettings) bool { return v.Budget == v.Period })
			if failing && !full && rapid.IntRange(0, 5).Draw(t, "failure") == 5 {
				return errRefused
			}
			return nil
		}
		found := r.commitments(nil)
		before := found
		r.wrote = func(domain *sched.Domain, _ sched.Settings) {
			after := r.commitments(nil)
			if set := overCommitted(found, before, after); set != 0 {
				t.Fatalf("CPUs %b went from %.4f to %.4f by a write to %s", set, before[set], after[set], domain.Name)
			}
			before = after
		}
		// Room for a VCPU that is shrunk to let another pass is left over.
		end := r.commitments(func(domain *sched.Domain) sched.Settings {
			return edited(wanted[domain], func(v *sched.VCPUSettings) { v.Budget += ms / 5 })
		})
		none := make([]float64, len(found))
		fits := overCommitted(none, none, end) == 0
		effects := r.apply(targets...)
		for _, domain := range r.domains {
			effect, reported := effects[domain.UUID]
			done := domain.Settings.Equal(wanted[domain])
			if reported && !effect.Settings.Equal(domain.Settings) || done != (effect.Err == nil) || fits && !failing && !done {
				t.Fatalf("%s has %v of %v, and its effect is %+v", domain.Name, domain.Settings, wanted[domain], effect)
			}
		}
	})
}
