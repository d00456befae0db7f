package pool

import "fmt"

// MaxMVASteps bounds the places squared, times the resources. Two resources allow 20,000 places.
const MaxMVASteps = 800_000_000

// MVA returns the steady throughputs of a closed network for every mix of that many places, indexed
// by class A's places. It is the paper's Algorithm 1: mean value analysis that keeps one diagonal
// of populations, so its memory grows only with the places.
func MVA(demands []Demand, places int) ([]Throughput, error) {
	if err := checkDemands(demands); err != nil {
		return nil, err
	}
	if places < 1 {
		return nil, fmt.Errorf("the capacity must be at least 1, not %d", places)
	}
	resources := len(demands)
	if steps := float64(places) * float64(places) * float64(resources); steps > MaxMVASteps {
		return nil, fmt.Errorf("%w: mean value analysis of %d places takes %.3g steps, and the limit is %.3g",
			ErrTooLarge, places, steps, float64(MaxMVASteps))
	}
	throughputs := make([]Throughput, places+1)
	queues := make([]float64, (places+1)*resources)
	queuesAt := func(a int) []float64 { return queues[a*resources:][:resources] }
	residence := make([]Demand, resources)
	for population := 1; population <= places; population++ {
		// Going down lets each mix overwrite the queues that no later one needs.
		for a := population; a >= 0; a-- {
			oneLessA, oneLessB := queuesAt(max(0, a-1)), queuesAt(a)
			var cycle Demand
			for r, demand := range demands {
				residence[r] = Demand{demand.A * (1 + oneLessA[r]), demand.B * (1 + oneLessB[r])}
				cycle.A += residence[r].A
				cycle.B += residence[r].B
			}
			x := Throughput{float64(a) / cycle.A, float64(population-a) / cycle.B}
			for r, time := range residence {
				oneLessB[r] = x.A*time.A + x.B*time.B
			}
			throughputs[a] = x
		}
	}
	return throughputs, nil
}
