package pool

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/rtdstune/rtdstune/analytics/internal/expect"
)

var (
	system1 = []Demand{{0.75, 0.64}, {0.48, 1.25}}
	system2 = []Demand{{0.8, 0.496}, {0.2, 1.25}}
)

func asymptote(t expect.T, demands []Demand) Asymptote {
	t.Helper()
	limit, err := NewAsymptote(demands)
	expect.NoError(t, err)
	return limit
}

func plan(t expect.T, batch Batch, method Method) Plan {
	t.Helper()
	result, err := batch.Plan(method, rand.NewPCG(1, 2))
	expect.NoError(t, err)
	return result
}

func drawDemands(t *rapid.T) []Demand {
	d := rapid.SliceOfN(rapid.Float64Range(0.05, 3), 4, 4).Draw(t, "demands")
	return []Demand{{d[0], d[1]}, {d[2], d[3]}}
}

func TestReferenceValues(t *testing.T) {
	for _, want := range []struct {
		batch   Batch
		sector  Sector
		placesA int
		time    float64
		// The paper's Figure 8 has the longest first phase at this mix.
		longestMixed int
	}{
		{Batch{system1, Count{70, 30}, 10}, Sector{Low: 0.464541, High: 0.725845, BetaStar: 0.6, AlphaStar: 0.693182}, 5, 79.7408, 6},
		{Batch{system2, Count{55, 45}, 10}, Sector{Low: 0.167407, High: 0.669627, BetaStar: 0.400033, AlphaStar: 0.556869}, 4, 73.0069, 4},
	} {
		demands := want.batch.Demands
		for _, order := range [][]Demand{demands, {demands[1], demands[0]}} {
			sector, _ := asymptote(t, order).Sector()
			expect.Near(t, "low edge", sector.Low, want.sector.Low, 1e-6)
			expect.Near(t, "high edge", sector.High, want.sector.High, 1e-6)
			expect.Near(t, "beta*", sector.BetaStar, want.sector.BetaStar, 1e-6)
			expect.Near(t, "alpha*", sector.AlphaStar, want.sector.AlphaStar, 1e-6)
		}
		got := plan(t, want.batch, Auto)
		expect.Near(t, "least time", got.Best.Phases.Total(), want.time, 5e-5)
		longest := slices.MaxFunc(got.Options, func(p, q Option) int { return cmp.Compare(p.Phases.Mixed, q.Phases.Mixed) })
		if got.Method != Exact || got.Best.Mix.A != want.placesA || longest.Mix.A != want.longestMixed {
			t.Errorf("%s: best mix %v, longest first phase at %v", got.Method, got.Best.Mix, longest.Mix)
		}
	}
	phases, err := Batch{system1, Count{70, 30}, 10}.Exact(6)
	expect.NoError(t, err)
	expect.Near(t, "time at 6 places", phases.Total(), 79.7440, 5e-5)
	expect.Near(t, "beta+ at 0.4", asymptote(t, system1).BetaPlus(0.4), 0.204, 5e-4)
	expect.Near(t, "beta+ at 0.8", asymptote(t, system1).BetaPlus(0.8), 0.824, 5e-4)
}

func TestBetaPlusAndGainMatchASearch(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		limit, alpha := asymptote(t, drawDemands(t)), float64(rapid.IntRange(0, 100).Draw(t, "percent"))/100
		best, worst := limit.Time(alpha, limit.BetaPlus(alpha)).Total(), 0.0
		for step := range 101 {
			time := limit.Time(alpha, float64(step)/100).Total()
			expect.Near(t, "least time", min(time, best), best, 1e-9)
			worst = max(worst, time)
		}
		expect.Near(t, "gain", limit.Gain(alpha), worst/best-1, 1e-9)
	})
}

func TestSameBottleneckHasNoSector(t *testing.T) {
	for _, demands := range [][]Demand{{{2, 3}, {1, 1}}, {{1, 1}, {1, 1}}, {{1, 1}, {1, 2}}} {
		limit := asymptote(t, demands)
		if sector, ok := limit.Sector(); ok {
			t.Errorf("%v has the sector %+v", demands, sector)
		}
		expect.Near(t, "gain", limit.Gain(0.3), 0, 1e-15)
	}
	if _, ok := asymptote(t, []Demand{{2, 3}, {1, 4}}).Sector(); !ok {
		t.Error("the bottlenecks differ, though class B needs more of both resources")
	}
}

func TestMVAReachesTheAsymptoteAtTwoThousandPlaces(t *testing.T) {
	throughputs, err := MVA(system1, 2000)
	expect.NoError(t, err)
	for _, a := range []int{0, 400, 1200, 1800, 2000} {
		want := asymptote(t, system1).Throughput(float64(a) / 2000)
		expect.Near(t, "class A", throughputs[a].A, want.A, 0.003)
		expect.Near(t, "class B", throughputs[a].B, want.B, 0.003)
	}
}

