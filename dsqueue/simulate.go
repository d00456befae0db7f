package dsqueue

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// The simulator follows each request through the scheduler's rules. It shares no code with the
// solver, so that each checks the other.

// maxRequests bounds a simulation to about a minute.
const maxRequests = 2_000_000_000

// Simulate returns the latency of the given number of requests, after a twentieth as many have
// warmed the queue up. If there is no steady state, the error is an *UnstableError.
func Simulate(w Workload, s Server, requests int, rng *rand.Rand) (*Latency, error) {
	if err := checkQueue(w, s); err != nil {
		return nil, err
	}
	if err := checkRequests(requests); err != nil {
		return nil, err
	}
	record := newHistogram(requests, 1)
	simulate(w, s, requests, rng, record.add)
	return &Latency{record.finish(), s.Replies.Delay}, nil
}

func checkRequests(requests int) error {
	if requests < 1 || requests > maxRequests {
		return fmt.Errorf("the number of requests must be from 1 to %d", maxRequests)
	}
	return nil
}

// simulate passes each latency, in nanoseconds, to observe.
func simulate(w Workload, s Server, requests int, rng *rand.Rand, observe func(latency float64)) {
	const longestGap = math.Pi * 1e14 // leaves the phase within a period its digits, and is no multiple of it
	batchEnd := w.batchEnd()
	meanGap := min(1e9/(w.Rate*batchEnd), longestGap)
	server := newMachine(s, observe)
	server.unobserved = requests / 20
	for range requests + requests/20 {
		gap := 0.0
		if batchEnd == 1 || rng.Float64() < batchEnd {
			gap = meanGap * rng.ExpFloat64()
		}
		server.admit(gap, float64(w.Service.Rand(rng)))
	}
	server.answer()
}

// Replay returns the latency of requests that arrive at the given times, which must be in order.
// The trace is played whole, from an empty queue, as many times as it takes to make up the number
// of requests: each time with new service times, and starting at another point of the period.
// If the trace brings more work than the server can do over its length, the error is an
// *UnstableError.
func Replay(arrivals []time.Duration, service Dist, s Server, requests int, rng *rand.Rand) (*Latency, error) {
	w, err := traceWorkload(arrivals, service)
	if err != nil {
		return nil, err
	}
	if err := checkQueue(w, s); err != nil {
		return nil, err
	}
	if err := checkRequests(requests); err != nil {
		return nil, err
	}
	return &Latency{replay(arrivals, service, s, passesFor(requests, arrivals), rng), s.Replies.Delay}, nil
}

func passesFor(requests int, arrivals []time.Duration) int {
	return (requests + len(arrivals) - 1) / len(arrivals)
}

// traceWorkload checks a trace, and returns the steady workload with its mean rate.
func traceWorkload(arrivals []time.Duration, service Dist) (Workload, error) {
	switch {
	case !slices.IsSorted(arrivals):
		return Workload{}, errors.New("the arrival times are not in order")
	case len(arrivals) < 2 || arrivals[len(arrivals)-1]-arrivals[0] <= 0:
		return Workload{}, errors.New("the trace needs at least two different arrival times")
	}
	return Workload{Rate: MeanRate(arrivals), Service: service}, service.check()
}

func replay(arrivals []time.Duration, service Dist, s Server, passes int, rng *rand.Rand) *observedLatency {
	record := newHistogram(passes*len(arrivals), len(arrivals))
	phase := rng.Float64()
	for range passes {
		server := newMachine(s, record.add)
		// Steps of the golden ratio spread any run of starts evenly over the period.
		_, phase = math.Modf(phase + math.Phi)
		server.arrival = math.Floor(phase * server.period)
		previous := arrivals[0]
		for _, arrival := range arrivals {
			server.admit(float64(arrival-previous), float64(service.Rand(rng)))
			previous = arrival
		}
		server.answer()
	}
	return record.finish()
}
