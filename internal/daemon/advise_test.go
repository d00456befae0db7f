package daemon

import (
	"fmt"
	"testing"

	"github.com/rtdstune/rtdstune/internal/report/advice"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

const adviceSettings = `
services: [{domain: api, slo: p99=200ms, queue: shared, source: {prometheus: 'http://127.0.0.1/'}}]
advice:
  smoothing: 30s
  guests: {history: 10m, min_seen: 5, starts_per_hour: 1, lifetime: 1m}
  mmn:
  waiting: {policy: njw, fixed_price: 3.84, on_demand_price: 9.6}
  overflow:
  pool:
    capacity: 10
    a: {name: encode, tasks: 70, cpu: 40s, io: 2s}
    b: {name: backup, tasks: 30, cpu: 10s, io: 12s}
`

// freshAdvice returns the advice, by model, on what has been seen up to now.
func (r *rig) freshAdvice() map[advice.Model]advice.Item {
	for range 2 {
		testenv.Eventually(r.t, "the models", func() bool { return r.daemon.adviser.running == nil || len(r.daemon.adviser.running) > 0 })
		r.daemon.adviser.wait = 0
		r.run(1)
	}
	items := map[advice.Model]advice.Item{}
	for _, item := range r.daemon.Status().Advice.Items {
		items[item.Model] = item
	}
	return items
}

// churn starts a guest every so many intervals, each to live for twelve.
func (r *rig) churn(intervals, every int) {
	leaving := map[int]*simhost.Guest{}
	for i := range intervals + 12 {
		if i%every == 0 && i < intervals {
			leaving[i+12] = r.host.Start(simhost.Spec{Name: fmt.Sprint("visitor", r.host.Now())})
		}
		if guest := leaving[i]; guest != nil {
			guest.Destroy()
		}
		r.run(1)
	}
}

func TestEachPieceOfAdviceMovesWithTheMeasurements(t *testing.T) {
	r := newRig(t, 12)
	r.sources["api"] = r.host.Start(simhost.Spec{
		Name: "api", VCPUs: 8, SharedQueue: true, Next: r.poisson(phase(160, 20, 20*ms), phase(forever, 200, 20*ms)),
	})
	r.start(adviceSettings)
	r.run(10)
	if first := r.freshAdvice(); first[advice.Waiting].Basis != advice.FromSettings || first[advice.Overflow].Basis != advice.FromSettings {
		t.Errorf("before any guest has come and gone: %+v", first)
	}
	r.churn(120, 12)
	quiet := r.freshAdvice()
	r.churn(120, 1)
	r.run(20)
	busy := r.freshAdvice()
	for _, model := range []advice.Model{advice.MMN, advice.Waiting, advice.Overflow, advice.Pool} {
		t.Logf("quiet: %s\nbusy:  %s", quiet[model].Sentence, busy[model].Sentence)
		if quiet[model].Basis != advice.Measured || busy[model].Basis != advice.Measured {
			t.Fatalf("%s is not measured", model)
		}
	}
	if busy[advice.MMN].VCPUs.Needed < quiet[advice.MMN].VCPUs.Needed+3 {
		t.Error("ten times the load should need several more VCPUs")
	}
	if busy[advice.Waiting].Ownership.CPUs <= quiet[advice.Waiting].Ownership.CPUs {
		t.Error("more guests should make more CPUs worth owning")
	}
	if busy[advice.Overflow].Blocking.New <= quiet[advice.Overflow].Blocking.New {
		t.Error("more guests should raise the risk of blocking")
	}
	before, after := quiet[advice.Pool].Batch, busy[advice.Pool].Batch
	if after.LeftOverCPUs > before.LeftOverCPUs-3 || after.DepletionSeconds <= before.DepletionSeconds {
		t.Error("larger reservations should leave less for the batch, which should take longer")
	}
	if len(r.daemon.Status().Advice.Gauges) == 0 {
		t.Error("there are no gauges")
	}
}
