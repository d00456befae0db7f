package control

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
)

// unevenService has a demand that the model takes for fixed, so that measured latency must correct it.
func unevenService(r *rig) *guest {
	uneven := simhost.Phase{Duration: forever * interval, Rate: 150, Service: dsqueue.Exponential(ms)}
	return r.start(standard("web"), simhost.Spec{Next: r.poisson(uneven), ExportsLatency: true})
}

func TestCorrectionOutlivesAChangedObjective(t *testing.T) {
	r := newRig(t, 1)
	unevenService(r)
	r.run(60)
	before := r.report("web").Correction
	r.config.Services[0].Objectives = []dsqueue.Objective{{Percentile: 99, Latency: 21 * ms}}
	r.controller.Reconfigure(r.config)
	r.run(1)
	if after := r.report("web").Correction; before < 1.2 || after < 0.95*before {
		t.Errorf("the correction went from %.2f to %.2f", before, after)
	}
}

func TestWhatWasLearnedOutlivesARestart(t *testing.T) {
	r := newRig(t, 1)
	web := unevenService(r)
	r.run(60)
	before, bandwidth := r.report("web"), web.bandwidth()
	var learned map[string]estimate.Learned
	stored, err := json.Marshal(r.controller.Learned())
	if err != nil || json.Unmarshal(stored, &learned) != nil {
		t.Fatal(err)
	}
	r.controller = New(r.config)
	r.controller.Recall(learned)
	r.run(1)
	if web.bandwidth() != bandwidth {
		t.Errorf("the budget went from %.3f to %.3f before the rate was known", bandwidth, web.bandwidth())
	}
	r.run(1)
	after := r.report("web")
	if math.Abs(after.Needed/before.Needed-1) > 0.1 || (after.Demand-before.Demand).Abs() > ms/20 || after.State != explain.Holding {
		t.Errorf("before: %.3f CPUs for %v; after: %.3f for %v, and %s", before.Needed, before.Demand, after.Needed, after.Demand, after.State)
	}
}

func TestAbsurdMemoriesAreIgnored(t *testing.T) {
	r := newRig(t, 1)
	r.serve(standard("web"), phase(forever, 100, ms))
	r.controller = New(r.config)
	r.controller.Recall(map[string]estimate.Learned{"web": {
		Domain: "web", Interval: interval, Demand: time.Hour, Requests: math.Inf(1), Busy: time.Hour, Dispersion: 1, Correction: math.NaN(),
	}})
	r.run(20)
	r.wantHeld("web", 0)
	r.wantNearLeast("web", 100, ms)
}

// The rate changes at random in every interval, and within one, so counts vary far more than Poisson ones.
func TestDispersedCountsArePlannedForAsBursts(t *testing.T) {
	r := newRig(t, 1)
	rng, phases := rand.New(rand.NewPCG(5, 5)), []simhost.Phase{}
	for range 1500 {
		phases = append(phases, phase(0.2, 60*rng.ExpFloat64(), ms))
	}
	service := standard("web")
	service.Objectives[0].Latency = 100 * ms
	r.serve(service, phases...)
	r.run(290)
	if report := r.report("web"); report.Dispersion < 30 || report.Model.Workload.Burstiness < 1.3 {
		t.Errorf("a dispersion of %.1f, and a burstiness of %.2f", report.Dispersion, report.Model.Workload.Burstiness)
	}
}

func TestDoubtedFiguresAreNeitherUsedNorShown(t *testing.T) {
	r := newRig(t, 1)
	web := r.start(standard("web"), simhost.Spec{Next: r.poisson(phase(10, 300, ms), phase(forever, 100, ms)), ExportsLatency: true})
	r.run(10)
	before := web.bandwidth()
	r.tamper = spoil(func(reading *estimate.Reading) {
		reading.Doubts = []measure.Doubt{{Figure: measure.RequestsFigure, Cause: "a cause", Fix: "a fix"}, {Figure: measure.LatencyFigure, Cause: "b", Fix: "c"}}
	})
	r.run(10)
	r.wantState("web", explain.Unmeasured)
	if report := r.report("web"); web.bandwidth() < before || report.Latency.Total > 0 || !strings.Contains(report.Detail, "a cause: a fix") {
		t.Errorf("%.3f CPUs after %.3f, %g latencies shown; %s", web.bandwidth(), before, report.Latency.Total, report.Detail)
	}
}

func TestNameOfTwoRunningGuestsChangesNeither(t *testing.T) {
	r := newRig(t, 2)
	web := r.serve(standard("web"), phase(forever, 100, ms))
	twin := r.host.Start(simhost.Spec{Name: "web"})
	found := twin.Settings()
	r.run(5)
	if r.wantState("web", explain.Untunable); !web.Settings().Equal(found) || !twin.Settings().Equal(found) {
		t.Errorf("they have %v and %v", web.Settings(), twin.Settings())
	}
}

// The same load is watched at intervals that differ tenfold. A fall is followed in the same time.
func TestMemoriesDoNotDependOnTheInterval(t *testing.T) {
	t.Parallel()
	followed := func(every time.Duration) time.Duration {
		config := rigOn(t, 1).config
		config.Interval, config.Services = every, append(config.Services, standard("web"))
		controller := New(config)
		pool := sched.Pool{Name: "pool", CPUs: []int{0}, Limits: sched.Limits{MinPeriod: ms, MaxPeriod: time.Second, Step: ms / 1000, Reserves: true}}
		const fallsAt = 5 * time.Minute
		var spent time.Duration
		for now := time.Duration(0); now < 2*fallsAt; now += every {
			reading := estimate.Reading{Span: every}
			if reading.Requests = 400 * every.Seconds(); now > fallsAt {
				reading.Requests /= 4
			}
			spent += time.Duration(reading.Requests) * ms
			guest := sched.Domain{UUID: "web", Name: "web", Pool: "pool", Running: true, VCPUs: []sched.VCPU{{Online: true, CPUTime: spent}}}
			guest.Settings.VCPUs = []sched.VCPUSettings{{Budget: 10 * ms, Period: 10 * ms}}
			report := controller.Step(Observation{
				Now: now, Host: sched.Snapshot{Pools: []sched.Pool{pool}, Domains: []sched.Domain{guest}}, Readings: map[string]estimate.Reading{"web": reading},
			}).Explain(nil).Services[0]
			if now > fallsAt && report.Used < 0.175 {
				return now - fallsAt
			}
		}
		return fallsAt
	}
	if short, long := followed(interval/10), followed(interval); (short-long).Abs() > interval || long > time.Minute {
		t.Errorf("it takes %v at the short interval, and %v at the long one", short, long)
	}
}
