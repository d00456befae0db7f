package mmn

import (
	"errors"
	"fmt"
	"math"
	"time"

	"gonum.org/v1/gonum/stat/distuv"
)

// MaxServers bounds both the number of servers and the offered load.
const MaxServers = 10_000_000

// leastLoad keeps quotients by the load finite.
const leastLoad = 1e-30

// ErrUnstable means that work arrives at least as fast as the servers can do it.
var ErrUnstable = errors.New("the queue is unstable")

// Queue is a stable M/M/n queue in its steady state.
type Queue struct {
	servers        int
	load           float64
	serviceSeconds float64
	waitShare      float64
}

// Solve returns the steady state for that many arrivals a second, or ErrUnstable.
func Solve(rate float64, service time.Duration, servers int) (Queue, error) {
	load, err := Load(rate, service)
	switch {
	case err != nil:
		return Queue{}, err
	case servers < 1 || servers > MaxServers:
		return Queue{}, fmt.Errorf("the number of servers must be from 1 to %d, not %d", MaxServers, servers)
	case servers < FewestStable(load):
		return Queue{}, fmt.Errorf("%w: a load of %.6g needs at least %d servers, not %d",
			ErrUnstable, load, FewestStable(load), servers)
	}
	return newQueue(load, service, servers), nil
}

// Load checks a rate and a mean service time, and returns the number of servers they keep busy.
func Load(rate float64, service time.Duration) (float64, error) {
	load := rate * service.Seconds()
	switch {
	case service <= 0:
		return 0, fmt.Errorf("the service time must be above zero, not %v", service)
	case !(load > 0):
		return 0, fmt.Errorf("the rate must be above zero, not %v", rate)
	case load < leastLoad:
		return 0, fmt.Errorf("the load of %.6g servers is below the limit of %g", load, leastLoad)
	case load > MaxServers:
		return 0, fmt.Errorf("the load of %.6g servers is past the limit of %d", load, MaxServers)
	}
	return load, nil
}

func newQueue(load float64, service time.Duration, servers int) Queue {
	return Queue{servers, load, service.Seconds(), ErlangC(servers, load)}
}

// Servers returns n.
func (q Queue) Servers() int { return q.servers }

// Load returns the mean number of busy servers, λ/μ.
func (q Queue) Load() float64 { return q.load }

// Utilization returns ρ = λ/(nμ).
func (q Queue) Utilization() float64 { return q.load / float64(q.servers) }

// WaitProbability returns Erlang C: the share of requests that find every server busy.
func (q Queue) WaitProbability() float64 { return q.waitShare }

// idle is the mean number of idle servers.
func (q Queue) idle() float64 { return float64(q.servers) - q.load }

// StateProbability returns the probability that k requests are in service or waiting.
func (q Queue) StateProbability(k int) float64 {
	n := float64(q.servers)
	if k >= q.servers {
		return q.waitShare * q.idle() / n * math.Pow(q.Utilization(), float64(k-q.servers))
	}
	// The states below n hold 1-C in all, in the proportions of a Poisson distribution.
	poisson := distuv.Poisson{Lambda: q.load}
	belowN := 1.0
	if blocking := ErlangB(q.servers, q.load); blocking > 0 {
		belowN = poisson.Prob(n) / blocking * (1 - blocking)
	}
	return (1 - q.waitShare) * poisson.Prob(float64(k)) / belowN
}

// MeanQueue returns the mean number of requests waiting, Cρ/(1-ρ).
func (q Queue) MeanQueue() float64 { return q.waitShare * q.load / q.idle() }

// QueueVariance returns the variance of the number waiting, L((1+ρ)/(1-ρ) - L) for a mean of L.
func (q Queue) QueueVariance() float64 {
	mean := q.MeanQueue()
	return mean * ((float64(q.servers)+q.load)/q.idle() - mean)
}

// Wait returns the distribution of the time before service starts.
func (q Queue) Wait() Wait { return Wait{q.waitShare, q.idle() / q.serviceSeconds} }

// Sojourn returns the distribution of the time from arrival to completion.
func (q Queue) Sojourn() Sojourn { return Sojourn{q.Wait(), 1 / q.serviceSeconds} }
