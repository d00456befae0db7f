package plan

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/spec"
)

// MostHeadroom is the largest headroom that is reported. An idle service has any amount.
const MostHeadroom = 1000

// Model is the queue that a service's busiest VCPU is believed to be. Its zero value is unknown.
type Model struct {
	Objectives     []dsqueue.Objective
	Workload       dsqueue.Workload
	Period         time.Duration
	BatchedReplies bool
	// Delay is added to every latency, for the network and the neighbours.
	Delay time.Duration
	// Granted is the bandwidth left for requests, and Claimable what that could become at its priority.
	Granted, Claimable float64

	rest func()
}

// NewModel describes a VCPU that has the granted share of a CPU and could claim more.
func NewModel(service spec.Service, load estimate.Load, need Need, granted, claimable float64) Model {
	b := need.Basis
	forRequests := func(share float64) float64 {
		return max(0, share-load.Demand.IdleCPU*b.Share) / load.Latency.Correction
	}
	return Model{
		Objectives: service.Objectives, Period: need.Period, BatchedReplies: service.BatchedReplies, Delay: b.Allowance,
		Workload: workloadOf(service, max(1e-3, load.Arrivals.Rate*b.Share), load.Demand.Mean, b.Burstiness, b.Spread),
		Granted:  forRequests(granted), Claimable: forRequests(max(granted, claimable)),
	}
}

// solve returns the latency of the queue alone, and how much batched replies stretch it.
func (m Model) solve(rate, bandwidth float64) (latency *dsqueue.Latency, stretch float64, err error) {
	if m.rest != nil {
		m.rest()
	}
	m.Workload.Rate = rate
	latency, err = dsqueue.Solve(m.Workload, dsqueue.Server{Budget: time.Duration(bandwidth * float64(m.Period)), Period: m.Period}, dsqueue.LooseTolerance)
	if m.BatchedReplies {
		return latency, batchingStretch(m.Workload.Utilization() / bandwidth), err
	}
	return latency, 1, err
}

// latencies returns the latency at each objective's percentile, or nil if the queue has no bound.
func (m Model) latencies() []time.Duration {
	latency, stretch, err := m.solve(m.Workload.Rate, m.Granted)
	if err != nil {
		return nil
	}
	latencies := make([]time.Duration, len(m.Objectives))
	for i, objective := range m.Objectives {
		latencies[i] = time.Duration(stretch*float64(latency.Quantile(objective.Percentile/100))) + m.Delay
	}
	return latencies
}

// holds reports whether every objective is met when requests use this part of a bandwidth.
func (m Model) holds(part, bandwidth float64) bool {
	latency, stretch, err := m.solve(part*bandwidth/m.Workload.Service.Mean().Seconds(), bandwidth)
	return err == nil && !slices.ContainsFunc(m.Objectives, func(o dsqueue.Objective) bool {
		return latency.CDF(time.Duration(float64(o.Latency-m.Delay)/stretch)) < o.Percentile/100
	})
}

// fullest is the largest part of a bandwidth that requests can use with every objective held. The
// search starts from a guess, if that is not zero, and widens its steps until it has passed the answer.
func (m Model) fullest(bandwidth, guess float64) float64 {
	const precision, negligible = 0.04, 1e-3
	low, high, next, step := 0.0, 1.0, guess*(1-precision/2), 0.99*precision*guess
	for high-low > precision*high && high > negligible {
		if next <= low || next >= high {
			next, step = (low+high)/2, 0
		}
		if m.holds(next, bandwidth) {
			low, next = next, next+step
		} else {
			high, next = next, next-step
		}
		step *= 2
	}
	if low == 0 {
		return 0
	}
	return (low + high) / 2
}

// Outlook is what the model expects of a service.
type Outlook struct {
	// Known is false for the zero Model.
	Known bool
	// Latencies are at each objective's percentile, and zero where there is no prediction.
	Latencies []time.Duration
	// Headroom is how many times its present traffic it can take with its grant, and
	// ClaimableHeadroom with all that its priority could claim.
	Headroom, ClaimableHeadroom float64
}

