package dsqueue

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"time"
)

// Goal says what a plan must achieve, and within what bounds. Only Objectives is required.
type Goal struct {
	Objectives []Objective
	// Period fixes the period. If it is zero, the plan has the shortest period from MinPeriod to
	// MaxPeriod that needs within 1% of the least bandwidth. MaxPeriod defaults to the objectives'
	// largest latency, and MinPeriod to 1ms, or a tenth of MaxPeriod if that is less.
	Period, MinPeriod, MaxPeriod time.Duration
	// Step makes the budget, and a period that is searched for, a multiple of it. If it is zero, the
	// budget has four significant digits.
	Step time.Duration
	// MinBudget is the least budget that the scheduler takes.
	MinBudget time.Duration
	// MaxBandwidth is the most of a CPU that the plan may use. Zero means all of it.
	MaxBandwidth float64
	Policy       Policy
	Replies      Replies
	// Tolerance is as for Solve. The budget is within twice this share of the least that is sure to do.
	Tolerance float64
}

// UnmeetableError says that an objective is missed even with the most budget allowed.
type UnmeetableError struct {
	Objective Objective
	Server    Server        // the most that was allowed
	Latency   time.Duration // what the objective's percentile is there
	Share     float64       // the share of requests within the objective's latency there
}

func (e *UnmeetableError) Error() string {
	with := "a whole CPU"
	if e.Server.Budget < e.Server.Period {
		with = fmt.Sprintf("%s in every %s", shortDuration(e.Server.Budget), shortDuration(e.Server.Period))
	}
	return fmt.Sprintf("%s cannot be met: with %s, p%v is %s and %.6g%% of requests take %s or less", e.Objective, with,
		e.Objective.Percentile, shortDuration(e.Latency), math.Floor(e.Share*1e6)/1e4, exactDuration(e.Objective.Latency))
}

// Plan returns the server with the least budget that meets every objective. It rounds towards
// safety: an objective counts as met only with the solver's estimated error to spare.
//
// If no budget will do, the error is an *UnmeetableError or an *UnstableError.
func Plan(w Workload, goal Goal) (Server, error) {
	if err := w.check(); err != nil {
		return Server{}, err
	}
	goal, err := goal.withDefaults()
	if err != nil {
		return Server{}, err
	}
	p := planner{Goal: goal, workload: w, latency: func(s Server) (*Latency, error) { return Solve(w, s, goal.Tolerance) }}
	wholeCPU := &ladder{traffic: newTraffic(w), tolerance: goal.Tolerance}
	p.shares = func(s Server) []estimate {
		queue := newSolution(wholeCPU, s)
		return goal.eachShare(func(o Objective) estimate {
			return queue.estimate(float64(o.Latency-s.Replies.Delay), queue.precisionFor(o.share()))
		})
	}
	if goal.Replies.Batched {
		tail := 1.0
		for _, o := range goal.Objectives {
			tail = min(tail, 1-o.share())
		}
		requests := requestsFor(goal.Tolerance, tail)
		p.shares = func(s Server) []estimate {
			counts := newTally(goal, requests)
			simulate(w, s, requests, fixedRand(), counts.add)
			return counts.shares()
		}
	}
	return p.plan()
}

func (g Goal) eachShare(share func(Objective) estimate) []estimate {
	shares := make([]estimate, len(g.Objectives))
	for i, o := range g.Objectives {
		shares[i] = share(o)
	}
	return shares
}

func (g Goal) server(budget, period time.Duration) Server {
	return Server{budget, period, g.Policy, g.Replies}
}

// PlanReplay is Plan for recorded arrival times. It finds the least budget with which Replay, given
// the same requests and a generator in the same state, meets every objective.
func PlanReplay(arrivals []time.Duration, service Dist, goal Goal, requests int, newRand func() *rand.Rand) (Server, error) {
	w, err := traceWorkload(arrivals, service)
	if err != nil {
		return Server{}, err
	}
	if goal, err = goal.withDefaults(); err != nil {
		return Server{}, err
	}
	if err := checkRequests(requests); err != nil {
		return Server{}, err
	}
	passes := passesFor(requests, arrivals)
	return planner{goal, w, func(s Server) []estimate {
		observed := replay(arrivals, service, s, passes, newRand())
		return goal.eachShare(func(o Objective) estimate {
			share := observed.cdf(o.Latency - s.Replies.Delay)
			// Only the spread between passes is doubt: the trace itself is the question, not a sample.
			if share.err = max(share.err-2/float64(passes*len(arrivals)), 0); passes < batches {
				share.err = 0
			}
			return share
		})
	}, func(s Server) (*Latency, error) { return Replay(arrivals, service, s, requests, newRand()) }}.plan()
}

