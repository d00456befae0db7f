package tuner

import (
	"math"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
)

// Model is the queue that the tuner believes a VCPU to be.
type Model struct {
	Workload       dsqueue.Workload
	Server         dsqueue.Server
	BatchedReplies bool
	// Delay is added to every latency, for the network and the neighbours.
	Delay time.Duration
}

func (s *service) model() Model {
	model := Model{
		Workload:       s.spec.workload(max(1e-3, s.rate.rate*s.plan.share), seconds(s.demand.demand), s.plan.burstiness),
		BatchedReplies: s.spec.BatchedReplies, Delay: s.plan.allowance,
	}
	busiest := 0
	for i := range s.vcpus {
		if s.meter.share(i) > s.meter.share(busiest) {
			busiest = i
		}
	}
	vcpu := s.wanted.VCPUs[busiest]
	idle := time.Duration(s.demand.idleCPU * s.plan.share * float64(vcpu.Period))
	model.Server = dsqueue.Server{Budget: vcpu.Budget - idle, Period: vcpu.Period}
	return model
}

// Prediction solves a Model for reports, again only when it has moved enough to matter.
type Prediction struct {
	model      Model
	objectives []dsqueue.Objective
	latencies  []time.Duration
	// age counts the calls since it was solved.
	age int
}

// Latencies returns the predicted latency at each objective's percentile, or zeros if there is none.
func (p *Prediction) Latencies(model Model, objectives []dsqueue.Objective) []time.Duration {
	// Noise moves the estimates a little in every interval, and is not worth a solve each time.
	const freshFor, noticeable, large = 6, gridRatio - 1, 0.12
	tolerance := noticeable
	if p.age++; p.age < freshFor {
		tolerance = large
	}
	if slices.Equal(objectives, p.objectives) && model.near(p.model, tolerance) {
		return p.latencies
	}
	*p = Prediction{model: model, objectives: objectives, latencies: make([]time.Duration, len(objectives))}
	latency, err := dsqueue.Solve(model.Workload, model.Server, dsqueue.LooseTolerance)
	if err != nil {
		return p.latencies
	}
	stretch := 1.0
	if model.BatchedReplies {
		stretch = batchingStretch(model.Workload.Utilization() / model.Server.Bandwidth())
	}
	for i, objective := range objectives {
		p.latencies[i] = time.Duration(stretch*float64(latency.Quantile(objective.Percentile/100))) + model.Delay
	}
	return p.latencies
}

func (m Model) near(other Model, tolerance float64) bool {
	within := func(a, b float64) bool { return math.Abs(a-b) <= tolerance*max(a, b) }
	return m.Server.Period == other.Server.Period && m.Delay == other.Delay &&
		within(m.Server.Bandwidth(), other.Server.Bandwidth()) &&
		within(m.Workload.Rate, other.Workload.Rate) &&
		within(m.Workload.Burstiness, other.Workload.Burstiness) &&
		within(float64(m.Workload.Service.Mean()), float64(other.Workload.Service.Mean()))
}
