package daemon

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/rtdstune/rtdstune/internal/actuate/journal"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
	"github.com/rtdstune/rtdstune/xenctl"
)

func TestTunesExplainsAndRestores(t *testing.T) {
	r := newRig(t, 1)
	web, batch := r.guest("web", phase(forever, 150, ms)), r.guest("batch")
	r.start(services("web") + "background: [batch]")
	r.run(40)
	r.wantTuned(web, true)
	r.wantTuned(batch, true)
	r.wantLogged(`service=web domain=web from=4ms/10ms+extratime to=2.`, 1)
	r.wantLogged(`reason="first measurement`, 1)
	r.wantLogged("level=WARN", 0)

	service := r.service(0)
	objective := service.Objectives[0]
	if service.State != explain.Holding || service.ReservedCPUs != web.Settings().Bandwidth() || len(service.History) != 41 ||
		objective.PredictedSeconds < 0.012 || objective.PredictedSeconds > 0.02 || objective.MeasuredSeconds < 0.01 || objective.MeasuredSeconds > 0.022 {
		t.Errorf("got %+v", service)
	}

	must(t, r.daemon.Restore(t.Context()))
	r.wantTuned(web, false)
	r.wantTuned(batch, false)
	if entries, err := journal.Peek(filepath.Join(r.folder, "state")); len(entries) > 0 || err != nil {
		t.Errorf("the journal still has %v (%v)", entries, err)
	}
}

func TestDryRunChangesNothingAndSaysEachProposalOnce(t *testing.T) {
	r := newRig(t, 1)
	r.dryRun = true
	web := r.guest("web", phase(forever, 150, ms))
	r.start(services("web"))
	r.run(40)
	r.wantTuned(web, false)
	if proposals := strings.Count(r.log.String(), "would change"); proposals < 1 || proposals > 5 || r.service(0).Writes > 0 || r.service(0).ReservedCPUs > 0.3 {
		t.Errorf("%d proposals, and %+v", proposals, r.service(0))
	}
	if _, err := os.Stat(filepath.Join(r.folder, "state")); err == nil {
		t.Error("a dry run made the state folder")
	}
}

func TestSecondDaemonIsKeptOut(t *testing.T) {
	r := newRig(t, 1)
	r.guest("web")
	r.start(services("web"))
	if _, err := r.open(services("web")); !errors.Is(err, journal.ErrLocked) {
		t.Errorf("got %v", err)
	}
}

func TestReloadTakesGoodSettingsAndKeepsTheOldOnesOtherwise(t *testing.T) {
	r := newRig(t, 2)
	old, kept, added := r.guest("old", phase(forever, 100, ms)), r.guest("kept", phase(forever, 100, ms)), r.guest("added", phase(forever, 100, ms))
	r.start(services("old", "kept"))
	r.run(10)

	for _, refused := range []string{services("kept") + "intervall: 1s", services("kept") + "listen: 127.0.0.1:1"} {
		r.daemon.Reload(r.loader(refused))
		if r.run(1); r.daemon.Status().ReloadError == "" || len(r.daemon.Status().Services) != 2 {
			t.Errorf("after %q: %+v", refused, r.daemon.Status())
		}
	}
	r.wantLogged("new settings refused", 2)
	r.wantTuned(old, true)

	before := kept.Settings().Bandwidth()
	r.daemon.Reload(r.loader(strings.ReplaceAll(services("kept", "added"), "20ms", "8ms")))
	r.run(1)
	if after := kept.Settings().Bandwidth(); after <= before || r.daemon.Status().ReloadError != "" {
		t.Errorf("the stricter objective took %.3f to %.3f", before, after)
	}
	r.run(1)
	r.wantTuned(old, false)
	r.wantTuned(added, true)
}

func TestHostThatCannotBeReadIsReportedOnceAndOutlived(t *testing.T) {
	r := newRig(t, 1)
	web := r.guest("web", phase(forever, 150, ms))
	r.start(services("web"))
	r.run(20)
	before := web.Settings()
	r.host.snapshotErr = context.DeadlineExceeded
	r.run(10)
	if s := r.daemon.Status(); s.HostErrors != 10 || newPulse().check(s) == nil {
		t.Errorf("got %+v", s)
	}
	r.host.snapshotErr = nil
	r.run(2)
	if !web.Settings().Equal(before) || newPulse().check(r.daemon.Status()) != nil {
		t.Errorf("the settings went from %v to %v", before, web.Settings())
	}
	r.wantLogged("the host cannot be read", 1)
	r.wantLogged("the host can be read again", 1)
}

