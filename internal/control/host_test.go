package control

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
)

func withPriority(name string, priority int) spec.Service {
	service := standard(name)
	service.Priority, service.Period = priority, 0
	return service
}

func TestThreeServicesAndAHogOnTwoCPUs(t *testing.T) {
	for _, pin := range []bool{false, true} {
		t.Run(fmt.Sprint("pin ", pin), func(t *testing.T) {
			r := newRig(t, 2)
			r.config.Pin = pin
			r.host.Start(simhost.Spec{Name: "Domain-0", Control: true})
			hog := r.hog(2)
			high := r.serve(withPriority("high", 3), phase(60, 200, ms), phase(forever, 600, ms))
			r.serve(withPriority("middle", 2), phase(60, 200, ms), phase(forever, 450, ms))
			low := r.serve(withPriority("low", 1), phase(60, 200, ms), phase(forever, 600, ms))

			r.run(60)
			for _, name := range []string{"high", "middle", "low"} {
				r.wantHeld(name, 2)
				r.wantState(name, explain.Holding)
			}
			if share := hog.Usage().CPUTime.Seconds() / r.host.Now().Seconds(); share < 1.39 {
				t.Errorf("the hog got %.3f CPUs, want all 1.4 that the services left", share)
			}
			if high.Settings().VCPUs[0].Period >= low.Settings().VCPUs[0].Period {
				t.Errorf("the high priority has the longer period: %v against %v", high.Settings(), low.Settings())
			}

			r.run(60)
			r.wantHeld("high", 64)
			r.wantHeld("middle", 68)
			r.wantState("low", explain.Short)
			if detail := r.report("low").Detail; !strings.Contains(detail, "it needs at least") || low.bandwidth() < 0.05 {
				t.Errorf("the low priority has %.3f CPUs: %s", low.bandwidth(), detail)
			}
			if pool := r.last.Pools[0]; pool.Tuned+pool.Others > 2+sched.Slack || pool.Unmet <= 0 {
				t.Errorf("pool %+v", pool)
			}
		})
	}
}

func TestNeighboursOnOneCPUAreAllowedFor(t *testing.T) {
	for name, periods := range map[string][]time.Duration{
		"equal periods":   {10 * ms, 10 * ms, 10 * ms},
		"unequal periods": {4 * ms, 9 * ms, 20 * ms},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 1)
			for i, period := range periods {
				service := standard(fmt.Sprint(i))
				service.Period = period
				r.serve(service, phase(forever, 170, ms))
			}
			r.run(150)
			for i := range periods {
				r.wantHeld(fmt.Sprint(i), 3)
			}
		})
	}
}

func TestPinningGivesTheHighestPriorityACPUToItself(t *testing.T) {
	r := newRig(t, 2)
	r.config.Pin = true
	var cpus []int
	for i := range 3 {
		r.serve(withPriority(fmt.Sprint(i), 3-i), phase(forever, 150, ms))
	}
	r.run(20)
	for i := range 3 {
		cpus = append(cpus, r.guests[fmt.Sprint(i)].Settings().VCPUs[0].Affinity...)
	}
	if len(cpus) != 3 || cpus[0] == cpus[1] || cpus[1] != cpus[2] {
		t.Errorf("CPUs by priority: %v", cpus)
	}
}

func TestRoomIsKeptForDomainZero(t *testing.T) {
	r := newRig(t, 1)
	r.config.ControlReserve = 0.5
	r.host.Start(simhost.Spec{Name: "Domain-0", Control: true})
	web := r.serve(standard("web"), phase(forever, 450, ms))
	r.run(10)
	r.wantState("web", explain.Short)
	if vcpu := web.Settings().VCPUs[0]; vcpu.Bandwidth() != 0.5 || !vcpu.Extratime {
		t.Errorf("got %+v, want half a CPU and the extratime that it had", vcpu)
	}
}

