package control

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/control/plan"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
)

// borrower is a service with the daemon's defaults.
func borrower(name string, priority int, target time.Duration) spec.Service {
	service := withPriority(name, priority)
	service.Lend, service.Objectives[0].Latency = true, target
	return service
}

func (r *rig) shareOf(guest *simhost.Guest) float64 {
	return guest.Usage().CPUTime.Seconds() / r.host.Now().Seconds()
}

func TestLoanHoldsEveryRequestThroughATripledLoad(t *testing.T) {
	r := newRig(t, 1)
	const work = 7 * ms
	g := r.serve(borrower("cache", 0, 100*ms), phase(8, 15, work), phase(8, 45, work), phase(forever, 15, work))
	hog := r.hog(3)
	r.run(25)
	if share := g.inTime(0, 24); share < 0.999 || g.writes > 1 {
		t.Errorf("%.4f in time after %d writes", share, g.writes)
	}
	if used := r.shareOf(hog) + r.shareOf(g.Guest); used < 0.999 {
		t.Errorf("%.4f of the CPU was used: the hogs must get all that the service leaves", used)
	}
	if report := r.report("cache"); report.Needed > 0.3 || report.Reserved < 0.98 || report.State != explain.Holding {
		t.Errorf("it needs %.3f CPUs, has %.3f and is %s", report.Needed, report.Reserved, report.State)
	}
}

func TestUnlikeServicesAreBothHeldThroughTheirSteps(t *testing.T) {
	r := newRig(t, 1)
	cache := r.serve(borrower("cache", 1, 30*ms), phase(12, 40, 2*ms), phase(forever, 80, 2*ms))
	report := r.serve(borrower("report", 1, time.Second), phase(12, 12, 40*ms), phase(forever, 8, 40*ms))
	r.hog(3)
	r.run(25)
	if first, second := cache.inTime(0, 24), report.inTime(0, 24); min(first, second) < 0.999 {
		t.Errorf("%.4f and %.4f in time", first, second)
	}
}

func TestHighestPrioritySeesNoDifferenceWhenLowerOnesFlood(t *testing.T) {
	for _, c := range []struct {
		work, target time.Duration
		rate, later  float64
	}{
		{7 * ms, 100 * ms, 40, 40},
		{2 * ms, 30 * ms, 100, 100},
		{2 * ms, 30 * ms, 60, 180},
	} {
		// The flood begins with an interval, or part of the way through one.
		for _, offset := range []float64{0, 0.5, 0.85} {
			t.Run(fmt.Sprint(c, offset), func(t *testing.T) {
				r := newRig(t, 1)
				top := r.serve(borrower("top", 1, c.target), phase(16, c.rate, c.work), phase(forever, c.later, c.work))
				for _, name := range []string{"flood1", "flood2"} {
					r.serve(borrower(name, 0, time.Second), phase(8+offset, 3, 40*ms), phase(forever, 25, 40*ms))
				}
				hog := r.hog(3)
				r.run(12)
				before := hog.Usage().CPUTime
				r.run(13)
				if share := top.inTime(0, 24); share < 0.997 {
					t.Errorf("%.4f in time; bandwidths %.2f", share, top.bandwidths)
				}
				r.wantState("top", explain.Holding)
				r.wantState("flood1", explain.Short)
				// The floods still get the CPU that the loan leaves unused, and the hogs what the floods do.
				if share := (hog.Usage().CPUTime - before).Seconds() / (13 * interval.Seconds()); share > 0.25 || share < 0.015 {
					t.Errorf("the hogs got %.3f CPUs during the flood", share)
				}
			})
		}
	}
}

func TestFirstWriteNeverLeavesTheHighestPriorityLessThanItUses(t *testing.T) {
	for _, lend := range []bool{true, false} {
		t.Run(fmt.Sprint("lend ", lend), func(t *testing.T) {
			r := newRig(t, 1)
			service := borrower("top", 1, 100*ms)
			service.Lend = lend
			top := r.serve(service, phase(forever, 45, 7*ms))
			r.serve(standard("idle1"))
			r.serve(standard("idle2"))
			r.run(12)
			r.wantHeld("top", 0)
			if least := slices.Min(top.bandwidths); least < 0.4 {
				t.Errorf("bandwidths %.2f", top.bandwidths)
			}
		})
	}
}