func (g Goal) withDefaults() (Goal, error) {
	if len(g.Objectives) == 0 {
		return g, errors.New("there is no objective")
	}
	longest := time.Duration(0)
	for _, o := range g.Objectives {
		if err := o.check(); err != nil {
			return g, fmt.Errorf("objective %s: %w", o, err)
		}
		longest = max(longest, min(o.Latency, maxTime))
	}
	if min(g.Period, g.MinPeriod, g.MaxPeriod, g.Step, g.MinBudget) < 0 {
		return g, errors.New("a period, step or least budget is negative")
	}
	if g.Period > 0 {
		g.MinPeriod, g.MaxPeriod = g.Period, g.Period
	}
	g.MaxPeriod = cmp.Or(g.MaxPeriod, max(longest, g.MinPeriod, g.MinBudget, g.Step))
	g.MinPeriod = cmp.Or(g.MinPeriod, min(time.Millisecond, max(g.MaxPeriod/10, 1)))
	if g.MinPeriod > g.MaxPeriod {
		return g, fmt.Errorf("the shortest period %s is above the longest, %s", exactDuration(g.MinPeriod), exactDuration(g.MaxPeriod))
	}
	if g.MaxBandwidth = cmp.Or(g.MaxBandwidth, 1); !(g.MaxBandwidth > 0 && g.MaxBandwidth <= 1) {
		return g, fmt.Errorf("the most bandwidth, %v, is not between 0 and 1", g.MaxBandwidth)
	}
	err := g.server(g.MaxPeriod, g.MaxPeriod).check()
	if err == nil {
		g.Tolerance, err = checkTolerance(g.Tolerance)
	}
	return g, err
}

// planner searches over servers, with the solver or a replay to judge them.
type planner struct {
	Goal
	workload Workload
	// shares returns, for each objective, the share of requests within its latency.
	shares  func(Server) []estimate
	latency func(Server) (*Latency, error)
}

// margin says how well a server does on its worst objective: the logarithm of how many times more
// requests may be late than are. It is negative for a miss.
func (p planner) margin(s Server) (margin float64, worst int) {
	const limit = 30
	if s.Budget <= 0 || checkStable(p.workload, s.Bandwidth()) != nil {
		return -limit, 0
	}
	margin = limit
	for i, share := range p.shares(s) {
		const rounding = 1e-12
		late := max(1-share.value+share.err-rounding, 0)
		if m := math.Log((1 - p.Objectives[i].share()) / late); math.IsNaN(m) {
			return -limit, i // what is not known is not met
		} else if m < margin {
			margin, worst = m, i
		}
	}
	return margin, worst
}

// within returns the server with the most budget that a bandwidth allows.
func (p planner) within(bandwidth float64, period time.Duration) Server {
	budget := time.Duration(min(bandwidth, p.MaxBandwidth) * float64(period) * onBoundary)
	if budget = min(budget, period); budget < period {
		budget -= budget % p.stepNear(budget)
	}
	if budget < p.MinBudget {
		budget = 0
	}
	return p.server(budget, period)
}

func (p planner) stepNear(budget time.Duration) time.Duration {
	if p.Step > 0 {
		return p.Step
	}
	step := time.Nanosecond
	for ; budget >= 10_000; budget /= 10 {
		step *= 10
	}
	return step
}

func (p planner) roundUp(budget time.Duration) time.Duration {
	step := p.stepNear(budget)
	return (budget + step - 1).Truncate(step)
}

// explain says why the most generous server is not enough.
func (p planner) explain(s Server) error {
	if s.Budget == 0 {
		return fmt.Errorf("no budget fits in %.4g%% of the period %s", 100*p.MaxBandwidth, exactDuration(s.Period))
	}
	latency, err := p.latency(s)
	if err != nil {
		return err
	}
	_, worst := p.margin(s)
	o := p.Objectives[worst]
	if share := p.shares(s)[worst]; share.err > mostTolerance && share.value+share.err > o.share() {
		return fmt.Errorf("%w for %s: its error is %.2g", ErrNoConvergence, o, share.err)
	}
	return &UnmeetableError{o, s, latency.Quantile(o.share()), latency.CDF(o.Latency)}
}