func TestPoolFilledByOthersIsLeftAlone(t *testing.T) {
	r := newRig(t, 1)
	turn := 0
	r.host.Start(simhost.Spec{Name: "stranger", VCPUs: 3, Next: onVCPU(r.poisson(phase(forever, 850, ms)), func(simhost.Request) int { turn++; return turn % 3 })})
	service := standard("web")
	service.MinBandwidth = 0.5
	web := r.serve(service, phase(forever, 100, ms))
	r.run(10)
	r.wantState("web", explain.Short)
	if detail := r.report("web").Detail; web.writes > 0 || !strings.Contains(detail, "list them under background") {
		t.Errorf("%d writes; %s", web.writes, detail)
	}
}

func TestServiceWithoutRequestsYieldsItsRoom(t *testing.T) {
	r := newRig(t, 1)
	r.start(standard("idle"), simhost.Spec{VCPUs: 8, Next: r.poisson()})
	r.serve(standard("web"), phase(forever, 300, ms))
	r.run(20)
	r.wantState("web", explain.Holding)
	r.wantState("idle", explain.Learning)
}

func onVCPU(requests func() (simhost.Request, bool), pick func(simhost.Request) int) func() (simhost.Request, bool) {
	return func() (simhost.Request, bool) {
		request, more := requests()
		request.VCPU = pick(request)
		return request, more
	}
}

func TestSingleThreadIsFollowedAcrossVCPUsWithoutExtratime(t *testing.T) {
	r := newRig(t, 2)
	service := standard("redis")
	service.Extratime = spec.ExtratimeNever
	thread := func(request simhost.Request) int { return 2 + 3*min(1, int(request.At/(30*interval))) }
	g := r.start(service, simhost.Spec{VCPUs: 8, Next: onVCPU(r.poisson(phase(forever, 200, ms)), thread)})
	r.run(30)
	r.wantHeld("redis", 0)
	if g.bandwidth() > 0.8 {
		t.Errorf("settings %v, want one large budget and seven small", g.Settings())
	}
	r.run(30)
	r.wantHeld("redis", 33)
	r.wantState("redis", explain.Holding)
	if slices.ContainsFunc(g.Settings().VCPUs, func(v sched.VCPUSettings) bool { return v.Extratime }) {
		t.Errorf("settings %v, want no extratime", g.Settings())
	}
}

func TestSingleThreadThatStaysPutHasNoExtratime(t *testing.T) {
	r := newRig(t, 2)
	g := r.start(standard("redis"), simhost.Spec{VCPUs: 8, Next: onVCPU(r.poisson(phase(forever, 200, ms)), func(simhost.Request) int { return 2 })})
	r.run(30)
	r.wantHeld("redis", 0)
	for i, vcpu := range g.Settings().VCPUs {
		if spare := i != 2; vcpu.Extratime != spare || spare != (vcpu.Bandwidth() <= spec.DefaultMinBandwidth) {
			t.Errorf("VCPU %d has %+v", i, vcpu)
		}
	}
}

// Linux moves an unpinned Redis every few seconds.
func TestRoamingThreadIsHeldThroughEveryMove(t *testing.T) {
	for _, stay := range []time.Duration{time.Second, 7 * time.Second, 33 * time.Second} {
		t.Run(stay.String(), func(t *testing.T) {
			r := newRig(t, 2)
			thread := func(request simhost.Request) int { return 3 * int(request.At/stay) % 8 }
			g := r.start(standard("redis"), simhost.Spec{VCPUs: 8, Next: onVCPU(r.poisson(phase(forever, 200, ms)), thread)})
			r.hog(2)
			r.run(60)
			r.wantHeld("redis", 0)
			if report := r.report("redis"); stay > interval && (g.bandwidth() > 1.2 || !strings.Contains(report.Detail, "pin the thread")) {
				t.Errorf("%.2f CPUs; %s (%s)", g.bandwidth(), report.State, report.Detail)
			}
		})
	}
}

