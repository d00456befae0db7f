package control

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
)

// watchedRig has a host that can be glanced at.
func watchedRig(t *testing.T, cpus int) *rig {
	r := newRig(t, cpus)
	r.host.Exact = true
	return r
}

func strictWith(target time.Duration) spec.Service {
	service := standard("web")
	service.Objectives[0].Latency = target
	return service
}

func TestReflexHoldsStepsAndSpikesWithoutLoans(t *testing.T) {
	spikes, onOff := []simhost.Phase{}, []simhost.Phase{}
	for range 8 {
		spikes = append(spikes, phase(8.7, 40, 2*ms), phase(0.5, 220, 2*ms))
		onOff = append(onOff, phase(4.4, 120, 2*ms), phase(5.3, 0, 2*ms))
	}
	for name, c := range map[string]struct {
		phases []simhost.Phase
		most   float64
	}{
		"a threefold step": {[]simhost.Phase{phase(9.3, 60, 2*ms), phase(9.3, 180, 2*ms), phase(9.4, 60, 2*ms)}, 0.4},
		"a tenfold step":   {[]simhost.Phase{phase(20.6, 25, 2*ms), phase(20, 250, 2*ms), phase(19.4, 25, 2*ms)}, 0.36},
		"spikes":           {spikes, 0.45},
		"on and off":       {onOff, 0.42},
	} {
		t.Run(name, func(t *testing.T) {
			r := watchedRig(t, 1)
			g := r.serve(strictWith(50*ms), c.phases...)
			var length time.Duration
			for _, p := range c.phases {
				length += p.Duration
			}
			r.run(int(length/interval) + 1)
			if r.wantHeld("web", 0); stat.Mean(g.bandwidths, nil) > c.most {
				t.Errorf("bandwidths %.2f", g.bandwidths)
			}
		})
	}
}

func TestBoostIsGivenBackOnceTheBacklogHasDrained(t *testing.T) {
	r := watchedRig(t, 1)
	g := r.serve(strictWith(50*ms), phase(20.1, 50, 2*ms), phase(0.1, 300, 2*ms), phase(forever, 50, 2*ms))
	r.run(20)
	before, most := g.bandwidth(), 0.0
	for range 45 {
		r.host.RunUntil(r.host.Now() + GlanceEvery)
		r.glance()
		most = max(most, g.bandwidth())
	}
	if most < 0.6 || g.bandwidth() != before {
		t.Errorf("%.3f CPUs before a burst, at most %.3f, and %.3f after it", before, most, g.bandwidth())
	}
}

func TestBoostComesFromLowerPrioritiesInAFullPool(t *testing.T) {
	for _, lend := range []bool{false, true} {
		t.Run(fmt.Sprint("lend ", lend), func(t *testing.T) {
			r := watchedRig(t, 1)
			top, low := borrower("top", 1, 100*ms), borrower("low", 0, time.Second)
			top.Lend, low.Lend, low.MinBandwidth = lend, lend, 0.9
			r.serve(top, phase(8.5, 15, 7*ms), phase(8, 45, 7*ms), phase(forever, 15, 7*ms))
			r.serve(low, phase(forever, 25, 40*ms))
			r.hog(3)
			r.run(2)
			for range 23 {
				if r.run(1); r.committed > 1+sched.Slack {
					t.Fatalf("%.3f CPUs are committed", r.committed)
				}
			}
			r.wantHeld("top", 0)
		})
	}
}

func TestBoostTakesNoHigherPrioritysNeedAndKeepsToTheCeiling(t *testing.T) {
	r := watchedRig(t, 1)
	top, capped := withPriority("top", 2), withPriority("capped", 1)
	capped.MaxBandwidth = 0.3
	high := r.serve(top, phase(forever, 200, ms))
	middle := r.serve(capped, phase(10, 50, ms), phase(forever, 600, ms))
	low := r.serve(withPriority("low", 0), phase(10, 50, ms), phase(forever, 900, ms))
	r.run(10)
	need := r.report("top").Needed
	for range 45 {
		r.host.RunUntil(r.host.Now() + GlanceEvery)
		r.glance()
		if high.bandwidth() < need-sched.Slack || middle.bandwidth() > 0.3 || high.bandwidth()+middle.bandwidth()+low.bandwidth() > 1+sched.Slack {
			t.Fatalf("they have %.3f, %.3f and %.3f", high.bandwidth(), middle.bandwidth(), low.bandwidth())
		}
	}
	if middle.bandwidth() < 0.3 || low.bandwidth() < 0.25 {
		t.Errorf("the boosted services have only %.3f and %.3f", middle.bandwidth(), low.bandwidth())
	}
}

func TestSpreadOfDemandIsLearnedFromCountersAlone(t *testing.T) {
	for _, work := range []dsqueue.Dist{dsqueue.Fixed(3 * ms), dsqueue.Exponential(3 * ms), dsqueue.LogNormal(3*ms, 5*ms)} {
		t.Run(work.String(), func(t *testing.T) {
			r := watchedRig(t, 1)
			service := strictWith(120 * ms)
			g := r.serve(service, simhost.Phase{Duration: forever * interval, Rate: 60, Service: work})
			r.run(200)
			r.wantHeld("web", 0)
			least, err := dsqueue.Plan(dsqueue.Workload{Rate: 60, Service: work}, dsqueue.Goal{Objectives: service.Objectives, Period: service.Period})
			if err != nil {
				t.Fatal(err)
			}
			ratio, learned := stat.Mean(g.bandwidths, nil)/least.Bandwidth(), r.report("web").Model.Workload.Service
			if t.Logf("%.3f times the least bandwidth, for %v", ratio, learned); ratio > 1.15 || math.Abs(float64(learned.StdDev()-work.StdDev())) > 0.25*float64(work.StdDev()) {
				t.Fail()
			}
		})
	}
}

func TestBatchesAreLearnedFromCountersAlone(t *testing.T) {
	r := watchedRig(t, 1)
	batches, rng := r.poisson(phase(forever, 5, 2*ms)), rand.New(rand.NewPCG(1, 1))
	var request simhost.Request
	r.start(strictWith(100*ms), simhost.Spec{Next: func() (simhost.Request, bool) {
		// A batch has five requests on average, so their count has a dispersion of nine.
		if request.Work == 0 || rng.Float64() < 0.2 {
			request, _ = batches()
		}
		return request, true
	}})
	r.run(200)
	r.wantHeld("web", 0)
	if workload := r.report("web").Model.Workload; workload.Burstiness < 6 || workload.Burstiness > 12 || workload.Service.StdDev() > 0 {
		t.Errorf("it is taken for %+v", workload)
	}
}
