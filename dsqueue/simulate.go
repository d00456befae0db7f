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
	source := newPoissonRun(w, s, rng)
	for range requests / 20 {
		source.next()
	}
	record := newHistogram(requests, 1)
	for range requests {
		record.add(source.next())
	}
	return &Latency{record.finish()}, nil
}

func checkRequests(requests int) error {
	if requests < 1 || requests > maxRequests {
		return fmt.Errorf("the number of requests must be from 1 to %d", maxRequests)
	}
	return nil
}

type poissonRun struct {
	server   machine
	service  Dist
	meanGap  float64 // between batches
	batchEnd float64
	rng      *rand.Rand
}

func newPoissonRun(w Workload, s Server, rng *rand.Rand) *poissonRun {
	const longestGap = math.Pi * 1e14 // leaves the phase within a period its digits, and is no multiple of it
	p := w.batchEnd()
	return &poissonRun{newMachine(s), w.Service, min(1e9/(w.Rate*p), longestGap), p, rng}
}

// next returns the latency of one more request, in nanoseconds.
func (r *poissonRun) next() float64 {
	gap := 0.0
	if r.batchEnd == 1 || r.rng.Float64() < r.batchEnd {
		gap = r.meanGap * r.rng.ExpFloat64()
	}
	return r.server.admit(gap, float64(r.service.Rand(r.rng)))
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
	passes := passesFor(requests, arrivals)
	record := newHistogram(passes*len(arrivals), len(arrivals))
	replay(arrivals, service, s, passes, rng, record.add)
	return &Latency{record.finish()}, nil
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

func replay(arrivals []time.Duration, service Dist, s Server, passes int, rng *rand.Rand, observe func(latency float64)) {
	phase := rng.Float64()
	for range passes {
		server := newMachine(s)
		// Steps of the golden ratio spread any run of starts evenly over the period.
		_, phase = math.Modf(phase + math.Phi)
		server.arrival = math.Floor(phase * server.period)
		previous := arrivals[0]
		for _, arrival := range arrivals {
			observe(server.admit(float64(arrival-previous), float64(service.Rand(rng))))
			previous = arrival
		}
	}
}

// machine is a FIFO server with a budget. Its times are nanoseconds from the start of the period in
// which the last request finished, so they stay small and sums of service times stay exact.
type machine struct {
	budget, period float64
	opens          float64 // when in a period it may first run
	arrival        float64 // of the last request
	finish         float64 // of the last request
	left           float64 // budget at that time
}

func newMachine(s Server) machine {
	m := machine{budget: float64(s.Budget), period: float64(s.Period), left: float64(s.Budget)}
	if s.Policy == Periodic {
		m.opens = m.period - m.budget
	}
	return m
}

// admit takes a request that arrives gap after the last one, and returns its latency.
func (m *machine) admit(gap, work float64) float64 {
	m.arrival += gap
	start := max(m.arrival, m.finish)
	if start >= m.period {
		skipped := math.Floor(start/m.period) * m.period
		m.arrival, start, m.left = m.arrival-skipped, start-skipped, m.budget
	}
	start = max(start, m.opens)
	work = max(work, 1)
	if room := min(m.left, m.period-start); work <= room {
		m.finish, m.left = start+work, m.left-work
	} else {
		work -= room
		periods := math.Ceil(work / m.budget)
		work -= (periods - 1) * m.budget
		m.arrival -= periods * m.period
		m.finish, m.left = m.opens+work, m.budget-work
	}
	return m.finish - m.arrival
}
