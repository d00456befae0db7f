package plan

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/input/units"
)

const (
	// gridRatio spaces the rates and demands that are solved for. Answers between them are interpolated,
	// so a steady service soon needs no solving at all.
	gridRatio = 1.04
	// solverTolerance is far below the noise in the estimates.
	solverTolerance = 0.002
	// mostAnswers bounds each service's memory of solved queues.
	mostAnswers = 512
)

// question is a queue on the grid.
type question struct {
	rate, demand, burstiness, spread int
	period, allowance                time.Duration
}

type answer struct {
	bandwidth   float64
	unreachable string
}

// solver remembers solved queues, for services to which the same question means the same queue.
type solver struct {
	service spec.Service
	answers map[question]answer
	users   int
	all     *Solvers
}

// Solvers lets services share their solved queues. Its zero value is ready.
type Solvers struct {
	// Rest, if set, is called before each solve.
	Rest func()

	current, former map[string]*solver
	thrift          thrift
}

// Renew begins a new set of services. Solved queues are kept for those that are as before.
func (all *Solvers) Renew() { all.former, all.current = all.current, map[string]*solver{} }

// NextInterval begins an interval, on a host with this many services.
func (all *Solvers) NextInterval(services int, params *spec.Params) {
	all.thrift.next(int(math.Ceil(max(params.Plan.LeastSolves, params.Plan.SolvesPerService*float64(services)) * max(1, params.Interval.Seconds()))))
}

func (all *Solvers) of(service spec.Service) *solver {
	if service.Shape.Mean() > 0 {
		return &solver{service: service, users: 1, all: all}
	}
	key := fmt.Sprint(service.Objectives, service.BatchedReplies, service.NetworkDelay)
	if all.current[key] == nil {
		all.current[key] = &solver{service: service, all: all}
		if former := all.former[key]; former != nil {
			all.current[key].answers = former.answers
		}
	}
	all.current[key].users++
	return all.current[key]
}

func gridPosition(value float64) float64 { return math.Log(value) / math.Log(gridRatio) }
func gridValue(position int) float64     { return math.Pow(gridRatio, float64(position)) }

// interpolate returns the least bandwidth for the basis' traffic, with a demand in seconds.
func (s *solver) interpolate(b Basis, demand float64, period time.Duration) (bandwidth float64, unreachable string) {
	position := gridPosition(b.Rate)
	q := question{
		rate: int(math.Floor(position)), demand: int(math.Ceil(gridPosition(demand))),
		burstiness: int(math.Round(gridPosition(b.Burstiness))), period: period, allowance: b.Allowance,
	}
	if s.service.Shape.Mean() == 0 {
		q.spread = int(math.Round(gridPosition(1 + b.Spread)))
	}
	below := s.solve(q)
	q.rate++
	above := s.solve(q)
	if above.unreachable != "" {
		return 1, below.unreachable
	}
	// Shrinking the budget along with the service time makes no request later.
	bandwidth = below.bandwidth + (position-math.Floor(position))*(above.bandwidth-below.bandwidth)
	return bandwidth * demand / gridValue(q.demand), below.unreachable
}

func (s *solver) solve(q question) answer {
	if known, found := s.answers[q]; found {
		return known
	}
	s.all.thrift.solved++
	if s.answers == nil || len(s.answers) >= mostAnswers*s.users {
		s.answers = map[question]answer{}
	}
	demand := time.Duration(gridValue(q.demand) * float64(time.Second))
	workload := workloadOf(s.service, gridValue(q.rate), demand, gridValue(q.burstiness), gridValue(q.spread)-1)
	server, err := s.all.leastServer(s.service, workload, dsqueue.Goal{Period: q.period}, q.allowance)
	result := answer{bandwidth: server.Bandwidth()}
	if err != nil {
		result = answer{bandwidth: 1, unreachable: explainUnreachable(s.service, workload, q.period, err)}
	}
	s.answers[q] = result
	return result
}

// workloadOf takes the shape of the demand from the profile, or else as lognormal with this spread.
func workloadOf(service spec.Service, rate float64, demand time.Duration, burstiness, spread float64) dsqueue.Workload {
	workload := dsqueue.Workload{Rate: rate, Service: dsqueue.Fixed(max(1, demand)), Burstiness: burstiness}
	if service.Shape.Mean() > 0 {
		workload.Service = service.Shape.WithMean(max(1, demand))
	} else if spread > 0 {
		workload.Service = dsqueue.LogNormal(max(1, demand), time.Duration(math.Sqrt(spread)*float64(demand)))
	}
	return workload
}

// leastServer plans for the service's objectives, made stricter by what the queue model leaves out.
func (all *Solvers) leastServer(service spec.Service, workload dsqueue.Workload, goal dsqueue.Goal, allowance time.Duration) (dsqueue.Server, error) {
	solve := func(stretch float64) (dsqueue.Server, error) {
		goal.Objectives, goal.Tolerance = nil, solverTolerance
		for _, objective := range service.Objectives {
			goal.Objectives = append(goal.Objectives, dsqueue.Objective{
				Percentile: objective.Percentile,
				Latency:    time.Duration(float64(objective.Latency-allowance) / stretch),
			})
		}
		if all.Rest != nil {
			all.Rest()
		}
		return dsqueue.Plan(workload, goal)
	}
	server, err := solve(1)
	if err != nil || !service.BatchedReplies {
		return server, err
	}
	return solve(batchingStretch(workload.Utilization() / server.Bandwidth()))
}

// batchingStretch is how much longer the tail is when replies wait for the end of their batch, at
// a given use of the budget. It is fitted to the simulated host.
func batchingStretch(use float64) float64 { return 1 + 0.55*use }

func explainUnreachable(service spec.Service, workload dsqueue.Workload, period time.Duration, cause error) string {
	load := fmt.Sprintf("%.4g requests/s of %s each", workload.Rate, units.Duration(workload.Service.Mean()))
	if _, unstable := errors.AsType[*dsqueue.UnstableError](cause); unstable {
		return fmt.Sprintf("%s need %.3g CPUs in one queue, and a VCPU is at most one", load, workload.Utilization())
	}
	objective := spec.Strictest(service.Objectives)
	if unmeetable, ok := errors.AsType[*dsqueue.UnmeetableError](cause); ok {
		for _, candidate := range service.Objectives {
			if unmeetable.Objective.Percentile == candidate.Percentile {
				objective = candidate
			}
		}
	}
	best, err := dsqueue.Solve(workload, dsqueue.Server{Budget: period, Period: period}, solverTolerance)
	if err != nil {
		return fmt.Sprintf("the model has no answer for %s: %v", load, err)
	}
	return fmt.Sprintf("%s cannot be held with any margin: for %s, a whole CPU gives p%g=%s", objective, load,
		objective.Percentile, units.Duration(best.Quantile(objective.Percentile/100)+service.NetworkDelay))
}