func TestQueueForEachVCPUIsSizedByItsShare(t *testing.T) {
	r := newRig(t, 2)
	service := standard("web")
	service.Queueing = spec.QueuePerVCPU
	rng := rand.New(rand.NewPCG(3, 3))
	g := r.start(service, simhost.Spec{VCPUs: 2, Next: onVCPU(r.poisson(phase(forever, 600, ms)), func(simhost.Request) int { return rng.IntN(4) / 3 })})
	r.run(100)
	r.wantHeld("web", 0)
	if vcpus := g.Settings().VCPUs; vcpus[0].Bandwidth() > 0.62 || vcpus[1].Bandwidth() > 0.28 {
		t.Errorf("settings %v, want them sized for 450 and 150 a second", vcpus)
	}
}

func TestSharedQueueServesMoreThanOneCPUCould(t *testing.T) {
	r := newRig(t, 4)
	service := standard("web")
	service.Queueing = spec.SharedQueue
	g := r.start(service, simhost.Spec{VCPUs: 4, SharedQueue: true, Next: r.poisson(phase(20, 400, ms), phase(forever, 1600, ms))})
	r.run(45)
	r.wantHeld("web", 23)
	if g.bandwidth() > 2.3 {
		t.Errorf("%.2f CPUs for 1.6 of work: %.2f", g.bandwidth(), g.bandwidths)
	}
}

// A scheduler with caps has one for all of a domain's VCPUs, and weights in place of priority.
func TestCapsAndWeightsWhereThereAreNoReservations(t *testing.T) {
	limits := sched.Limits{
		MinPeriod: 10 * ms, MaxPeriod: 10 * ms, MinBudget: ms / 10, Step: ms / 10, DefaultWeight: 256, MaxWeight: 65535,
	}
	for scheduler, want := range map[sched.Scheduler][2]float64{sched.Credit2: {0.28, 0.36}, sched.CFS: {0.64, 0.76}} {
		config := spec.Config{Interval: interval, Services: []spec.Service{withPriority("high", 2), withPriority("low", 1)}, Background: []string{"batch"}}
		controller := New(config)
		var writes []sched.Target
		for step := range 2 {
			observed := Observation{Now: time.Duration(step) * interval, Readings: map[string]estimate.Reading{}}
			observed.Host.Pools = []sched.Pool{{Name: "pool", Scheduler: scheduler, CPUs: []int{0, 1, 2, 3}, Limits: limits}}
			for _, name := range []string{"high", "low", "batch"} {
				observed.Host.Domains = append(observed.Host.Domains, sched.Domain{
					UUID: name, Name: name, Pool: "pool", Running: true,
					VCPUs:    []sched.VCPU{{Online: true, CPUTime: time.Duration(step) * time.Second}, {Online: true}},
					Settings: sched.Settings{Weight: 256, VCPUs: slices.Repeat([]sched.VCPUSettings{{Period: 10 * ms}}, 2)},
				})
				reading := estimate.Reading{Span: interval}
				reading.Requests = 1000
				observed.Readings[name] = reading
			}
			writes = controller.Step(observed).Orders[0].Targets
		}
		final := map[string]sched.Settings{}
		for _, write := range writes {
			final[write.Domain.Name] = write.Settings
		}
		high := final["high"]
		if cpus := high.Bandwidth(); cpus < want[0] || cpus > want[1] || !high.VCPUs[0].Equal(high.VCPUs[1]) || high.VCPUs[0].Extratime {
			t.Errorf("%s: %+v", scheduler, high)
		}
		if high.Weight <= final["low"].Weight || final["low"].Weight <= 256 || final["batch"].Weight >= 256 || final["batch"].Bandwidth() != 0 {
			t.Errorf("%s: %+v", scheduler, final)
		}
	}
}

