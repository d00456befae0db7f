package waiting

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rtdstune/rtdstune/analytics/internal/expect"
)

func setupOf(model Model, servers int) Setup {
	return Setup{
		Policy: model.Policy, Servers: servers,
		Server: Size{Cores: 1, Price: model.FixedPrice}, OnDemand: []Size{{Cores: 1, Price: model.OnDemandPrice}},
	}
}

func traceOf(jobs ...Job) Trace {
	return func(yield func(Job, error) bool) {
		for _, job := range jobs {
			if !yield(job, nil) {
				return
			}
		}
	}
}

func simulate(t expect.T, trace Trace, setup Setup) Replay {
	t.Helper()
	replays, err := Simulate(trace, setup)
	expect.NoError(t, err)
	return replays[0]
}

func TestModelAgreesWithSimulation(t *testing.T) {
	for _, c := range []struct {
		kind      Kind
		servers   int
		wait, run Mistakes
	}{
		{kind: AllJobsWait, servers: 108},
		{kind: NoJobsWait, servers: 108},
		{kind: AllJobsWaitThreshold, servers: 95},
		{kind: ShortWaitsWait, servers: 93},
		{kind: ShortWaitsWait, servers: 80, wait: Mistakes{Over: 0.1, Under: 0.5}},
		{kind: LongJobsWait, servers: 101},
		{kind: Compound, servers: 85},
		{kind: Compound, servers: 80, run: Mistakes{Over: 0.3, Under: 0.1}},
	} {
		model := baseline(c.kind)
		model.Policy.WaitMistakes, model.Policy.RunMistakes = c.wait, c.run
		want := evaluate(t, model, c.servers)
		got := simulate(t, PoissonTrace(model.Rate, model.Service, 500_000, 1), setupOf(model, c.servers))
		name := string(c.kind)
		expect.Near(t, name+" price", got.NormalizedPrice, want.NormalizedPrice, 0.003)
		expect.Near(t, name+" fraction", got.OnDemandFraction, want.OnDemandFraction, 0.004)
		expect.Near(t, name+" utilization", got.Utilization, want.Utilization, 0.006)
		expect.Near(t, name+" wait", got.MeanWaitSeconds, want.MeanWaitSeconds, 4+0.015*want.MeanWaitSeconds)
	}
}

// naiveReplay steps through whole seconds with an explicit queue and a scan for the best fit.
func naiveReplay(jobs []Job, setup Setup) (totalWait, rentals float64) {
	type slot struct {
		Job
		end time.Duration
	}
	servers, queue := make([][]slot, setup.Servers), []Job(nil)
	startHead := func(now time.Duration) bool {
		best, bestCores, bestMemory := -1, 0, 0.0
		for i, slots := range servers {
			cores, memory := setup.Server.Cores-queue[0].Cores, setup.Server.MemoryGiB-queue[0].MemoryGiB
			for _, s := range slots {
				if s.end > now {
					cores, memory = cores-s.Cores, memory-s.MemoryGiB
				}
			}
			if cores >= 0 && memory >= 0 && (best < 0 || cmp.Or(cores-bestCores, cmp.Compare(memory, bestMemory)) < 0) {
				best, bestCores, bestMemory = i, cores, memory
			}
		}
		if best >= 0 {
			servers[best] = append(servers[best], slot{queue[0], now + queue[0].Runtime})
			totalWait, queue = totalWait+(now-queue[0].Submit).Seconds(), queue[1:]
		}
		return best >= 0
	}
	for now := time.Duration(0); len(jobs)+len(queue) > 0; {
		overdue := slices.IndexFunc(queue, func(j Job) bool { return now-j.Submit >= setup.Policy.MaxWait })
		switch {
		case len(queue) > 0 && startHead(now):
		case overdue >= 0:
			totalWait, rentals, queue = totalWait+setup.Policy.MaxWait.Seconds(), rentals+1, slices.Delete(queue, overdue, overdue+1)
		case len(jobs) > 0 && jobs[0].Submit == now:
			if queue, jobs = append(queue, jobs[0]), jobs[1:]; setup.Order == ShortestFirst {
				slices.SortStableFunc(queue, func(a, b Job) int { return cmp.Compare(a.Runtime, b.Runtime) })
			}
		default:
			now += time.Second
		}
	}
	return totalWait, rentals
}

func drawJobs(t *rapid.T, maxCores int) []Job {
	seconds := func(least, most int) time.Duration {
		return time.Duration(rapid.IntRange(least, most).Draw(t, "seconds")) * time.Second
	}
	jobs, now := make([]Job, rapid.IntRange(1, 40).Draw(t, "jobs")), time.Duration(0)
	for i := range jobs {
		jobs[i] = Job{now, seconds(1, 30), rapid.IntRange(1, maxCores).Draw(t, "cores"), float64(rapid.IntRange(0, 2*maxCores).Draw(t, "GiB"))}
		now += seconds(1, 3)
	}
	return jobs
}

