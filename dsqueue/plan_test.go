package dsqueue

import (
	"errors"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

// planTrial is a plan for a random objective, and what simulation says of it.
type planTrial struct {
	randomCase
	objective     Objective
	planned, less estimate // the share in time, at the budget and at 3% less
	stable        bool     // at 3% less
}

// newPlanTrial takes its objective from a random server's latency, so that it can be met.
func newPlanTrial(c randomCase, rng *rand.Rand, requests int) planTrial {
	percentile := []float64{50, 75, 90, 95, 99, 99.9}[rng.IntN(6)]
	trial := planTrial{objective: Objective{percentile, times(c.solve().Quantile(percentile/100), 1.02+rng.Float64()/4)}}
	goal := Goal{Objectives: []Objective{trial.objective}, Period: c.Period, Policy: c.Policy}
	c.Server = must(Plan(c.Workload, goal))
	share := func(s Server) estimate {
		counts := newTally(goal, requests)
		simulate(c.Workload, s, requests, rng, counts.add)
		return counts.shares()[0]
	}
	less := c.Server
	less.Budget = times(less.Budget, 0.97)
	trial.randomCase, trial.planned = c, share(c.Server)
	if trial.stable = checkStable(c.Workload, less.Bandwidth()) == nil; trial.stable {
		trial.less = share(less)
	}
	return trial
}

// safe and tight allow the given number of standard errors.
func (p planTrial) safe(deviations float64) bool {
	return p.planned.value+p.planned.err*deviations/2 >= p.objective.share()
}

func (p planTrial) tight(deviations float64) bool {
	return p.less.value-p.less.err*deviations/2 < p.objective.share()
}

func TestPlansAreSafeAndTight(t *testing.T) {
	eachCase(30, 6, func(c randomCase, rng *rand.Rand) {
		c.Rate *= 0.7 // a short run says little near saturation
		if trial := newPlanTrial(c, rng, 500_000); !trial.safe(4) || !trial.tight(4) {
			t.Errorf("%v for %v: %+v in time, and %+v with 3%% less", trial.randomCase, trial.objective, trial.planned, trial.less)
		}
	})
}

func objectives(texts ...string) (all []Objective) {
	for _, text := range texts {
		all = append(all, must(ParseObjective(text)))
	}
	return all
}

var paperLoad = Workload{Rate: 4, Service: Fixed(100 * ms)}

func TestPlanKeepsToItsGoal(t *testing.T) {
	oneMs := Workload{Rate: 300, Service: Fixed(ms)}
	for name, c := range map[string]struct {
		load      Workload
		goal      Goal
		low, high time.Duration
	}{
		"the paper's example":   {paperLoad, Goal{Objectives: objectives("p90=300ms"), Period: 400 * ms}, 284500 * us, 286 * ms},
		"the hardest objective": {paperLoad, Goal{Objectives: objectives("p50=1s", "p90=300ms", "p99=5s"), Period: 400 * ms}, 284500 * us, 286 * ms},
		"a step":                {paperLoad, Goal{Objectives: objectives("p90=300ms"), Period: 400 * ms, Step: 25 * ms}, 300 * ms, 300 * ms},
		"a least budget":        {paperLoad, Goal{Objectives: objectives("p90=3s"), Period: 400 * ms, MinBudget: 333 * ms}, 333 * ms, 333 * ms},
		"a delay":               {paperLoad, Goal{Objectives: objectives("p90=350ms"), Period: 400 * ms, Replies: Replies{Delay: 50 * ms}}, 284500 * us, 286 * ms},
		"batched replies":       {paperLoad, Goal{Objectives: objectives("p90=300ms"), Period: 400 * ms, Replies: Replies{Batched: true}}, 290 * ms, 320 * ms},
		"whole requests":        {Workload{Rate: 300, Service: Fixed(ms), Burstiness: 3}, Goal{Objectives: objectives("p99=20ms"), Period: 10 * ms}, 6 * ms, 6 * ms},
		"no load":               {Workload{Service: oneMs.Service}, Goal{Objectives: objectives("p99=20ms"), Period: 10 * ms}, 475 * us, 477 * us},
		"a loose tolerance":     {oneMs, Goal{Objectives: objectives("p99=5ms"), Period: 10 * ms, Tolerance: LooseTolerance}, 5720 * us, 5950 * us},
	} {
		if got, err := Plan(c.load, c.goal); err != nil || got.Budget < c.low || got.Budget > c.high {
			t.Errorf("%s: %v, %v; want %v to %v", name, got.Budget, err, c.low, c.high)
		}
	}
}

func TestPeriodIsTheShortestNearTheBest(t *testing.T) {
	for _, w := range []Workload{{Rate: 300, Service: Fixed(ms)}, {Rate: 5000, Service: Exponential(50 * us)}} {
		goal := must(Goal{Objectives: objectives("p99=20ms")}.withDefaults())
		chosen := must(Plan(w, goal))
		least, bandwidths := math.Inf(1), map[time.Duration]float64{}
		for _, goal.Period = range (planner{Goal: goal}).periods() {
			bandwidths[goal.Period] = must(Plan(w, goal)).Bandwidth()
			least = min(least, bandwidths[goal.Period])
		}
		for period, bandwidth := range bandwidths {
			if period == chosen.Period && bandwidth > 1.015*least || period < chosen.Period && bandwidth < 1.005*least {
				t.Errorf("%v: chose %v, but %v needs %.4f and the least is %.4f", w.Service, chosen.Period, period, bandwidth, least)
			}
		}
	}
}

func TestPlanSaysWhatCanBeReached(t *testing.T) {
	_, err := Plan(paperLoad, Goal{Objectives: objectives("p50=1s", "p90=150ms")})
	if missed, ok := errors.AsType[*UnmeetableError](err); !ok || missed.Objective.Percentile != 90 || (missed.Latency-204*ms).Abs() > ms {
		t.Errorf("on a whole CPU: %v", err)
	}
	_, err = Plan(paperLoad, Goal{Objectives: objectives("p90=300ms"), Period: 400 * ms, MaxBandwidth: 0.7})
	if missed, ok := errors.AsType[*UnmeetableError](err); !ok || missed.Server.Budget != 280*ms || math.Abs(missed.Share-0.892) > 0.001 {
		t.Errorf("within 70%%: %v", err)
	}
	_, err = Plan(Workload{Rate: 10, Service: Fixed(100 * ms)}, Goal{Objectives: objectives("p90=1h")})
	if unstable, ok := errors.AsType[*UnstableError](err); !ok || unstable.MaxRate != 10 {
		t.Errorf("at full load: %v", err)
	}
}

func TestBadInputIsRefused(t *testing.T) {
	server, goal := Server{Budget: 300 * ms, Period: 400 * ms}, Goal{Objectives: objectives("p90=1s")}
	cause := func(_ *Latency, err error) error { return err }
	planCause := func(_ Server, err error) error { return err }
	for want, err := range map[string]error{
		"rate NaN":         cause(Solve(Workload{Rate: math.NaN(), Service: Fixed(ms)}, server, 0)),
		"service time":     planCause(Plan(Workload{Rate: 1}, goal)),
		"burstiness -1":    cause(Solve(Workload{Service: Fixed(ms), Burstiness: -1}, server, 0)),
		"above the period": cause(Solve(paperLoad, Server{Budget: 2, Period: 1}, 0)),
		"tolerance":        cause(Solve(paperLoad, server, 1)),
		"no objective":     planCause(Plan(paperLoad, Goal{})),
		"shortest period":  planCause(Plan(paperLoad, Goal{Objectives: goal.Objectives, MinPeriod: 2 * ms, MaxPeriod: ms})),
		"only a fixed":     cause(SolveSlotted(Workload{Rate: 1, Service: Exponential(ms)}, server, 20)),
		"too large":        cause(SolveSlotted(paperLoad, server, 1e6)),
		"number of":        cause(Simulate(paperLoad, server, 0, seeded(1))),
		"not in order":     cause(Replay([]time.Duration{2, 1}, Fixed(ms), server, 1, seeded(1))),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestReplayedPoissonTraceNeedsThePoissonBudget(t *testing.T) {
	rng, arrivals := seeded(7), make([]time.Duration, 100_000)
	for i := range arrivals[1:] {
		arrivals[i+1] = arrivals[i] + Exponential(250*ms).Rand(rng)
	}
	newRand := func() *rand.Rand { return seeded(8) }
	s := must(PlanReplay(arrivals, paperLoad.Service, Goal{Objectives: objectives("p90=300ms"), Period: 400 * ms}, 1, newRand))
	if share := must(Replay(arrivals, paperLoad.Service, s, 1, newRand())).CDF(300 * ms); (s.Budget-285*ms).Abs() > 4*ms || share < 0.8995 {
		t.Errorf("budget %v, with %v in time", s.Budget, share)
	}
}

// With a whole CPU and a fixed service time every pass gives the same share, whose spread is then
// only rounding.
func TestPlansForBatchesHoldOnTheirTrace(t *testing.T) {
	goal, newRand := Goal{Objectives: objectives("p99=100ms"), Period: 50 * ms}, func() *rand.Rand { return seeded(1) }
	for seed := range 12 {
		rng, largest := seeded(uint64(seed)), []int{10, 20}[seed%2]
		var arrivals []time.Duration
		for batch := range 100 {
			for range 2 + rng.IntN(largest-1) {
				arrivals = append(arrivals, time.Duration(batch)*3*time.Second)
			}
		}
		whole := must(Replay(arrivals, Fixed(7*ms), Server{Budget: 50 * ms, Period: 50 * ms}, 50_000, newRand()))
		for at := time.Duration(0); at < 150*ms; at += 7 * ms {
			if math.IsNaN(whole.ErrorAt(at)) {
				t.Errorf("seed %d: the error at %v is NaN", seed, at)
			}
		}
		s, err := PlanReplay(arrivals, Fixed(7*ms), goal, 50_000, newRand)
		if _, unmeetable := errors.AsType[*UnmeetableError](err); unmeetable != (whole.CDF(100*ms) < 0.99) {
			t.Errorf("seed %d: %v, with %v in time on a whole CPU", seed, err, whole.CDF(100*ms))
		} else if err == nil && must(Replay(arrivals, Fixed(7*ms), s, 50_000, newRand())).CDF(100*ms) < 0.99 {
			t.Errorf("seed %d: a budget of %v misses", seed, s.Budget)
		}
	}
}