func TestLoanIsTakenBackForALowerPrioritysNeed(t *testing.T) {
	for _, extratime := range []spec.Extratime{spec.ExtratimeDefault, spec.ExtratimeNever} {
		t.Run(fmt.Sprint(extratime), func(t *testing.T) {
			r := newRig(t, 1)
			low := borrower("low", 0, 100*ms)
			low.Extratime = extratime
			r.serve(borrower("top", 1, 50*ms), phase(forever, 100, ms))
			r.serve(low, phase(10, 100, ms), phase(forever, 650, ms))
			r.run(40)
			r.wantHeld("top", 0)
			r.wantHeld("low", 14)
			r.wantState("low", explain.Holding)
		})
	}
}

func TestIdleNeighboursReservationDoesNotStarveAService(t *testing.T) {
	r := newRig(t, 1)
	web := r.serve(standard("web"), phase(10, 50, ms), phase(forever, 350, ms))
	r.run(5)
	r.host.Start(simhost.Spec{Name: "idle", VCPUs: 4})
	r.run(25)
	r.wantHeld("web", 14)
	if r.wantState("web", explain.Holding); web.bandwidth() < 0.4 {
		t.Errorf("bandwidths %.2f", web.bandwidths)
	}
}

func TestCeilingHoldsWhateverExtratimeTheGuestHad(t *testing.T) {
	for _, service := range []spec.Service{standard("web"), borrower("web", 0, 20*ms)} {
		t.Run(fmt.Sprint("lend ", service.Lend), func(t *testing.T) {
			r := newRig(t, 2)
			service.MaxBandwidth = 0.06
			web := r.serve(service, phase(forever, 50, ms))
			r.run(3)
			if vcpu := web.Settings().VCPUs[0]; vcpu.Extratime || vcpu.Bandwidth() > 0.06 {
				t.Errorf("got %+v", vcpu)
			}
			r.wantState("web", explain.Short)
		})
	}
}

func TestBackgroundKeepsItsFloorBesideASpinningService(t *testing.T) {
	r := newRig(t, 1)
	r.config.BackgroundFloor = 0.3
	web := r.serve(borrower("web", 0, 20*ms), phase(forever, 100, ms))
	hog := r.hog(2)
	r.run(5)
	web.Spinning = true
	r.run(5)
	before := hog.Usage().CPUTime
	r.run(10)
	if share := (hog.Usage().CPUTime - before).Seconds() / (10 * interval.Seconds()); share < 0.3 || share > 0.32 {
		t.Errorf("the background got %.3f CPUs; the service has %v", share, web.Settings())
	}
}

func TestLoansCostNoMoreWritesThanNeedsAlone(t *testing.T) {
	writes := func(t *testing.T, lend bool, load float64) (count int) {
		r := rigOn(t, 1)
		for i := range 3 {
			var phases []simhost.Phase
			for step := range 100 {
				phases = append(phases, phase(1, load*(1+0.4*math.Sin(float64(step)/float64(5+3*i))), 2*ms))
			}
			service := borrower(fmt.Sprint(i), i, 100*ms)
			service.Lend = lend
			r.serve(service, phases...)
		}
		r.run(100)
		for _, g := range r.guests {
			count += g.writes
		}
		return count
	}
	for _, load := range []float64{20, 60, 100} {
		t.Run(fmt.Sprint(load), func(t *testing.T) {
			t.Parallel()
			with, without := writes(t, true, load), writes(t, false, load)
			if t.Logf("%d writes with loans, %d without", with, without); with > without {
				t.Fail()
			}
		})
	}
}

