package overflow

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/analytics/internal/expect"
)

// calendar is a discrete-event simulator. What follows keeps each task apart and shares no code
// with the chains.
type calendar struct {
	*rand.Rand
	now    float64
	events []event // latest first
}

type event struct {
	at float64
	do func()
}

func newCalendar() *calendar { return &calendar{Rand: rand.New(rand.NewPCG(1, 2))} }

func (c *calendar) after(mean float64, do func()) {
	next := event{c.now + mean*c.ExpFloat64(), do}
	i := len(c.events)
	for i > 0 && c.events[i-1].at < next.at {
		i--
	}
	c.events = slices.Insert(c.events, i, next)
}

func (c *calendar) poisson(rate float64, do func()) {
	c.after(1/rate, func() { do(); c.poisson(rate, do) })
}

func (c *calendar) run(seconds float64) {
	for c.now < seconds {
		next := c.events[len(c.events)-1]
		c.events, c.now = c.events[:len(c.events)-1], next.at
		next.do()
	}
}

type simQueue struct {
	arrivals                          []float64
	offered, blocked, rejected, delay float64
}

func (q *simQueue) class(seconds float64) Class {
	return Class{q.offered / seconds, q.blocked / q.offered, q.rejected / q.offered, q.delay / (q.offered - q.blocked)}
}

type simAllocator struct {
	*calendar
	System
	fresh, overflow simQueue
	prefersOverflow func() bool // asked when both queues hold tasks
	place           func(*simQueue) bool
	busy            bool
}

func (a *simAllocator) arrive(q *simQueue) {
	if q.offered++; len(q.arrivals) == a.QueueSize {
		q.blocked++
		return
	}
	q.arrivals = append(q.arrivals, a.now)
	if !a.busy {
		a.look()
	}
}

func (a *simAllocator) look() {
	if a.busy = len(a.fresh.arrivals)+len(a.overflow.arrivals) > 0; !a.busy {
		return
	}
	a.after(a.Lookup.Seconds(), func() {
		q := &a.fresh
		if len(q.arrivals) == 0 || len(a.overflow.arrivals) > 0 && a.prefersOverflow() {
			q = &a.overflow
		}
		leave := func() {
			q.delay, q.arrivals = q.delay+a.now-q.arrivals[0], q.arrivals[1:]
			a.look()
		}
		switch {
		case a.place(q):
			leave()
		case len(q.arrivals) == a.QueueSize:
			q.rejected++
			a.after(a.Lookup.Seconds()/10, leave)
		default:
			a.look()
		}
	})
}

func TestAllocatorAgreesWithSimulation(t *testing.T) {
	const seconds, newRate, overflowRate, success = 200_000, 2.0, 1.5, 0.7
	for _, threshold := range []int{0, 3, 6} {
		sim := &simAllocator{calendar: newCalendar(), System: smallSystem(1)}
		sim.place = func(*simQueue) bool { return sim.Float64() < success }
		sim.prefersOverflow = func() bool {
			return len(sim.overflow.arrivals) > threshold || sim.Float64() < overflowRate/(newRate+overflowRate)
		}
		if threshold == 0 {
			sim.prefersOverflow = func() bool { return true } // full priority, with no threshold at all
		}
		sim.poisson(newRate, func() { sim.arrive(&sim.fresh) })
		sim.poisson(overflowRate, func() { sim.arrive(&sim.overflow) })
		sim.run(seconds)
		fresh, overflow := allocator{6, threshold, newRate, overflowRate, 5, 50, success}.solve()
		for got, want := range map[Class]Class{
			sim.fresh.class(seconds): fresh.class(newRate), sim.overflow.class(seconds): overflow.class(overflowRate),
		} {
			t.Logf("threshold %d: simulated %.4g, chain %.4g", threshold, got, want)
			expect.Near(t, "blocking", got.Blocking, want.Blocking, 0.002)
			expect.Near(t, "rejection", got.Rejection, want.Rejection, 0.002)
			expect.Within(t, "delay", got.DelaySeconds, want.DelaySeconds, 0.015)
		}
	}
}

// simHost is a host of the paper's shape: three jobs, of which two surely fit, and seven forks.
type simHost struct {
	*calendar
	System
	waiting, jobs, forks int
	starting             bool
	overflow             func()
}

func (h *simHost) available() bool { return h.waiting < h.QueueSize && h.forks <= 7 }

func (h *simHost) used() float64 { return float64(h.jobs+min(h.forks, 7)) / 10 }

