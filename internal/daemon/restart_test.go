package daemon

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/xenctl"
)

func TestDaemonThatStartsAfterACrashKnowsTheOriginals(t *testing.T) {
	r := newRig(t, 2)
	kept, dropped := r.guest("kept", phase(forever, 100, ms)), r.guest("dropped", phase(forever, 100, ms))
	r.start(services("kept", "dropped") + "host: {pin: true}")
	if r.run(3); len(kept.Settings().VCPUs[0].Affinity) != 1 {
		t.Fatalf("it is not pinned: %v", kept.Settings())
	}
	r.daemon.Close()

	r.start(services("kept") + "host: {pin: true}")
	r.wantTuned(dropped, false)
	r.wantLogged("msg=restored domain=dropped", 1)
	r.run(3)
	must(t, r.daemon.Restore(t.Context()))
	r.wantTuned(kept, false)
}

func TestPanicInTheLoopStillRestores(t *testing.T) {
	r := newRig(t, 1)
	r.guest("web")
	batch := r.guest("batch")
	load := r.loader(services("web") + "background: [batch]\ninterval: 100ms\nlisten: 127.0.0.1:0")
	settings, err := load()
	must(t, err)
	r.host.beforeSnapshot = func() {
		if !batch.Settings().Equal(xenDefaults) {
			r.host.beforeSnapshot = nil
			panic("out of range")
		}
	}
	r.sources["web"] = panickingSource{}
	err = Run(t.Context(), settings, load, Options{World: r.world(), Log: slog.New(slog.NewTextHandler(&r.log, nil))})
	if err == nil || !strings.Contains(err.Error(), "out of range") || !strings.Contains(err.Error(), "restart_test.go") {
		t.Errorf("got %v", err)
	}
	r.wantTuned(batch, false)
}

// panickingSource would end the process from a goroutine of its own.
type panickingSource struct{}

func (panickingSource) Close() error                                 { return nil }
func (panickingSource) Read(context.Context) (measure.Sample, error) { panic("in a parser") }

func TestUnitFindsAJournalThatIsElsewhereAndItsDriver(t *testing.T) {
	r, unitsFolder := newRig(t, 1), t.TempDir()
	t.Setenv("STATE_DIRECTORY", unitsFolder)
	web := r.guest("web", phase(forever, 150, ms))
	r.start(services("web") + "host: {driver: libvirt, uri: 'xen:///system', xl: /opt/xl, hypercalls: false}")
	r.daemon.takeOver(t.Context())
	r.run(3)
	r.wantTuned(web, true)
	r.daemon.Close()

	world := r.world()
	world.OpenHost = func(host config.Host, _ []string) (xenctl.Host, error) {
		if host != r.daemon.settings.Host {
			t.Errorf("it opens %+v", host)
		}
		return r.host, nil
	}
	restored, err := Restore(t.Context(), config.Base{StateDir: unitsFolder}, world)
	if r.wantTuned(web, false); err != nil || len(restored) != 1 {
		t.Errorf("got %+v, %v", restored, err)
	}
}

func TestWhatWasLearnedSurvivesAReloadAndARestart(t *testing.T) {
	const settings = "advice: {mmn: }\n"
	r := newRig(t, 1)
	r.guest("web", phase(forever, 100, 2*ms))
	r.start(settings + services("web"))
	path := filepath.Join(r.folder, "state", memoryName)
	r.run(int(rememberEvery/interval) - 1)
	if _, err := os.Stat(path); err == nil {
		t.Error("it was saved before its time")
	}
	r.run(1)
	learned, history := r.daemon.controller.Learned(), r.daemon.adviser.advisor.History()
	r.daemon.Reload(r.loader(settings + strings.Replace(services("web"), "20ms", "30ms", 1)))
	if got := r.daemon.controller.Learned()["web"]; got.Demand != learned["web"].Demand || len(r.daemon.adviser.advisor.History().Services) != 1 {
		t.Errorf("after a reload: %+v", got)
	}
	r.daemon.Close()

	d, err := r.open(settings + services("web"))
	must(t, err)
	defer d.Close()
	if got := d.adviser.advisor.History(); !reflect.DeepEqual(got.Services, history.Services) || got.Unmet != history.Unmet || got.Guests != history.Guests {
		t.Errorf("the advice's history was %+v, and is %+v", history, got)
	}
	must(t, d.Step(t.Context()))
	if got := d.Status().Services[0].DemandSeconds; got < 0.0019 || got > 0.0022 {
		t.Errorf("it starts with a demand of %v", got)
	}
}

func TestDamagedMemoryIsHarmless(t *testing.T) {
	const saved = `{"version":1,"saved":"2001-09-09T00:00:00Z",`
	for _, text := range []string{
		"", "\x00\x00", saved, `{"version":2}`,
		saved + `"services":{"web":{"domain":"web","interval_nanoseconds":5000000000,"demand_nanoseconds":-5,"dispersion":1e300}},"advice":{"guests":[-1]}}`,
		saved + `"services":{"web":{"domain":"web","interval_nanoseconds":5000000000,"demand_nanoseconds":1000,"requests":1e5,"busy_nanoseconds":1000000000000,"dispersion":1,"correction":1}}}`,
	} {
		r := newRig(t, 1)
		r.guest("web", phase(forever, 150, ms))
		must(t, os.MkdirAll(filepath.Join(r.folder, "state"), 0o700))
		must(t, os.WriteFile(filepath.Join(r.folder, "state", memoryName), []byte(text), 0o600))
		r.start(services("web"))
		if r.run(3); r.service(0).State != explain.Holding || r.service(0).ReservedCPUs < 0.2 || r.service(0).ReservedCPUs > 0.4 {
			t.Errorf("after %q: %+v", text, r.service(0))
		}
	}
}