func TestFailingWriteIsReportedOnceAndTriedAgain(t *testing.T) {
	r := newRig(t, 1)
	web := r.guest("web", phase(forever, 150, ms))
	r.host.beforeApply = func(xenctl.Domain) error { return xenctl.ErrNotApplied }
	r.start(services("web"))
	r.run(5)
	if service := r.service(0); service.WriteErrors != 5 || service.WriteError == "" || service.ReservedCPUs != 0.4 {
		t.Errorf("got %+v", service)
	}
	r.wantLogged("a write failed", 1)
	r.host.beforeApply = nil
	r.run(1)
	r.wantTuned(web, true)

	r.host.beforeApply = func(xenctl.Domain) error { return xenctl.ErrNotApplied }
	if err := r.daemon.Restore(t.Context()); !errors.Is(err, xenctl.ErrNotApplied) {
		t.Errorf("got %v", err)
	}
	r.daemon.Close()
	r.host.beforeApply = nil
	_, err := Restore(t.Context(), r.daemon.settings.Base, r.world())
	must(t, err)
	r.wantTuned(web, false)
}

func TestGuestDestroyedDuringAWriteIsNoError(t *testing.T) {
	r := newRig(t, 1)
	web := r.guest("web", phase(forever, 150, ms))
	r.host.beforeApply = func(xenctl.Domain) error { web.Destroy(); return nil }
	r.start(services("web"))
	r.run(3)
	r.wantLogged("level=ERROR", 0)
	r.wantLogged("msg=absent", 1)
	must(t, r.daemon.Restore(t.Context()))
}

func TestOverwrittenSettingsAreSetAgainAndAreTheOnesRestored(t *testing.T) {
	r := newRig(t, 1)
	web := r.guest("web", phase(forever, 150, ms))
	r.start(services("web"))
	r.run(20)
	tuned := web.Settings()
	byHand := xenctl.Settings{VCPUs: []xenctl.VCPUSettings{{Budget: 9 * ms, Period: 10 * ms}}}
	must(t, web.Set(byHand))
	if r.run(1); !web.Settings().Equal(tuned) {
		t.Errorf("got %v", web.Settings())
	}
	if must(t, r.daemon.Restore(t.Context())); !web.Settings().Equal(byHand) {
		t.Errorf("it is left with %v", web.Settings())
	}
}

func TestMigratedGuestIsPickedUpByTheDaemonOnItsNewHost(t *testing.T) {
	from, to := newRig(t, 1), newRig(t, 1)
	leaving := from.guest("web", phase(forever, 150, ms))
	arrival := &movingSource{}
	to.sources["web"] = arrival
	from.start(services("web"))
	to.start(services("web"))
	from.run(5)
	to.run(5)
	if asked := to.service(0).SourceErrors; asked > 1 {
		t.Errorf("the host that lacks the guest asked it %d times", asked)
	}

	leaving.Destroy()
	arrived := to.guest("web", phase(5, 0, ms), phase(forever, 150, ms))
	arrival.guest = arrived
	from.run(3)
	to.run(3)
	to.wantTuned(arrived, true)
	if from.service(0).State != explain.Absent || to.service(0).State != explain.Holding {
		t.Errorf("it is %s on the old host and %s on the new", from.service(0).State, to.service(0).State)
	}
}

// movingSource refuses connections until it has a guest.
type movingSource struct{ guest *simhost.Guest }

func (s *movingSource) Close() error { return nil }

func (s *movingSource) Read(ctx context.Context) (measure.Sample, error) {
	if s.guest == nil {
		return measure.Sample{}, errors.New("connection refused")
	}
	return s.guest.Read(ctx)
}

// hangingSource answers only while it is not told to hang.
type hangingSource struct {
	measure.Source
	hang chan struct{}
}

