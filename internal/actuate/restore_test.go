package actuate

import (
	"errors"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/actuate/journal"
	"github.com/rtdstune/rtdstune/internal/sched"
)

func (r *rig) mustRestore() []Restored {
	r.t.Helper()
	r.written = nil
	outcomes, err := r.restore()
	must(r.t, err)
	return outcomes
}

func TestRestoreNeedsOnlyTheJournalAndEmptiesIt(t *testing.T) {
	r := newRig(t, sched.RTDS, 2)
	web := r.guest("web", shares(0.7))
	r.apply(to(web, shares(0.3), 0))
	web.Name, r.pool.Name, r.opened = "renamed", "guests", nil
	r.mustRestore()
	if wantSettings(t, web, shares(0.7)); len(r.disk.files) > 0 || !slices.Equal(r.opened, []journal.Driver{testDriver}) {
		t.Errorf("it opened %+v, and left %d files", r.opened, len(r.disk.files))
	}
}

func TestRestoreLowersBeforeItRaises(t *testing.T) {
	for _, scheduler := range []sched.Scheduler{sched.RTDS, sched.Credit2} {
		r := newRig(t, scheduler, 4)
		rises, falls := r.guest("a", shares(0.8)), r.guest("b", shares(0.1))
		r.apply(to(rises, shares(0.1), 0), to(falls, shares(0.8), 0))
		r.mustRestore()
		r.wantWritten("b", "a")
	}
}

func TestExtratimeComesBackWhenThePoolHasMostRoom(t *testing.T) {
	for name, guests := range map[string][][2]sched.Settings{
		"both were raised":     {{shares(0.4), shares(0.75)}, {shares(0.4), shares(0.75)}},
		"both were lowered":    {{shares(0.7), shares(0.1)}, {shares(0.8), shares(0.1)}},
		"one VCPU after other": {{shares(0.3, 0.3, 0.3), shares(0.5, 0.5, 0.5)}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, sched.RTDS, 2)
			r.guest("Domain-0", shares(0.4))
			var targets []sched.Target
			for i, guest := range guests {
				targets = append(targets, to(r.guest(string(rune('a'+i)), withExtratime(guest[0])), guest[1], 0))
			}
			r.apply(targets...)
			r.peak = new(0.0)
			r.mustRestore()
			for i, guest := range guests {
				wantSettings(t, r.domains[i+1], withExtratime(guest[0]))
			}
			if *r.peak > 2.001 {
				t.Errorf("%.2f of 2 CPUs were reserved", *r.peak)
			}
		})
	}
}

func TestRestoreGivesBackAPoolThatWasFoundOverCommitted(t *testing.T) {
	r := newRig(t, sched.RTDS, 1)
	a, b := r.guest("a", pinned(shares(0.9), 0)), r.guest("b", shares(0.9))
	r.apply(to(a, shares(0.1), 0), to(b, shares(0.1), 0))
	r.mustRestore()
	wantSettings(t, a, pinned(shares(0.9), 0))
	wantSettings(t, b, shares(0.9))
}

func TestFailedRestoreKeepsOnlyWhatIsLeftToDo(t *testing.T) {
	r := newRig(t, sched.RTDS, 2)
	stuck, other := r.guest("stuck", shares(0.2)), r.guest("other", shares(0.6))
	r.apply(to(stuck, shares(0.5), 0), to(other, shares(0.1), 0))
	r.refuse(stuck)
	if _, err := r.restore(); !errors.Is(err, errRefused) || len(r.actuator.Journal.Entries()) != 1 {
		t.Errorf("got %v, and %+v", err, r.actuator.Journal.Entries())
	}
	wantSettings(t, other, shares(0.6))
	r.refuse(nil)
	r.mustRestore()
	wantSettings(t, stuck, shares(0.2))
}

func TestOperatorsOwnChangesStay(t *testing.T) {
	for name, c := range map[string]struct {
		scheduler                      sched.Scheduler
		original, tuned, byHand, after sched.Settings
	}{
		"a pin":             {sched.RTDS, shares(0.7), shares(0.3), pinned(shares(0.3), 3), pinned(shares(0.7), 3)},
		"a pin over ours":   {sched.RTDS, shares(0.7), pinned(shares(0.3), 1), pinned(shares(0.3), 3), pinned(shares(0.7), 3)},
		"a budget":          {sched.RTDS, withExtratime(shares(0.4)), shares(0.3), shares(1), shares(1)},
		"one VCPU's budget": {sched.RTDS, shares(0.7, 0.7), shares(0.3, 0.3), shares(0.3, 0.5), shares(0.7, 0.5)},
		"extratime":         {sched.RTDS, shares(0.7), shares(0.3), withExtratime(shares(0.3)), withExtratime(shares(0.7))},
		"a weight":          {sched.Credit2, weighted(shares(0), 256), weighted(shares(0.3), 512), weighted(shares(0.3), 99), weighted(shares(0), 99)},
		"no cap":            {sched.Credit2, weighted(shares(0.8), 256), weighted(shares(0.3), 512), weighted(shares(0), 512), weighted(shares(0), 256)},
		"more VCPUs":        {sched.Credit2, shares(0.8), shares(0.3), shares(0.15, 0.15), shares(0.4, 0.4)},
	} {
		for _, tunedAgain := range []bool{false, true} {
			t.Run(name, func(t *testing.T) {
				r := newRig(t, c.scheduler, 4)
				web := r.guest("web", c.original)
				r.apply(to(web, c.tuned, 0))
				if web.Settings = c.byHand; tunedAgain {
					r.apply(to(web, edited(web.Settings, func(v *sched.VCPUSettings) { v.Budget, v.Extratime = ms, false }), 0))
				}
				r.mustRestore()
				wantSettings(t, web, c.after)
			})
		}
	}
}

