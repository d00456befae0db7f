package pool

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
)

// Method names a way to find the best mix.
type Method string

const (
	// Auto is the most accurate of the others that takes about a second or less.
	Auto Method = "auto"
	// Exact solves the Markov chain of every mix.
	Exact Method = "exact"
	// Simulated picks the mix as Estimated does, and simulates that one for its time.
	Simulated Method = "simulate"
	// Estimated picks the mix under which both classes end together by mean value analysis
	// (equation 20). Its times leave out the start, the handover and the drain.
	Estimated Method = "mva"
)

const (
	autoStates = 100_000_000
	autoSteps  = 20_000_000
)

// Option is one mix and its mean depletion time.
type Option struct {
	Mix    Count
	Phases Phases
}

// Plan is the best mix for a batch.
type Plan struct {
	Method Method // never Auto
	Best   Option
	// StandardError is that of the best mix's time when it was simulated, and otherwise zero.
	StandardError float64
	// Options lists every distinct mix, by class A's places. Unless the method is Exact, their
	// times are estimates.
	Options []Option
	// Gain is how much longer the worst of Options takes than the chosen one, as a share.
	Gain float64
}

// Plan finds the best mix. The source is used only if the method comes to Simulated.
func (b Batch) Plan(method Method, source rand.Source) (Plan, error) {
	if err := b.Validate(); err != nil {
		return Plan{}, err
	}
	b.Capacity = min(b.Capacity, b.places()+1) // places that can never fill change nothing
	if method == Auto {
		method = b.affordableMethod()
	}
	switch method {
	case Exact:
		return b.planExactly()
	case Estimated:
		return b.planByMVA()
	case Simulated:
		plan, err := b.planByMVA()
		if err != nil {
			return Plan{}, err
		}
		plan.Method = Simulated
		runs := int(min(2000, max(5, autoSteps/b.stepsInRun())))
		plan.Best.Phases, plan.StandardError, err = b.Simulate(plan.Best.Mix.A, runs, source)
		return plan, err
	default:
		return Plan{}, fmt.Errorf("%q is not a method: use %s, %s, %s or %s", method, Auto, Exact, Simulated, Estimated)
	}
}

func (b Batch) affordableMethod() Method {
	least, most := b.mixRange()
	switch {
	case b.checkExact(least, most, autoStates) == nil:
		return Exact
	case b.stepsInRun() <= autoSteps/2:
		return Simulated
	}
	return Estimated
}

func (b Batch) planExactly() (Plan, error) {
	least, most := b.mixRange()
	if err := b.checkExact(least, most, MaxStates); err != nil {
		return Plan{}, err
	}
	var options []Option
	for a := least; a <= most; a++ {
		options = append(options, Option{Count{a, b.places() - a}, b.absorb(a)})
	}
	return newPlan(Exact, options, slices.MinFunc(options, byTime)), nil
}

func (b Batch) planByMVA() (Plan, error) {
	places := b.places()
	throughputs, err := MVA(b.Demands, places)
	if err != nil {
		return Plan{}, err
	}
	tasksA, tasksB := float64(b.Tasks.A), float64(b.Tasks.B)
	alone := Throughput{throughputs[places].A, throughputs[0].B}
	var options []Option
	for a, most := b.mixRange(); a <= most; a++ {
		options = append(options, Option{Count{a, places - a}, fluidTime(tasksA, tasksB, throughputs[a], alone)})
	}
	// An empty class leaves one option, so the 0/0 that it would give here is never computed.
	gap := func(option Option) float64 {
		x := throughputs[option.Mix.A]
		return math.Abs(tasksA/x.A - tasksB/x.B)
	}
	best := slices.MinFunc(options, func(p, q Option) int { return cmp.Compare(gap(p), gap(q)) })
	return newPlan(Estimated, options, best), nil
}

func newPlan(method Method, options []Option, best Option) Plan {
	worst := slices.MaxFunc(options, byTime)
	return Plan{Method: method, Best: best, Options: options, Gain: worst.Phases.Total()/best.Phases.Total() - 1}
}

func byTime(p, q Option) int { return cmp.Compare(p.Phases.Total(), q.Phases.Total()) }