func drawSetup(t *rapid.T, kind Kind) Setup {
	return Setup{
		Policy:  Policy{Kind: kind, MaxWait: time.Duration(rapid.IntRange(1, 40).Draw(t, "b")) * time.Second, ShortJob: 5 * time.Second},
		Order:   rapid.SampledFrom([]Order{FirstCome, ShortestFirst}).Draw(t, "order"),
		Servers: rapid.IntRange(1, 4).Draw(t, "servers"), Server: Size{4, 8, 1}, OnDemand: []Size{{1, 2, 1}},
	}
}

func TestSchedulersMatchANaiveReplay(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		jobs, setup := drawJobs(t, 4), drawSetup(t, AllJobsWaitThreshold)
		got := simulate(t, traceOf(jobs...), setup)
		wait, rentals := naiveReplay(jobs, setup)
		expect.Near(t, "wait", got.MeanWaitSeconds*float64(len(jobs)), wait, 1e-6)
		expect.Near(t, "rentals", got.OnDemandFraction*float64(len(jobs)), rentals, 1e-6)
	})
}

func TestEveryJobRunsOnceWithinTheClustersRoom(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		setup := drawSetup(t, rapid.SampledFrom(Kinds()).Draw(t, "kind"))
		setup.WorkConserving = rapid.Bool().Draw(t, "conserving")
		got := simulate(t, traceOf(drawJobs(t, 14)...), setup)
		expect.Near(t, "utilization", got.Utilization, 0.5, 0.5+1e-12)
		if setup.Policy.Kind == AllJobsWait {
			expect.Near(t, "rentals", got.OnDemandFraction*float64(got.Jobs), float64(got.TooWide), 1e-9)
		} else if setup.Policy.Kind.UsesMaxWait() && got.MaxWaitSeconds > setup.Policy.MaxWait.Seconds() {
			t.Fatalf("a job waited %v s", got.MaxWaitSeconds)
		}
	})
}

func TestAForeseenLongWaitHoldsUpNobody(t *testing.T) {
	trace := traceOf(
		Job{0, 10 * time.Second, 1, 0}, Job{0, time.Hour, 1, 0},
		Job{time.Second, time.Second, 3, 0}, // would wait an hour
		Job{2 * time.Second, time.Minute, 1, 0}, Job{3 * time.Second, time.Second, 1, 0},
	)
	model := baseline(ShortWaitsWait)
	got := simulate(t, trace, setupOf(model, 3))
	expect.Near(t, "rentals", got.OnDemandFraction, 1.0/5, 1e-12)
	expect.Near(t, "the last job's wait", got.MeanWaitSeconds, 7.0/5, 1e-12)
}

func TestWorkConservingUsesIdleServersForShortJobs(t *testing.T) {
	trace, setup := traceOf(Job{0, time.Minute, 1, 0}, Job{0, time.Minute, 1, 0}), setupOf(baseline(LongJobsWait), 1)
	expect.Near(t, "as the paper's model", simulate(t, trace, setup).OnDemandFraction, 1, 0)
	setup.WorkConserving = true
	expect.Near(t, "work-conserving", simulate(t, trace, setup).OnDemandFraction, 0.5, 0)
}

func TestRentalTakesTheCheapestSizeThatHolds(t *testing.T) {
	setup := Setup{OnDemand: []Size{{2, 8, 1}, {8, 32, 5}, {4, 16, 2.5}}}
	for need, want := range map[room]float64{newRoom(1, 0): 1, newRoom(1, 9): 2.5, newRoom(5, 1): 5, newRoom(9, 0): 5} {
		expect.Near(t, "price", setup.rentalPrice(need), want, 0)
	}
}

func TestSearchFindsTheModelsBest(t *testing.T) {
	model := baseline(NoJobsWait)
	model.Rate = 0.04
	trace := PoissonTrace(model.Rate, model.Service, 50_000, 1)
	for kind, limit := range map[Kind]time.Duration{NoJobsWait: 0, AllJobsWait: 15 * time.Second} {
		model.Policy.Kind = kind
		want, err := model.Cheapest(limit)
		expect.NoError(t, err)
		got, _, err := Search(trace, setupOf(model, 0), limit)
		expect.NoError(t, err)
		expect.Near(t, "servers", float64(got.Servers), float64(want.Servers), 1)
	}
}

func TestBadTracesAreRefused(t *testing.T) {
	for name, trace := range map[string]Trace{
		"empty":        traceOf(),
		"out of order": traceOf(Job{time.Second, time.Second, 1, 0}, Job{0, time.Second, 1, 0}),
		"no cores":     traceOf(Job{0, time.Second, 0, 0}),
		"too long":     PoissonTrace(1e-12, time.Second, 10, 1),
	} {
		if _, err := Simulate(trace, setupOf(baseline(AllJobsWait), 1)); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}
