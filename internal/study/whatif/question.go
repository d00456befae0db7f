// Package whatif puts the latency model to work for the commands: it picks the method that a
// question needs, sweeps over settings, and draws the results.
package whatif

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
)

// Question is everything about a queue but its budget and period.
type Question struct {
	Workload dsqueue.Workload
	// Arrivals, if not nil, takes the place of the workload's rate and burstiness.
	Arrivals []time.Duration
	Policy   dsqueue.Policy
	Replies  dsqueue.Replies
	// IdleCPU is the share of a CPU that the service spends from its budget without any request.
	IdleCPU float64

	Simulate  bool
	Slots     int // for the paper's slotted model
	Tolerance float64
	Requests  int // for a simulation or a replay
	Seed      uint64
}

// Method names how a question is answered.
type Method string

// The methods.
const (
	Solver     Method = "solver"
	Slotted    Method = "slotted"
	Simulation Method = "simulation"
	Replay     Method = "replay"
)

// Method returns how Latency answers.
func (q Question) Method() Method {
	switch {
	case q.Arrivals != nil:
		return Replay
	case q.Slots > 0:
		return Slotted
	case q.Simulate || q.Replies.Batched:
		return Simulation
	}
	return Solver
}

// Steady returns the workload, with a trace's mean rate if there is one.
func (q Question) Steady() dsqueue.Workload {
	if q.Arrivals != nil {
		return dsqueue.Workload{Rate: dsqueue.MeanRate(q.Arrivals), Service: q.Workload.Service}
	}
	return q.Workload
}

// AsPoisson returns the question with Poisson arrivals at the same mean rate.
func (q Question) AsPoisson() Question {
	q.Workload, q.Arrivals = q.Steady(), nil
	return q
}

func (q Question) newRand() *rand.Rand { return rand.New(rand.NewPCG(q.Seed, 0)) }

func (q Question) idleIn(period time.Duration) time.Duration {
	return time.Duration(q.IdleCPU * float64(period))
}

// Latency returns the latency with the given budget in each period.
func (q Question) Latency(budget, period time.Duration) (*dsqueue.Latency, error) {
	server := dsqueue.Server{Budget: budget, Period: period, Policy: q.Policy, Replies: q.Replies}
	if budget < period {
		if server.Budget -= q.idleIn(period); server.Budget <= 0 {
			return nil, fmt.Errorf("the service's idle work uses the whole budget, so %w", &dsqueue.UnstableError{Utilization: q.Steady().Utilization()})
		}
	}
	switch q.Method() {
	case Replay:
		return dsqueue.Replay(q.Arrivals, q.Workload.Service, server, q.Requests, q.newRand())
	case Slotted:
		return dsqueue.SolveSlotted(q.Workload, server, q.Slots)
	case Simulation:
		return dsqueue.Simulate(q.Workload, server, q.Requests, q.newRand())
	default:
		return dsqueue.Solve(q.Workload, server, q.Tolerance)
	}
}

// Limit returns the latency on a whole CPU, which no budget beats.
func (q Question) Limit() (*dsqueue.Latency, error) {
	period := max(q.Workload.Service.Mean(), 1)
	return q.Latency(period, period)
}

// limitName is the whole CPU's queue in Kendall's notation, if it has a usual one.
func (q Question) limitName() string {
	switch {
	case q.Arrivals != nil || q.Workload.Burstiness > 1 || q.Replies.Batched:
		return "whole CPU"
	case q.Workload.Service.StdDev() == 0:
		return "M/D/1 limit"
	}
	return "M/G/1 limit"
}

// Plan returns the least budget that meets the goal, with room for the service's idle work.
func (q Question) Plan(goal dsqueue.Goal) (server dsqueue.Server, err error) {
	goal.Policy, goal.Replies, goal.Tolerance = q.Policy, q.Replies, q.Tolerance
	if q.Arrivals != nil {
		server, err = dsqueue.PlanReplay(q.Arrivals, q.Workload.Service, goal, q.Requests, q.newRand)
	} else {
		server, err = dsqueue.Plan(q.Workload, goal)
	}
	if idle := q.idleIn(server.Period); idle > 0 {
		step := goal.Step
		if step == 0 {
			step = time.Microsecond
		}
		server.Budget = min((server.Budget + idle + step - 1).Truncate(step), server.Period)
	}
	return server, err
}

// Unreachable is true for an error that says the queue is unstable or the objective cannot be met.
func Unreachable(err error) bool {
	_, unstable := errors.AsType[*dsqueue.UnstableError](err)
	_, unmeetable := errors.AsType[*dsqueue.UnmeetableError](err)
	return unstable || unmeetable
}

// Dispersion is a trace's burstiness over windows of one length.
type Dispersion struct {
	Window time.Duration
	Index  float64
}

// Dispersions returns the trace's burstiness over windows from a millisecond up, in steps of ten.
func (q Question) Dispersions() (all []Dispersion) {
	for window := time.Millisecond; window < time.Hour; window *= 10 {
		if index, ok := dsqueue.Burstiness(q.Arrivals, window); ok {
			all = append(all, Dispersion{window, index})
		}
	}
	return all
}