func (s *hangingSource) Read(ctx context.Context) (measure.Sample, error) {
	select {
	case <-s.hang:
		<-ctx.Done()
		return measure.Sample{}, ctx.Err()
	default:
		return s.Source.Read(ctx)
	}
}

func TestHangingSourceLowersNothingAndDelaysNoOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 2)
		stuck := r.guest("stuck", phase(20, 300, ms), phase(forever, 50, ms))
		other := r.guest("other", phase(22, 100, ms), phase(forever, 400, ms))
		source := &hangingSource{stuck, make(chan struct{})}
		r.sources["stuck"] = source
		r.start(services("stuck", "other"))
		r.run(20)
		before := stuck.Settings()
		close(source.hang)
		r.run(1)
		began := time.Now()
		r.run(10)
		if waited := time.Since(began); waited > 10*interval/20 {
			t.Errorf("ten intervals waited %v for it", waited)
		}
		if !stuck.Settings().Equal(before) || r.service(0).State != explain.Unmeasured || other.Settings().Bandwidth() < 0.49 {
			t.Errorf("got %+v and %+v", r.service(0), r.service(1))
		}
		r.wantLogged("it did not answer in time", 1)
	})
}

// wakingSource notes that it has been asked, which wakes a real guest.
type wakingSource struct {
	measure.Source
	woken atomic.Bool
}

func (s *wakingSource) Read(ctx context.Context) (measure.Sample, error) {
	s.woken.Store(true)
	return s.Source.Read(ctx)
}

func TestHostIsReadBeforeTheSourcesWakeTheirGuests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 1)
		source := &wakingSource{Source: r.guest("web", phase(forever, 0, ms))}
		r.sources["web"] = source
		r.host.beforeSnapshot = func() {
			if synctest.Wait(); source.woken.Load() {
				t.Error("the guest was woken first, and would be seen waiting for the CPU")
			}
		}
		if r.start(services("web")); !source.woken.Load() {
			t.Error("the source was not read")
		}
	})
}

// A week of a daily cycle, with a reboot, a reload and a short-lived guest every day. Few, long
// requests keep the simulation quick.
func TestWeekLongSoakIsFlat(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	const day, hour = 24 * 720, 720
	var cycle []simhost.Phase
	for i := range 7 * 24 {
		cycle = append(cycle, phase(hour, 1+float64(min(i%24, 24-i%24))/4, 20*ms))
	}
	r := newRig(t, 1)
	web := r.guest("web", cycle...)
	settings := "advice: {mmn: }\nservices: [{domain: web, slo: p99=250ms, queue: shared, source: {prometheus: 'http://127.0.0.1/'}}]"
	r.start(settings)
	var heap, goroutines []int
	for range 7 {
		visitor := r.host.Start(simhost.Spec{Name: "visitor"})
		r.run(day / 2)
		visitor.Destroy()
		web.Reboot()
		r.daemon.Reload(r.loader(settings))
		r.run(day / 2)
		r.log = bytes.Buffer{}
		runtime.GC()
		var memory runtime.MemStats
		runtime.ReadMemStats(&memory)
		heap, goroutines = append(heap, int(memory.HeapAlloc>>10)), append(goroutines, runtime.NumGoroutine())
	}
	t.Logf("heap in KiB %v, goroutines %v", heap, goroutines)
	// One leaked word an interval would be 675 KiB.
	if heap[6] > heap[1]+400 || goroutines[6] > goroutines[0]+2 || r.service(0).State != explain.Holding {
		t.Errorf("not flat, or not holding: %+v", r.service(0).State)
	}
}

// On a busy host a raise can land late. The interval must not then pass for one with budget to spare.
func TestSaturationIsJudgedByTheBudgetThatWasInForce(t *testing.T) {
	r := newRig(t, 1)
	r.guest("web", phase(20, 100, ms), phase(forever, 900, ms))
	r.start(services("web"))
	r.run(20)
	r.host.beforeApply = func(xenctl.Domain) error { r.host.RunUntil(r.host.Now() + interval/2); return nil }
	r.run(1)
	r.host.RunUntil(22 * interval)
	must(t, r.daemon.Step(t.Context()))
	if service := r.service(0); service.State != explain.Saturated {
		t.Errorf("got %s: %+v", service.State, service.LastChange)
	}
}