func (h *simHost) startNext() {
	if h.starting || h.waiting == 0 || h.jobs == 3 {
		return
	}
	h.starting = true
	h.after(h.Startup.Seconds(), func() {
		if h.starting = false; h.jobs < 2 || h.Float64() < 33.0/65 {
			h.waiting--
			h.runJob()
		}
		h.startNext()
	})
}

func (h *simHost) runJob() {
	h.jobs++
	ended, forks := false, 0
	var idle, busy func()
	idle = func() {
		h.after(1/h.ForkRate, func() {
			if !ended {
				if h.jobs == 3 && h.forks >= 7 {
					h.overflow()
				}
				busy()
			}
		})
	}
	busy = func() {
		forks, h.forks = forks+1, h.forks+1
		h.after(h.ForkService.Seconds(), func() {
			if !ended {
				forks, h.forks = forks-1, h.forks-1
				idle()
			}
		})
	}
	for range h.MaxForks {
		if h.Float64() >= 1.0/3 {
			idle()
			continue
		}
		if h.jobs == 3 && h.forks >= 7 {
			h.overflow()
		}
		busy()
	}
	h.after(h.Service.Seconds(), func() {
		ended, h.jobs, h.forks = true, h.jobs-1, h.forks-forks
		h.startNext()
	})
}

func TestHostAgreesWithSimulation(t *testing.T) {
	// Equation 16 is an approximation, and low. These are the ratios that the manual states.
	for perMinute, overflowRatio := range map[float64]float64{1.5: 0.024, 2.7: 0.27, 5: 0.56} {
		const seconds = 3e6
		system, offered := smallSystem(1), perMinute/60
		system.Startup = 5 * time.Second
		var samples, overflows, available, waiting, used float64
		sim := &simHost{calendar: newCalendar(), System: system, overflow: func() { overflows++ }}
		sim.poisson(offered, func() {
			samples, waiting, used = samples+1, waiting+float64(sim.waiting), used+sim.used()
			if sim.available() {
				available++
			}
			sim.waiting = min(sim.waiting+1, system.QueueSize)
			sim.startNext()
		})
		sim.run(seconds)
		want := newHost(system).solve(offered)
		expect.Near(t, "available", available/samples, want.available, 0.006)
		expect.Within(t, "waiting", waiting/samples, want.waiting, 0.03)
		expect.Near(t, "utilization", used/samples, (want.jobs+want.forks)/10, 0.005)
		t.Logf("%v a minute: available %.4f (chain %.4f); equation 16 gives %.3f times the simulated overflow rate",
			perMinute, available/samples, want.available, want.overflowRate*seconds/overflows)
		expect.Within(t, "equation 16 over simulation", want.overflowRate*seconds/overflows, overflowRatio, 0.1)
	}
}

// The fixed point treats hosts as independent and lookups as coin tosses. This measures what that costs.
func TestFixedPointAgainstTheWholeSystem(t *testing.T) {
	for _, perMinute := range []float64{20, 28, 32, 45} {
		const seconds = 200_000
		system := smallSystem(perMinute)
		want := solve(t, system)
		sim := &simAllocator{calendar: newCalendar(), System: system}
		hosts := make([]simHost, system.Hosts)
		for i := range hosts {
			hosts[i] = simHost{calendar: sim.calendar, System: system, overflow: func() { sim.arrive(&sim.overflow) }}
		}
		sim.prefersOverflow = func() bool {
			return len(sim.overflow.arrivals) > system.Threshold || sim.Float64()*(sim.fresh.offered+sim.overflow.offered) < sim.overflow.offered
		}
		sim.place = func(q *simQueue) bool {
			for _, i := range sim.Perm(len(hosts)) {
				if hosts[i].available() {
					if q == &sim.fresh {
						hosts[i].waiting++
						hosts[i].startNext()
					}
					return true
				}
			}
			return false
		}
		used := 0.0
		sim.poisson(system.Rate, func() {
			used += hosts[sim.IntN(len(hosts))].used()
			sim.arrive(&sim.fresh)
		})
		sim.run(seconds)
		fresh, overflow := sim.fresh.class(seconds), sim.overflow.class(seconds)
		t.Logf("%v a minute, model (simulated): new loss %.4f (%.4f), delay %.3gs (%.3gs); overflow loss %.5f (%.5f); utilization %.3f (%.3f)",
			perMinute, want.New.Loss(), fresh.Loss(), want.New.DelaySeconds, fresh.DelaySeconds,
			want.Overflow.Loss(), overflow.Loss(), want.Utilization, used/sim.fresh.offered)
		expect.Near(t, "new loss", want.New.Loss(), fresh.Loss(), 0.015)
		expect.Near(t, "utilization", want.Utilization, used/sim.fresh.offered, 0.01)
	}
}