// A service is measured until it states its headroom. Its settings are then frozen, and it is given
// a little less and a little more than the stated traffic.
func TestHeadroomIsTrue(t *testing.T) {
	type scene struct {
		work, target time.Duration
		rate, most   float64
		uneven       bool
		// neighbours have higher and lower priorities.
		neighbours bool
	}
	for _, s := range []scene{
		{work: ms, target: 20 * ms, rate: 100, most: 1},
		{work: ms, target: 20 * ms, rate: 100, most: 0.4},
		{work: 7 * ms, target: 100 * ms, rate: 15, most: 1},
		{work: 2 * ms, target: 60 * ms, rate: 50, most: 0.6, uneven: true},
		{work: 2 * ms, target: 50 * ms, rate: 50, most: 1, neighbours: true},
	} {
		t.Run(fmt.Sprintf("%+v", s), func(t *testing.T) {
			t.Parallel()
			const watched, tried = 30, 200
			play := func(factor float64, goOn bool) (*rig, plan.Outlook) {
				r, service, work := rigOn(t, 1), borrower("web", 1, s.target), dsqueue.Fixed(s.work)
				if service.MaxBandwidth = s.most; s.uneven {
					work, service.Shape = dsqueue.Exponential(s.work), dsqueue.Exponential(time.Second)
				}
				r.serve(service, simhost.Phase{Duration: watched * interval, Rate: s.rate, Service: work},
					simhost.Phase{Duration: forever * interval, Rate: s.rate * factor, Service: work})
				if s.neighbours {
					r.serve(borrower("high", 2, 50*ms), phase(forever, 100, ms))
					r.serve(borrower("low", 0, 50*ms), phase(forever, 100, ms))
				}
				r.run(watched)
				report := r.report("web")
				outlook := new(plan.Forecaster).Outlook(report.Model)
				// Headroom is stated for the measured rate.
				outlook.Headroom, outlook.ClaimableHeadroom = outlook.Headroom*report.Rate/s.rate, outlook.ClaimableHeadroom*report.Rate/s.rate
				if !goOn {
					return r, outlook
				}
				if s.neighbours {
					// The grant is what it can count on when they take all theirs.
					r.guests["high"].Spinning, r.guests["low"].Spinning = true, true
				}
				r.host.RunUntil((watched + tried + 1) * interval)
				return r, outlook
			}
			_, outlook := play(1, false)
			for factor, holds := range map[float64]bool{0.9: true, 1.1: false} {
				r, _ := play(factor*outlook.Headroom, true)
				share := r.guests["web"].inTime(watched, watched+tried)
				if t.Logf("at %.1f of a headroom of %.2f, %.4f are in time", factor, outlook.Headroom, share); (share >= 0.99) != holds {
					t.Fail()
				}
			}
		})
	}
}

// Here the controller goes on, and the service takes from a lower priority what it can.
func TestClaimableHeadroomIsTrue(t *testing.T) {
	t.Parallel()
	const watched, rate = 30, 50
	play := func(factor float64) *rig {
		r := rigOn(t, 1)
		// Fixed budgets leave no doubt of what each can claim.
		high := standard("high")
		high.Priority, high.MinBandwidth, high.MaxBandwidth = 2, 0.3, 0.3
		web := borrower("web", 1, 100*ms)
		web.Extratime = spec.ExtratimeNever
		low := standard("low")
		low.MinBandwidth, low.MaxBandwidth = 0.4, 0.4
		r.serve(high, phase(forever, 100, ms))
		r.serve(web, phase(watched, rate, 2*ms), phase(forever, rate*factor, 2*ms))
		r.serve(low, phase(forever, 100, ms))
		r.run(watched)
		return r
	}
	report := play(1).report("web")
	outlook := new(plan.Forecaster).Outlook(report.Model)
	if outlook.ClaimableHeadroom < 2*outlook.Headroom {
		t.Fatalf("outlook %+v", outlook)
	}
	for factor, holds := range map[float64]bool{0.9: true, 1.1: false} {
		r := play(factor * outlook.ClaimableHeadroom * report.Rate / rate)
		r.run(150)
		// The step is far past the grant, so its backlog is left out: the claim is about the level.
		share := r.guests["web"].inTime(watched+30, r.intervals-1)
		if t.Logf("at %.1f of a headroom of %.2f, %.4f are in time", factor, outlook.ClaimableHeadroom, share); (share >= 0.99) != holds {
			t.Fail()
		}
	}
}

func TestShareInTimeIsKeptSinceTheStartAndForAnHour(t *testing.T) {
	r := newRig(t, 1)
	// Ten seconds of overload are followed by more than an hour of calm.
	g := r.start(borrower("web", 0, 20*ms), simhost.Spec{
		Next: simhost.Poisson(rand.New(rand.NewPCG(1, 1)), phase(2, 10, ms), phase(2, 1100, ms), phase(forever, 10, ms)), ExportsLatency: true,
	})
	r.run(800)
	record := r.report("web").Records[0]
	if want := g.inTime(0, 800); math.Abs(record.SinceStart.InTime()-want) > 0.005 || want > 0.9 {
		t.Errorf("%.4f in time since the start, want %.4f", record.SinceStart.InTime(), want)
	}
	if hour := record.LastHour; hour.Late > 0 || math.Abs(hour.Requests-36000) > 1200 {
		t.Errorf("the last hour has %+v", hour)
	}
}
