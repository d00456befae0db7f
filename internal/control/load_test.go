package control

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
)

func TestSteadyLoadIsHeldWithFewWrites(t *testing.T) {
	for _, rate := range []float64{10, 60, 150, 450} {
		for _, histogram := range []bool{false, true} {
			t.Run(fmt.Sprint(rate, histogram), func(t *testing.T) {
				r := newRig(t, 1)
				g := r.start(standard("web"), simhost.Spec{Next: r.poisson(phase(forever, rate, ms)), ExportsLatency: histogram})
				r.run(20)
				g.writes = 0
				r.run(300)
				t.Logf("%d writes in 300 intervals", g.writes)
				if g.writes > 300/20 {
					t.Errorf("%d writes in 300 intervals; bandwidths %.3f", g.writes, g.bandwidths)
				}
				r.wantHeld("web", 0)
				r.wantNearLeast("web", rate, ms)
				r.wantState("web", explain.Holding)
			})
		}
	}
}

func TestRecoveryWithinThreeIntervals(t *testing.T) {
	// Each change comes at the start of an interval, part-way through it, or near its end.
	for _, offset := range []float64{0, 0.3, 0.6, 0.9} {
		for name, phases := range map[string][]simhost.Phase{
			"a fivefold rate":        {phase(30+offset, 100, ms), phase(forever, 500, ms)},
			"a doubled service time": {phase(30+offset, 200, ms), phase(forever, 200, 2*ms)},
			"ten idle minutes":       {phase(30, 300, ms), phase(120+offset, 0, ms), phase(forever, 300, ms)},
			"microsecond requests":   {phase(8+offset, 2000, ms/50), phase(forever, 10_000, ms/50)},
		} {
			t.Run(fmt.Sprint(name, offset), func(t *testing.T) {
				r := newRig(t, 1)
				g := r.serve(standard("web"), phases...)
				var change time.Duration
				for _, p := range phases[:len(phases)-1] {
					change += p.Duration
				}
				// The first whole interval that ends no later than four after the change.
				recovered := int(change/interval) + 3
				r.run(recovered + 20)
				if share := g.inTime(recovered, recovered+1); share < 0.98 {
					t.Errorf("%.4f in time in the third interval after; bandwidths %.2f", share, g.bandwidths)
				}
				r.wantHeld("web", recovered)
				if last := phases[len(phases)-1]; last.Service.Mean() >= ms {
					r.wantNearLeast("web", last.Rate, last.Service.Mean())
				}
			})
		}
	}
}

func TestBudgetFollowsLoadDownButKeepsAFloor(t *testing.T) {
	r := newRig(t, 1)
	g := r.serve(standard("web"), phase(30, 450, ms), phase(30, 150, ms))
	r.run(42)
	r.wantNearLeast("web", 150, ms)
	r.wantHeld("web", 0)
	r.run(300)
	if got := g.bandwidth(); got < 0.08 || got > 0.14 {
		t.Errorf("idle bandwidth %.3f, want enough for a tenth of the usual rate", got)
	}
}

func TestRecurringStepsStayPlannedFor(t *testing.T) {
	r := newRig(t, 1)
	var phases []simhost.Phase
	for range 8 {
		phases = append(phases, phase(12.3, 100, ms), phase(12.3, 300, ms))
	}
	r.serve(standard("web"), phases...)
	r.run(190)
	r.wantHeld("web", 50)
	r.wantNearLeast("web", 310, ms)
}

func TestTrendIsTracked(t *testing.T) {
	r := newRig(t, 1)
	var phases []simhost.Phase
	for second := range 300 {
		phases = append(phases, phase(0.2, 100+1.5*float64(second), ms))
	}
	r.serve(standard("web"), phases...)
	r.run(58)
	if trend := r.report("web").Trend; trend < 0.3 || trend > 2.5 {
		t.Errorf("trend %.2f a second, want about 1.5", trend)
	}
	r.wantHeld("web", 0)
}

// withChores adds a guest's own periodic work to its requests.
func withChores(requests func() (simhost.Request, bool), every, work time.Duration) func() (simhost.Request, bool) {
	request, more := requests()
	var chore time.Duration
	return func() (simhost.Request, bool) {
		if next := request; more && next.At < chore+every {
			request, more = requests()
			return next, true
		}
		chore += every
		return simhost.Request{At: chore, Work: work, Chore: true}, true
	}
}

func TestIdleUseIsSeparatedFromDemand(t *testing.T) {
	r := newRig(t, 1)
	load := r.poisson(phase(40, 50, ms), phase(forever, 250, ms))
	r.start(standard("web"), simhost.Spec{Next: withChores(load, 4*ms, ms/5)})
	r.run(80)
	report := r.report("web")
	if math.Abs(report.IdleCPU-0.05) > 0.01 || (report.Demand-ms).Abs() > ms/20 {
		t.Errorf("demand %v and idle use %.3f, want 1ms and 0.05", report.Demand, report.IdleCPU)
	}
	r.wantHeld("web", 43)
}