func TestCgroupOnSeveralCPUsIsSizedByItsThreadsOrLeftAlone(t *testing.T) {
	pool := sched.Pool{Name: "pool", Scheduler: sched.CFS, CPUs: []int{0, 1, 2, 3}, Limits: sched.Limits{
		MinPeriod: ms, MaxPeriod: time.Second, MinBudget: ms, Step: time.Microsecond,
	}}
	uncapped := sched.Settings{VCPUs: []sched.VCPUSettings{{Period: 100 * ms}}}
	for _, threads := range []int{0, 4} {
		service := standard("group")
		service.Queueing, service.Threads = spec.SharedQueue, threads
		controller := New(spec.Config{Interval: interval, Services: []spec.Service{service}})
		group := sched.Domain{UUID: "group", Name: "group", Pool: "pool", Running: true, Settings: uncapped}
		var decision Decision
		var writes []sched.Target
		for step := range 10 {
			now := time.Duration(step) * interval
			group.VCPUs = []sched.VCPU{{Online: true, CPUTime: 2 * now}}
			reading := estimate.Reading{Span: interval}
			reading.Requests = 10_000
			decision = controller.Step(Observation{
				Now: now, Host: sched.Snapshot{Pools: []sched.Pool{pool}, Domains: []sched.Domain{group}}, Readings: map[string]estimate.Reading{"group": reading},
			})
			for _, order := range decision.Orders {
				if write := order.Targets[0]; !write.Settings.Equal(group.Settings) {
					writes, group.Settings = append(writes, write), write.Settings
				}
			}
		}
		report := decision.Explain(nil).Services[0]
		if threads == 0 {
			if len(writes) > 0 || report.State != explain.Untunable || !strings.Contains(report.Detail, "set threads") {
				t.Errorf("two CPUs of work and no threads: %v, %s (%s)", writes, report.State, report.Detail)
			}
			continue
		}
		if cpus := group.Settings.Bandwidth(); len(writes) == 0 || len(writes) > 2 || !writes[0].Domain.Settings.Equal(uncapped) ||
			len(group.Settings.VCPUs) != 1 || cpus < 2.65 || cpus > 3 || report.State != explain.Holding {
			t.Errorf("%.2f CPUs after %+v; %s (%s)", cpus, writes, report.State, report.Detail)
		}
	}
}

func TestServicesThatShareAPoolGetShortPeriods(t *testing.T) {
	r := newRig(t, 4)
	for _, name := range []string{"web", "api"} {
		service := standard(name)
		service.Period = 0
		r.serve(service, phase(forever, 150, ms))
	}
	r.run(20)
	for name, g := range r.guests {
		r.wantHeld(name, 0)
		if period := g.Settings().VCPUs[0].Period; period > 5*ms {
			t.Errorf("%s has a period of %v", name, period)
		}
	}
}

func TestPeriodIsShortForTheTargetButLongEnoughForARequest(t *testing.T) {
	for _, c := range []struct{ target, demand, want time.Duration }{
		{40 * ms, 2 * ms, 10 * ms}, {30 * ms, 4 * ms, 5 * ms}, {15 * ms, ms / 2, 5 * ms / 2}, {15 * ms, 2 * ms, 5 * ms}, {8 * ms, 2 * ms, 5 * ms / 2},
	} {
		t.Run(fmt.Sprint(c.demand, " in ", c.target), func(t *testing.T) {
			r := newRig(t, 4)
			for _, name := range []string{"web", "api"} {
				service := standard(name)
				service.Period, service.Objectives = 0, []dsqueue.Objective{{Percentile: 99, Latency: c.target}}
				r.serve(service, phase(forever, 40, c.demand))
			}
			r.run(5)
			if period := r.guests["web"].Settings().VCPUs[0].Period; period != c.want {
				t.Errorf("the period is %v, not %v", period, c.want)
			}
		})
	}
}

func TestUntunedGuestOnExtratimeIsNamed(t *testing.T) {
	r := newRig(t, 2)
	r.serve(standard("web"), phase(forever, 20, ms))
	r.host.Start(simhost.Spec{Name: "quiet"})
	r.host.Start(simhost.Spec{Name: "greedy"}).Spinning = true
	r.run(5)
	if warnings := r.last.Warnings; len(warnings) != 1 || !strings.Contains(warnings[0], `"greedy"`) {
		t.Errorf("warnings %q", warnings)
	}
}