// Forecaster solves one service's Model for reports, again only when it has moved enough to matter.
// Its zero value is ready.
type Forecaster struct {
	latencies          memo[[]time.Duration]
	granted, claimable memo[float64]
}

// Outlook returns what is expected of the model's service.
func (f *Forecaster) Outlook(m Model) Outlook {
	outlook, _ := f.OutlookIf(m, true, nil)
	return outlook
}

// OutlookIf solves only if maySolve is true, and reports whether it did. Once it is known, headroom
// follows the load without that, and a prediction that is out of date is left out. Rest, if not
// nil, is called before each solve.
func (f *Forecaster) OutlookIf(m Model, maySolve bool, rest func()) (outlook Outlook, solved bool) {
	m.rest = rest
	if m.Period > 0 && !slices.Equal(m.Objectives, f.granted.model.Objectives) {
		*f = Forecaster{}
	}
	outlook = Outlook{Known: m.Period > 0 && (maySolve || f.granted.model.Period > 0), Latencies: make([]time.Duration, len(m.Objectives))}
	if !outlook.Known {
		return outlook, false
	}
	if due, far := f.latencies.due(m, m.Workload.Rate, m.Granted); due && maySolve {
		f.latencies, solved = memo[[]time.Duration]{model: m, rate: m.Workload.Rate, bandwidth: m.Granted, answer: m.latencies()}, true
		copy(outlook.Latencies, f.latencies.answer)
	} else if !far {
		copy(outlook.Latencies, f.latencies.answer)
	}
	// How full a bandwidth may be does not depend on the present rate, and hardly on a small change in anything.
	headroom := func(known *memo[float64], bandwidth float64) float64 {
		if due, _ := known.due(m, 0, bandwidth); due && maySolve {
			*known, solved = memo[float64]{model: m, bandwidth: bandwidth, answer: m.fullest(bandwidth, known.answer)}, true
		}
		// A larger bandwidth can be at least as full.
		return min(MostHeadroom, cmp.Or(known.answer, f.granted.answer)*bandwidth/m.Workload.Utilization())
	}
	outlook.Headroom = headroom(&f.granted, m.Granted)
	if outlook.ClaimableHeadroom = outlook.Headroom; m.Claimable > m.Granted*1.001 {
		outlook.ClaimableHeadroom = max(outlook.Headroom, headroom(&f.claimable, m.Claimable))
	}
	return outlook, solved
}

// memo keeps an answer for as long as its question stays nearly the same.
type memo[T any] struct {
	model           Model
	rate, bandwidth float64
	answer          T
	// age counts the calls since it was solved.
	age int
}

// due reports whether the question is worth solving again, and whether it has moved too far for the
// old answer to be shown. Noise moves the estimates a little in every interval, and is not worth a solve each time.
func (k *memo[T]) due(m Model, rate, bandwidth float64) (due, far bool) {
	const freshFor = 6
	moved, far := k.compare(m, rate, bandwidth)
	k.age++
	return far || moved && k.age >= freshFor, far
}

func (k *memo[T]) compare(m Model, rate, bandwidth float64) (moved, far bool) {
	const noticeable, large = gridRatio - 1, 0.12
	if !slices.Equal(m.Objectives, k.model.Objectives) || m.Period != k.model.Period {
		return true, true
	}
	change := func(a, b float64) float64 { return math.Abs(a-b) / max(a, b, 1e-12) }
	then, now := k.model.Workload, m.Workload
	most := max(change(rate, k.rate), change(bandwidth, k.bandwidth), change(max(1, now.Burstiness), max(1, then.Burstiness)),
		change(float64(now.Service.Mean()), float64(then.Service.Mean())),
		change(float64(now.Service.Mean()+now.Service.StdDev()), float64(then.Service.Mean()+then.Service.StdDev())),
		float64((m.Delay-k.model.Delay).Abs())/float64(m.Objectives[0].Latency))
	return most > noticeable, most > large
}