func TestDemandIsFoundThroughCoarseRounding(t *testing.T) {
	r := newRig(t, 1)
	r.serve(standard("web"), phase(forever, 100, 20*time.Microsecond))
	r.run(200)
	if demand := r.report("web").Demand; demand < 18*time.Microsecond || demand > 22*time.Microsecond {
		t.Errorf("demand %v, want 20us although CPU time moves one step in ten intervals", demand)
	}
	r.wantHeld("web", 0)
}

func TestMeasuredLatencyCorrectsTheModel(t *testing.T) {
	uneven := simhost.Phase{Duration: forever * interval, Rate: 150, Service: dsqueue.Exponential(ms)}
	for name, load := range map[string]func(*rig) func() (simhost.Request, bool){
		"uneven service times": func(r *rig) func() (simhost.Request, bool) { return r.poisson(uneven) },
		"batched arrivals": func(r *rig) func() (simhost.Request, bool) {
			batches, rng := r.poisson(phase(forever, 40, ms)), rand.New(rand.NewPCG(1, 1))
			var request simhost.Request
			return func() (simhost.Request, bool) {
				if request.Work == 0 || rng.Float64() < 0.4 {
					request, _ = batches()
				}
				return request, true
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 1)
			r.start(standard("web"), simhost.Spec{Next: load(r), ExportsLatency: true})
			r.run(400)
			r.wantHeld("web", 10)
			if correction := r.report("web").Correction; correction < 1.2 {
				t.Errorf("correction %.2f, want well above one", correction)
			}
		})
	}
}

func TestProfileGivesTheShapeAndTheHostTheMean(t *testing.T) {
	r := newRig(t, 1)
	service := standard("web")
	service.Shape = dsqueue.Exponential(time.Second)
	r.serve(service, simhost.Phase{Duration: forever * interval, Rate: 150, Service: dsqueue.Exponential(ms)})
	r.run(200)
	r.wantHeld("web", 0)
}

func TestBatchedRepliesAreAllowedFor(t *testing.T) {
	for _, load := range []struct {
		rate            float64
		service, target time.Duration
	}{
		{40, 8550 * time.Microsecond, 100 * ms},
		{10, 8550 * time.Microsecond, 100 * ms},
		{60, 8550 * time.Microsecond, 300 * ms},
		{150, ms, 20 * ms},
		{500, ms, 20 * ms},
		{200, 2 * ms, 50 * ms},
	} {
		t.Run(fmt.Sprint(load), func(t *testing.T) {
			r := newRig(t, 1)
			service := standard("redis")
			service.BatchedReplies, service.Objectives[0].Latency = true, load.target
			g := r.start(service, simhost.Spec{Next: r.poisson(phase(forever, load.rate, load.service)), BatchedReplies: true})
			r.run(int(20_000 / load.rate))
			r.wantHeld("redis", 0)
			if share := g.inTime(0, r.intervals-1); share > 0.9995 {
				t.Errorf("%.5f in time: the allowance is far too large", share)
			}
		})
	}
}

func TestPeriodIsChosenWhenNoneIsGiven(t *testing.T) {
	r := newRig(t, 1)
	service := standard("web")
	service.Period = 0
	g := r.serve(service, phase(forever, 150, ms))
	r.run(100)
	r.wantHeld("web", 0)
	r.wantNearLeast("web", 150, ms)
	if period := g.Settings().VCPUs[0].Period; period < 2*ms || period > 20*ms || g.writes > 5 {
		t.Errorf("period %v after %d writes", period, g.writes)
	}
}

func TestEveryChangeHasItsReason(t *testing.T) {
	r := newRig(t, 1)
	g := r.serve(standard("web"), phase(20, 200, ms), phase(20, 280, ms), phase(20, 280, 5*ms/4), phase(forever, 700, 5*ms/4))
	for _, step := range []struct {
		until  int
		reason string
	}{
		{1, "first measurement; sized for"},
		{21, "the rate rose from"},
		{41, "the CPU time of a request rose from"},
		{61, "it used its whole budget"},
	} {
		if r.run(step.until - r.intervals); !strings.HasPrefix(g.reason, step.reason) {
			t.Errorf("interval %d: reason %q, want %q", step.until, g.reason, step.reason)
		}
	}
}

func TestObjectiveOutOfReachSaysWhatCanBeReached(t *testing.T) {
	r := newRig(t, 1)
	r.serve(standard("web"), phase(forever, 40, 10*ms))
	r.run(20)
	r.wantState("web", explain.Infeasible)
	if detail := r.report("web").Detail; !strings.Contains(detail, "a whole CPU gives p99=3") {
		t.Errorf("detail %q", detail)
	}
}