func TestGuestThatIsAwayKeepsItsEntryIfOurSettingsWentWithIt(t *testing.T) {
	for scheduler, travels := range map[sched.Scheduler]bool{sched.Credit2: true, sched.Credit: true, sched.CFS: true, sched.RTDS: false} {
		r := newRig(t, scheduler, 2)
		web := r.guest("web", shares(0.8))
		r.apply(to(web, shares(0.3), 0))
		r.leave(web)
		if outcomes := r.mustRestore(); outcomes[0].Awaited != travels || (len(r.disk.files) > 0) != travels {
			t.Fatalf("%s: got %+v", scheduler, outcomes)
		}
		if r.restart(); !travels {
			continue
		}
		r.now += 60 * 24 * time.Hour
		r.apply()
		r.arrive(web)
		r.apply(to(web, shares(0.2), 0))
		r.now += keepAway
		r.apply()
		r.mustRestore()
		wantSettings(t, web, shares(0.8))
	}
}

func TestGuestThatNeverComesBackIsForgotten(t *testing.T) {
	for scheduler, keep := range map[sched.Scheduler]time.Duration{sched.Credit2: keepAway, sched.RTDS: keepGone} {
		r := newRig(t, scheduler, 2)
		web := r.guest("web", shares(0.8))
		r.apply(to(web, shares(0.3), 0))
		r.leave(web)
		for _, c := range []struct {
			wait    time.Duration
			entries int
		}{{0, 1}, {keep, 1}, {time.Second, 0}} {
			r.now += c.wait
			r.restart()
			if r.apply(); len(r.actuator.Journal.Entries()) != c.entries {
				t.Errorf("%s after %v more: %+v", scheduler, c.wait, r.actuator.Journal.Entries())
			}
		}
	}
}

func TestChangesThroughAnotherDriverAreRestoredThroughThatOne(t *testing.T) {
	r := newRig(t, sched.RTDS, 2)
	web := r.guest("web", shares(0.7))
	r.apply(to(web, shares(0.3), 0))
	r.reopen(journal.Driver{Name: cgroupDriver})
	must(t, r.actuator.Follow(nil))
	r.opened = nil
	_, err := r.actuator.RestoreOthers(t.Context())
	if wantSettings(t, web, shares(0.7)); err != nil || !slices.Equal(r.opened, []journal.Driver{testDriver}) {
		t.Errorf("it opened %+v: %v", r.opened, err)
	}
}

// The stored file was written by the release that had format 1, and must never change.
func TestVersionOneJournalRestores(t *testing.T) {
	stored, err := os.ReadFile("journal/testdata/version1/journal.json")
	must(t, err)
	original := sched.Settings{VCPUs: []sched.VCPUSettings{
		{Budget: 4 * ms, Period: 10 * ms, Extratime: true}, {Budget: ms, Period: 20 * ms, Affinity: []int{1, 3}},
	}}
	for _, takenUpByADaemon := range []bool{false, true} {
		r := newRig(t, sched.RTDS, 4)
		r.disk.files["journal.json"], r.pool.Name = stored, "renamed"
		web := r.guest("my web", pinned(shares(0.2, 0.3), 2))
		if web.UUID = "968c9da0"; takenUpByADaemon {
			r.restart()
			r.apply(to(web, pinned(shares(0.25, 0.3), 2), 0))
		}
		r.opened = nil
		outcomes := r.mustRestore()
		if wantSettings(t, web, original); len(outcomes) != 2 || !outcomes[0].Awaited || r.opened[0].Name != xlDriver {
			t.Errorf("got %+v through %+v", outcomes, r.opened)
		}
	}
}

func TestVersionOneEntryIsGivenTheDriverThatCanHaveMadeIt(t *testing.T) {
	remote, cgroups := journal.Driver{Name: libvirtDriver, URI: "xen:///system"}, journal.Driver{Name: cgroupDriver}
	for _, c := range []struct {
		entry            journal.Entry
		configured, want journal.Driver
	}{
		{journal.Entry{UUID: "968c", Scheduler: sched.RTDS}, testDriver, testDriver},
		{journal.Entry{UUID: "968c", Scheduler: sched.RTDS}, remote, remote},
		{journal.Entry{UUID: "968c", Scheduler: sched.Credit2}, cgroups, journal.Driver{Name: xlDriver}},
		{journal.Entry{UUID: "968c", Scheduler: sched.CFS}, journal.Driver{}, journal.Driver{Name: libvirtDriver}},
		{journal.Entry{UUID: "/sys/fs/cgroup/api", Scheduler: sched.CFS}, testDriver, cgroups},
	} {
		if got := driverOf(c.entry, c.configured); got != c.want {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}