func TestMVAAgreesWithSimulationOfThreeResources(t *testing.T) {
	batch := Batch{[]Demand{{0.7, 0.2}, {0.3, 0.9}, {0.5, 0.5}}, Count{30_000, 20_000}, 8}
	estimated := plan(t, batch, Estimated).Best
	simulated, _, err := batch.Simulate(estimated.Mix.A, 4, rand.NewPCG(1, 2))
	expect.NoError(t, err)
	expect.Within(t, "time", simulated.Total(), estimated.Phases.Total(), 0.006)
}

// depleteTaskByTask shares no code with the package: each task carries its own remaining work.
func depleteTaskByTask(batch Batch, placesA int, random *rand.Rand) (now float64) {
	type task struct {
		class, resource int
		work            float64
	}
	draw := func(class, resource int) task {
		demand := batch.Demands[resource]
		return task{class, resource, random.ExpFloat64() * [2]float64{demand.A, demand.B}[class]}
	}
	var tasks []task
	unstarted := [2]int{batch.Tasks.A, batch.Tasks.B}
	start := func(class int) {
		if unstarted[class] == 0 {
			class = 1 - class
		}
		if unstarted[class] > 0 {
			unstarted[class]--
			tasks = append(tasks, draw(class, 0))
		}
	}
	for place := range batch.Capacity {
		start(min(1, max(0, place+1-placesA)))
	}
	for len(tasks) > 0 {
		var sharers [2]float64
		for _, t := range tasks {
			sharers[t.resource]++
		}
		next, step := 0, math.Inf(1)
		for i, t := range tasks {
			if left := t.work * sharers[t.resource]; left < step {
				next, step = i, left
			}
		}
		now += step
		for i, t := range tasks {
			tasks[i].work -= step / sharers[t.resource]
		}
		if done := tasks[next]; done.resource == 0 {
			tasks[next] = draw(done.class, 1)
		} else {
			tasks = slices.Delete(tasks, next, next+1)
			start(done.class)
		}
	}
	return now
}

func TestExactAgreesWithBothSimulators(t *testing.T) {
	const runs = 3000
	for _, batch := range []Batch{{system1, Count{70, 30}, 10}, {system2, Count{12, 40}, 7}, {system2, Count{3, 2}, 7}} {
		for _, placesA := range []int{0, 4, batch.Capacity} {
			exact, err := batch.Exact(placesA)
			expect.NoError(t, err)
			simulated, standardError, err := batch.Simulate(placesA, runs, rand.NewPCG(1, 2))
			expect.NoError(t, err)
			random, independent := rand.New(rand.NewPCG(3, 4)), 0.0
			for range runs {
				independent += depleteTaskByTask(batch, placesA, random) / runs
			}
			expect.Near(t, "task by task", independent, exact.Total(), 4*standardError)
			expect.Near(t, "total", simulated.Total(), exact.Total(), 4*standardError)
			expect.Near(t, "mixed", simulated.Mixed, exact.Mixed, 4*standardError)
			expect.Near(t, "drain", simulated.Drain, exact.Drain, 4*standardError)
		}
	}
}

func TestEveryMethodHandlesSmallAndEmptyClasses(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tasks := Count{rapid.IntRange(0, 6).Draw(t, "A"), rapid.IntRange(0, 6).Draw(t, "B")}
		batch := Batch{drawDemands(t), tasks, rapid.IntRange(1, 14).Draw(t, "capacity")}
		if tasks == (Count{}) {
			t.Skip()
		}
		var work [2]float64
		for r, demand := range batch.Demands {
			work[r] = demand.A*float64(tasks.A) + demand.B*float64(tasks.B)
		}
		for _, method := range []Method{Exact, Estimated} {
			got := plan(t, batch, method)
			time, mix := got.Best.Phases.Total(), got.Best.Mix
			if !(time >= max(work[0], work[1])-1e-9 && time <= work[0]+work[1]+1e-9 && got.Gain >= 0) || mix.A > tasks.A || mix.B > tasks.B {
				t.Fatalf("%+v for the work %v", got, work)
			}
		}
	})
}

func TestLargeProblems(t *testing.T) {
	batch := Batch{system1, Count{1_400_000_000, 600_000_000}, 2000}
	_, err := batch.Plan(Exact, nil)
	expect.Error(t, err, ErrTooLarge)
	_, err = batch.Plan(Simulated, rand.NewPCG(1, 2))
	expect.Error(t, err, ErrTooLarge)
	expect.Within(t, "time", plan(t, batch, Auto).Best.Phases.Total(), 2e9*(0.7*0.75+0.3*0.64), 1e-3)
	_, err = MVA(system1, math.MaxInt)
	expect.Error(t, err, ErrTooLarge)
}
