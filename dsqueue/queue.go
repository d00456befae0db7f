package dsqueue

import (
	"errors"
	"fmt"
	"math"
	"time"
)

// Workload is a steady stream of requests.
type Workload struct {
	Rate    float64 // requests a second
	Service Dist
	// Burstiness is the index of dispersion of the arrivals: the variance of the count in a window
	// over its mean. Poisson arrivals have 1, and anything less, zero included, is taken as 1.
	// Above 1, requests come in Poisson batches of geometric size with mean (Burstiness+1)/2.
	Burstiness float64
}

// Utilization returns the share of one CPU that the requests need.
func (w Workload) Utilization() float64 {
	if w.Service.shape == nil {
		return 0
	}
	return w.Rate * w.Service.mean() / 1e9
}

const (
	maxBurstiness = 1e6
	// maxTime keeps sums of times exact in a float64 of nanoseconds.
	maxTime = 1000 * time.Hour
)

func (w Workload) check() error {
	switch {
	case !(w.Rate >= 0) || math.IsInf(w.Rate, 0):
		return fmt.Errorf("the rate %v is not a finite number from zero up", w.Rate)
	case !(w.Burstiness >= 0 && w.Burstiness <= maxBurstiness):
		return fmt.Errorf("the burstiness %v is not between 0 and %.0f", w.Burstiness, maxBurstiness)
	}
	return w.Service.check()
}

// batchEnd is the chance that a request is the last of its batch.
func (w Workload) batchEnd() float64 { return 2 / (max(w.Burstiness, 1) + 1) }

// Policy says when in its period a server may spend its budget.
type Policy int

const (
	// Deferrable runs whenever it has work and budget, as RTDS and Linux quotas do.
	Deferrable Policy = iota
	// Periodic runs only in one fixed window of each period, as long as the budget.
	Periodic
)

func (p Policy) String() string {
	if p == Periodic {
		return "periodic"
	}
	return "deferrable"
}

// Server may run for Budget in each Period. With the two equal it is a whole CPU: the M/G/1 queue,
// which no budget beats.
type Server struct {
	Budget, Period time.Duration
	Policy         Policy
	Replies        Replies
}

// Replies says when a finished request's answer reaches its client. The zero value is at once.
type Replies struct {
	// Batched is for a service that, like Redis, takes all the requests that are waiting when it
	// turns to work and answers them together when the last is done. There is no formula for that,
	// so Solve and Plan simulate it, with a fixed seed, at a far higher cost.
	Batched bool
	// Delay is added to every latency, as a network adds it.
	Delay time.Duration
}

// Bandwidth returns the server's share of one CPU.
func (s Server) Bandwidth() float64 { return float64(s.Budget) / float64(s.Period) }

func (s Server) check() error {
	switch {
	case s.Budget <= 0 || s.Period <= 0:
		return errors.New("the budget and the period must be above zero")
	case s.Budget > s.Period:
		return fmt.Errorf("the budget %s is above the period %s", exactDuration(s.Budget), exactDuration(s.Period))
	case s.Period > maxTime:
		return fmt.Errorf("the period is above the limit of %.0fh", maxTime.Hours())
	case s.Replies.Delay < 0 || s.Replies.Delay > maxTime:
		return errors.New("the delay of replies is negative or too long")
	case s.Policy != Deferrable && s.Policy != Periodic:
		return fmt.Errorf("unknown policy %d", s.Policy)
	}
	return nil
}

// UnstableError says that work arrives at least as fast as the server can do it, so that the queue
// grows without end.
type UnstableError struct {
	Utilization float64 // the share of a CPU that the requests need
	Bandwidth   float64 // the share that the server has
	MaxRate     float64 // the rate that would use all of it
}

func (e *UnstableError) Error() string {
	return fmt.Sprintf("the queue is unstable: the requests need %.6g%% of a CPU and the server has %.6g%%, which serves fewer than %.6g a second",
		100*e.Utilization, 100*e.Bandwidth, e.MaxRate)
}

// maxLoad is the share of the bandwidth beyond which rounding cannot tell a queue from an unstable one.
const maxLoad = 1 - 1e-8

func checkStable(w Workload, bandwidth float64) error {
	if w.Utilization() < maxLoad*bandwidth {
		return nil
	}
	return &UnstableError{w.Utilization(), bandwidth, bandwidth * 1e9 / w.Service.mean()}
}

func checkQueue(w Workload, s Server) error {
	if err := w.check(); err != nil {
		return err
	}
	if err := s.check(); err != nil {
		return err
	}
	return checkStable(w, s.Bandwidth())
}

// ErrTooLarge is wrapped by refusals of a problem that would take too much time or memory.
var ErrTooLarge = errors.New("the problem is too large")

// ErrNoConvergence is wrapped by errors that say the solver could not reach a usable accuracy.
var ErrNoConvergence = errors.New("the solver did not converge")
