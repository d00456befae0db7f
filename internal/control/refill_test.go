package control

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
)

// offGrid has periods that never fall due together, which is when RTDS can stop refilling a VCPU.
var offGrid = []time.Duration{80_300 * time.Microsecond, 101_700 * time.Microsecond, 151_100 * time.Microsecond}

// busyThree starts three services that each want more than their third of the CPU.
func busyThree(r *rig, periods []time.Duration) (guests []*guest) {
	for i, period := range periods {
		service := standard(fmt.Sprint(i))
		service.Period, service.MaxBandwidth, service.Objectives[0].Latency = period, 0.32, time.Second
		guests = append(guests, r.serve(service, phase(forever, 100, 5*ms)))
	}
	return guests
}

// leastDelivered runs on, and returns the least part of its budget that any of the guests got.
func leastDelivered(r *rig, guests []*guest, run func()) float64 {
	began, before := r.host.Now(), make([]time.Duration, len(guests))
	for i, g := range guests {
		before[i] = g.Usage().CPUTime
	}
	run()
	least := 1.0
	for i, g := range guests {
		least = min(least, float64(g.Usage().CPUTime-before[i])/float64(r.host.Now()-began)/g.bandwidth())
	}
	return least
}

func TestSimulatedHostStopsRefillingOffTheGridButNotOnIt(t *testing.T) {
	for _, c := range []struct {
		periods []time.Duration
		starves bool
	}{{offGrid, true}, {[]time.Duration{10 * ms, 5 * ms, 5 * ms / 2}, false}} {
		t.Run(fmt.Sprint(c.periods), func(t *testing.T) {
			r := newRig(t, 1)
			guests := busyThree(r, c.periods)
			set := func(g *simhost.Guest, settings sched.VCPUSettings) {
				if err := g.Set(sched.Settings{VCPUs: []sched.VCPUSettings{settings}}); err != nil {
					t.Fatal(err)
				}
			}
			for i, g := range guests {
				set(g.Guest, sched.VCPUSettings{Budget: c.periods[i] / 100 * 32, Period: c.periods[i]})
			}
			set(r.hog(1), sched.VCPUSettings{Budget: ms / 2, Period: 100 * ms, Extratime: true})
			least := leastDelivered(r, guests, func() { r.host.RunUntil(time.Minute) })
			if c.starves && least > 0.5 || !c.starves && least < 0.999 {
				t.Errorf("one guest got %.3f of its budget", least)
			}
		})
	}
}

// The hog is not listed as background, so its extratime cannot be taken away.
func TestStuckVCPUIsFreed(t *testing.T) {
	r := newRig(t, 1)
	guests := busyThree(r, offGrid)
	stranger := r.host.Start(simhost.Spec{Name: "stranger"})
	stranger.Spinning = true
	if err := stranger.Set(sched.Settings{VCPUs: []sched.VCPUSettings{{Budget: ms / 2, Period: 100 * ms, Extratime: true}}}); err != nil {
		t.Fatal(err)
	}
	r.run(2)
	longest, stuckFor := 0, make([]int, len(guests))
	for range 60 {
		before := []time.Duration{guests[0].Usage().CPUTime, guests[1].Usage().CPUTime, guests[2].Usage().CPUTime}
		r.run(1)
		for i, g := range guests {
			if stuckFor[i]++; g.Usage().CPUTime > before[i] {
				stuckFor[i] = 0
			}
			longest = max(longest, stuckFor[i])
		}
	}
	if r.requeues == 0 || longest > 1 {
		t.Errorf("%d VCPUs were queued afresh, and one got nothing for %d intervals", r.requeues, longest)
	}
}

func TestOffTheGridEveryBudgetIsDeliveredBesideTheBackground(t *testing.T) {
	r := newRig(t, 1)
	guests := busyThree(r, offGrid)
	r.hog(1)
	r.run(5)
	if least := leastDelivered(r, guests, func() { r.run(20) }); least < 0.99 {
		t.Errorf("one guest got %.3f of its budget", least)
	}
}

func TestBackgroundLosesExtratimeOnlyOffTheGridAndWithNoCPUToSpare(t *testing.T) {
	for period, changes := range map[time.Duration]int{10 * ms: 0, 9 * ms: 2} {
		t.Run(period.String(), func(t *testing.T) {
			r := newRig(t, 1)
			high, low := standard("high"), standard("low")
			high.Priority, low.Period = 1, period
			r.serve(high, phase(forever, 200, ms))
			r.serve(low, phase(10, 200, ms), phase(6, 800, ms), phase(forever, 100, ms))
			hog := r.hog(1)
			var had []bool
			for range 30 {
				r.run(1)
				had = append(had, hog.Settings().VCPUs[0].Extratime)
			}
			if !had[9] || !had[29] || len(slices.Compact(slices.Clone(had))) != 1+changes {
				t.Errorf("extratime by interval: %v", had)
			}
			if r.wantHeld("high", 0); r.requeues > 0 && changes == 0 {
				t.Errorf("%d VCPUs were taken for stuck", r.requeues)
			}
		})
	}
}
