package daemon

import (
	"testing"

	"github.com/rtdstune/rtdstune/internal/control"
)

func TestReflexWritesQuietlyBetweenIntervalsAndIsRestored(t *testing.T) {
	r := newRig(t, 1)
	r.host.Exact = true
	web := r.guest("web", phase(6.1, 100, ms), phase(forever, 500, ms))
	r.start("host: {lend: false}\n" + services("web"))
	glances := func(count int) {
		for range count {
			r.host.RunUntil(r.host.Now() + control.GlanceEvery)
			if !r.daemon.Glance(t.Context()) {
				t.Fatal("the host cannot be glanced at")
			}
		}
	}
	for range 6 {
		glances(int(interval / control.GlanceEvery))
		must(t, r.daemon.Step(t.Context()))
	}
	before, logged := web.Settings().Bandwidth(), r.log.Len()
	glances(20)
	if after := web.Settings().Bandwidth(); before > 0.25 || after < 0.5 || r.log.Len() > logged {
		t.Errorf("%.3f CPUs before the step and %.3f after it; the log has\n%s", before, after, &r.log)
	}

	// It crashes while the boost is in force.
	r.daemon.Close()
	r.guest("other")
	r.start(services("other"))
	r.run(1)
	r.wantTuned(web, false)
}

func TestHostWithOnlyXLIsNotGlancedAt(t *testing.T) {
	r := newRig(t, 1)
	r.guest("web", phase(forever, 100, ms))
	if r.start(services("web")); r.daemon.Glance(t.Context()) {
		t.Error("it would go on glancing")
	}
}
