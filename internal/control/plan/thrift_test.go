package plan

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
)

// A scaled answer is compared with the solver's own.
func TestScaledBandwidthIsNearTheSolvedOne(t *testing.T) {
	const period, reach = 5 * time.Millisecond, 0.5
	rng := rand.New(rand.NewPCG(1, 1))
	between := func(low, high float64) float64 { return low * math.Pow(high/low, rng.Float64()) }
	for range 200 {
		target := time.Duration(between(20, 300)) * time.Millisecond
		solve := func(work, lumpiness float64) anchor {
			demand := time.Duration(lumpiness * float64(target))
			server, err := dsqueue.Plan(dsqueue.Workload{Rate: work / demand.Seconds(), Service: dsqueue.Fixed(demand)},
				dsqueue.Goal{Objectives: []dsqueue.Objective{{Percentile: 99, Latency: target}}, Period: period})
			if err != nil {
				t.Fatal(err)
			}
			return anchor{work, lumpiness, period, server.Bandwidth()}
		}
		from := solve(between(0.02, 0.35), between(0.005, 0.07))
		to := solve(from.work*between(0.7, 1.4), from.lumpiness*between(0.8, 1.25))
		if _, got, near := from.scale(to, reach); !near || got < 0.93*to.bandwidth || got > 1.25*to.bandwidth {
			t.Errorf("from %+v, %.4f for %+v", from, got, to)
		}
	}
}

func TestSmallHostSolvesEveryQueue(t *testing.T) {
	var small, large thrift
	for range 10 {
		small.solved, large.solved = 20, 2000
		small.next(50)
		large.next(50)
	}
	if small.reach != 0 || large.reach < 0.4 {
		t.Errorf("reaches of %g and %g", small.reach, large.reach)
	}
	for range 10 {
		large.next(50)
	}
	if large.reach != 0 {
		t.Errorf("a reach of %g once the load is steady", large.reach)
	}
}
