package tuner

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/units"
)

const (
	// gridRatio spaces the rates and demands that are solved for. Answers between them are interpolated,
	// so a steady service soon needs no solving at all.
	gridRatio = 1.04
	// solverTolerance is far below the noise in the estimates.
	solverTolerance = 0.002
	// mostAnswers bounds each service's memory of solved queues.
	mostAnswers = 512
	// allowanceSteps is into how many parts the tightest target is cut to allow for delays outside the queue.
	allowanceSteps = 40
	// typicalSteepness stands in until there is a plan to take it from.
	typicalSteepness = 10
)

// plan is the model's answer for a VCPU that gets some share of the requests.
type plan struct {
	share float64
	// rate is the one sized for, margin included.
	rate, burstiness float64
	allowance        time.Duration
	bandwidth        float64
	// steepness is the power of the rate with which the late share grows, near this plan.
	steepness float64
	// unreachable says why even a whole CPU will not do.
	unreachable string
}

// question is a queue on the grid.
type question struct {
	rate, demand, burstiness int
	period, allowance        time.Duration
}

type answer struct {
	bandwidth   float64
	unreachable string
}

// planner remembers solved queues.
type planner struct {
	answers map[question]answer
	users   int
}

// planners lets services share their answers, where the same question means the same queue.
type planners map[string]*planner

func (all planners) of(spec Service) *planner {
	if spec.Shape.Mean() > 0 {
		return &planner{users: 1}
	}
	key := fmt.Sprint(spec.Objectives, spec.BatchedReplies, spec.NetworkDelay)
	if all[key] == nil {
		all[key] = &planner{}
	}
	all[key].users++
	return all[key]
}

func gridPosition(value float64) float64 { return math.Log(value) / math.Log(gridRatio) }
func gridValue(position int) float64     { return math.Pow(gridRatio, float64(position)) }

func (s *service) planFor(share float64, period, delay time.Duration) plan {
	objective := Strictest(s.spec.Objectives)
	late := allowedLate(objective)
	steepness := s.plan.steepness
	if steepness == 0 {
		steepness = typicalSteepness
	}
	p := plan{
		share:      share,
		rate:       share * s.rate.plannedRate(s.interval, steepness, late),
		burstiness: max(s.spec.Burstiness, s.rate.burstiness(s.interval, objective.Latency)),
		allowance:  s.allowance(delay),
	}
	demand := s.demand.demand + s.demand.uncertainty
	position := gridPosition(p.rate)
	q := question{
		rate: int(math.Floor(position)), demand: int(math.Ceil(gridPosition(demand))),
		burstiness: int(math.Round(gridPosition(p.burstiness))), period: period, allowance: p.allowance,
	}
	below := s.planner.solve(s.spec, q)
	q.rate++
	above := s.planner.solve(s.spec, q)
	// Shrinking the budget along with the service time makes no request later.
	p.bandwidth = (below.bandwidth + (position-math.Floor(position))*(above.bandwidth-below.bandwidth)) * demand / gridValue(q.demand)
	if p.unreachable = below.unreachable; above.unreachable != "" {
		p.bandwidth = 1
	}
	load := p.rate * demand
	p.bandwidth = min(1, max(p.bandwidth, load/maxUtilization))
	// The late share climbs from the allowed one here to all where the load fills the budget.
	p.steepness = max(2, math.Log(late)/math.Log(min(maxUtilization, load/p.bandwidth)))
	return p
}

// allowance is the part of the latency targets that is set aside for the network and the neighbours.
// It moves in steps, and holds still through noise.
func (s *service) allowance(delay time.Duration) time.Duration {
	tightest := s.spec.Objectives[0].Latency
	for _, objective := range s.spec.Objectives {
		tightest = min(tightest, objective.Latency)
	}
	step := tightest / allowanceSteps
	// Neighbours delay a request only for as long as it is there to be delayed.
	allowance := min(s.spec.NetworkDelay+min(delay, tightest/2), tightest*9/10)
	if (allowance - s.plan.allowance).Abs() <= step {
		return s.plan.allowance
	}
	return allowance.Round(step)
}

func (p *planner) solve(spec Service, q question) answer {
	if known, found := p.answers[q]; found {
		return known
	}
	if p.answers == nil || len(p.answers) >= mostAnswers*p.users {
		p.answers = map[question]answer{}
	}
	workload := spec.workload(gridValue(q.rate), seconds(gridValue(q.demand)), gridValue(q.burstiness))
	server, err := leastServer(spec, workload, dsqueue.Goal{Period: q.period}, q.allowance)
	result := answer{bandwidth: server.Bandwidth()}
	if err != nil {
		result = answer{bandwidth: 1, unreachable: explainUnreachable(spec, workload, q.period, err)}
	}
	p.answers[q] = result
	return result
}

func (s Service) workload(rate float64, demand time.Duration, burstiness float64) dsqueue.Workload {
	workload := dsqueue.Workload{Rate: rate, Service: dsqueue.Fixed(max(1, demand)), Burstiness: burstiness}
	if s.Shape.Mean() > 0 {
		workload.Service = s.Shape.WithMean(max(1, demand))
	}
	return workload
}

// leastServer plans for the service's objectives, made stricter by what the queue model leaves out.
func leastServer(spec Service, workload dsqueue.Workload, goal dsqueue.Goal, allowance time.Duration) (dsqueue.Server, error) {
	solve := func(stretch float64) (dsqueue.Server, error) {
		goal.Objectives, goal.Tolerance = nil, solverTolerance
		for _, objective := range spec.Objectives {
			goal.Objectives = append(goal.Objectives, dsqueue.Objective{
				Percentile: objective.Percentile,
				Latency:    time.Duration(float64(objective.Latency-allowance) / stretch),
			})
		}
		return dsqueue.Plan(workload, goal)
	}
	server, err := solve(1)
	if err != nil || !spec.BatchedReplies {
		return server, err
	}
	return solve(batchingStretch(workload.Utilization() / server.Bandwidth()))
}

// batchingStretch is how much longer the tail is when replies wait for the end of their batch, at
// a given use of the budget. It is fitted to the simulated host.
func batchingStretch(use float64) float64 { return 1 + 0.55*use }

func explainUnreachable(spec Service, workload dsqueue.Workload, period time.Duration, cause error) string {
	load := fmt.Sprintf("%.4g requests/s of %s each", workload.Rate, units.Duration(workload.Service.Mean()))
	if _, unstable := errors.AsType[*dsqueue.UnstableError](cause); unstable {
		return fmt.Sprintf("%s need %.3g CPUs in one queue, and a VCPU is at most one", load, workload.Utilization())
	}
	objective := Strictest(spec.Objectives)
	if unmeetable, ok := errors.AsType[*dsqueue.UnmeetableError](cause); ok {
		for _, candidate := range spec.Objectives {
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
		objective.Percentile, units.Duration(best.Quantile(objective.Percentile/100)+spec.NetworkDelay))
}
