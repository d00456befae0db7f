package control

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
)

func (r *rig) wantDetail(name string, state explain.State, words string) {
	r.t.Helper()
	if r.wantState(name, state); !strings.Contains(r.report(name).Detail, words) {
		r.t.Errorf("%s says %q, want %q", name, r.report(name).Detail, words)
	}
}

func TestCPUTimeAloneSizesAServiceAndSaysWhatItAssumes(t *testing.T) {
	r := newRig(t, 1)
	service := standard("web")
	service.Lend = true
	r.serve(service, phase(20, 80, ms), phase(forever, 240, ms))
	r.hog(1)
	r.tamper = spoil(func(reading *estimate.Reading) { *reading = estimate.Reading{Sample: measure.Sample{ServiceTime: ms}} })
	r.run(40)
	r.wantHeld("web", 0)
	r.wantDetail("web", explain.Holding, "assumes one request for each 1ms")
	if report := r.report("web"); math.Abs(report.Rate/240-1) > 0.1 || report.Needed > 0.6 {
		t.Errorf("%.0f requests a second need %.2f CPUs", report.Rate, report.Needed)
	}
}

func TestCPUTimeThatCannotBelongToTheRequestsIsDoubted(t *testing.T) {
	var cached, reads float64
	for words, tamper := range map[string]func(*estimate.Reading){
		"more requests than its CPU time could serve": func(reading *estimate.Reading) { reading.Requests *= 1e5 },
		"that time is not theirs": func(reading *estimate.Reading) {
			reading.Latency = measure.Histogram{Bounds: []time.Duration{ms / 100}, Within: []float64{reading.Requests}, Total: reading.Requests}
		},
		"the count is stale": func(reading *estimate.Reading) {
			cached, reading.Requests = cached+reading.Requests, 0
			if reads++; math.Mod(reads, 3) == 0 {
				reading.Requests, cached = cached, 0
			}
		},
	} {
		r := rigOn(t, 1)
		web := r.serve(standard("web"), phase(forever, 40, 5*ms))
		r.tamper = spoil(tamper)
		r.run(9)
		before := web.bandwidth()
		for range 6 {
			r.run(1)
			if r.wantDetail("web", explain.Unmeasured, words); web.bandwidth() < before || r.report("web").Rate > 0 {
				t.Errorf("%s: %.3f CPUs after %.3f, and a rate of %.0f is shown", words, web.bandwidth(), before, r.report("web").Rate)
			}
		}
		r.tamper = nil
		r.run(4)
		if r.wantState("web", explain.Holding); math.Abs(r.report("web").Rate/40-1) > 0.2 {
			t.Errorf("%s: a rate of %.0f once it is put right", words, r.report("web").Rate)
		}
	}
}

func TestTrueBurstsAreNotTakenForAStaleCount(t *testing.T) {
	r := newRig(t, 1)
	var phases []simhost.Phase
	for range 6 {
		phases = append(phases, phase(0.8, 100, ms), phase(2.2, 1e-9, ms))
	}
	r.start(standard("web"), simhost.Spec{Next: r.poisson(phases...), ExportsLatency: true})
	for range 16 {
		if r.run(1); strings.Contains(r.report("web").Detail, "stale") {
			t.Fatal(r.report("web").Detail)
		}
	}
	r.wantState("web", explain.Holding)
}
