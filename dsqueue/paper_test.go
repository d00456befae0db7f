package dsqueue

import (
	"math"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
)

// This file is the method of Li, Lu and Gill as they give it, with two misprints put right: the
// last line of equation 4 holds for l ≥ d−1, and line 29 of Algorithm 2 tests l+d ≤ M.

// algorithm1 iterates the periodic server's backlog, cut off at m levels, until a period changes it
// by less than delta.
func algorithm1(q slottedQueue, m int, delta float64) []float64 {
	v, next, before := make([]float64, m), make([]float64, m), make([]float64, m)
	v[0] = 1
	for change := math.Inf(1); change > delta; {
		copy(before, v)
		for n := range q.period {
			served := 0
			if n >= q.period-q.budget {
				served = 1
			}
			for l := range m {
				next[l] = 0
				if l+served < m {
					next[l] = (1 - q.arrival) * v[l+served]
				}
				if from := l + served - q.service; from >= 0 {
					next[l] += q.arrival * v[from]
				}
			}
			next[0] += float64(served) * (1 - q.arrival) * v[0]
			v, next = next, v
		}
		floats.Scale(1/floats.Sum(v), v)
		change = floats.Distance(v, before, 1)
	}
	return v
}

// layer is the joint distribution of backlog and budget left in one slot, with a list of the states
// that can be reached. The paper keeps every slot's layer and lists them in sets; this does less.
type layer struct {
	chance  []float64
	listed  []bool
	reached []int32
	budgets int
}

func newLayer(m, budget int) *layer {
	return &layer{chance: make([]float64, m*(budget+1)), listed: make([]bool, m*(budget+1)), budgets: budget + 1}
}

func (a *layer) add(l, g int, chance float64) {
	state := l*a.budgets + g
	if state >= len(a.chance) {
		return
	}
	if a.chance[state] += chance; !a.listed[state] {
		a.listed[state], a.reached = true, append(a.reached, int32(state))
	}
}

// algorithm2 returns the CDF of the latency, by equations 11 and 13.
func algorithm2(q slottedQueue, start []float64) []float64 {
	now, next := newLayer(len(start), q.budget), newLayer(len(start), q.budget)
	for l, chance := range start {
		now.add(l, q.budget, chance)
	}
	latency := make([]float64, ((len(start)+q.service)/q.budget+3)*q.period)
	for n := range q.period {
		for _, state := range now.reached {
			l, g, chance := int(state)/now.budgets, int(state)%now.budgets, now.chance[state]
			latency[equation11(q, l, g, n)] += chance / float64(q.period)
			served := min(g, 1)
			next.add(l-min(l, served), g-min(l, served), (1-q.arrival)*chance)
			next.add(l+q.service-served, g-served, q.arrival*chance)
			now.chance[state], now.listed[state] = 0, false
		}
		now.reached = now.reached[:0]
		now, next = next, now
	}
	return floats.CumSum(latency, latency)
}

func equation11(q slottedQueue, l, g, n int) int {
	h, gamma1 := l+q.service, min(q.period-n, g)
	if h <= gamma1 {
		return h
	}
	return h + q.period - n - gamma1 + (h-gamma1-1)/q.budget*(q.period-q.budget)
}

func TestSlottedAgreesWithAlgorithms1And2(t *testing.T) {
	rng := seeded(3)
	for range 300 {
		q := slottedQueue{service: 1 + rng.IntN(8), period: 1 + rng.IntN(24)}
		q.budget = 1 + rng.IntN(q.period)
		q.arrival = (0.02 + 0.8*rng.Float64()) * float64(q.budget) / float64(q.period*q.service)
		want := algorithm2(q, algorithm1(q, int(q.levels())+40, 1e-13))
		got := must(solveSlots(q))
		for slot := range want {
			if share := got.CDF(time.Duration(slot) * ms); !(math.Abs(share-want[slot]) <= 1e-9) {
				t.Fatalf("%+v at %d: %.12f, want %.12f", q, slot, share, want[slot])
			}
		}
	}
}

// With fine slots, the slotted model closes in on Poisson arrivals, for either server.
func TestSlotsTendToPoisson(t *testing.T) {
	w := Workload{Rate: 4, Service: Fixed(100 * ms)}
	for _, policy := range []Policy{Deferrable, Periodic} {
		s := Server{Budget: 280 * ms, Period: 400 * ms, Policy: policy}
		poisson, slotted := must(Solve(w, s, 1e-4)), must(SolveSlotted(w, s, 500))
		for at := 50 * ms; at < time.Second; at += 50 * ms {
			if got, want := slotted.CDF(at), poisson.CDF(at); math.Abs(got-want) > 0.0015 {
				t.Errorf("%v at %v: %.5f with slots, %.5f without", policy, at, got, want)
			}
		}
		if got, want := slotted.Mean(), poisson.Mean(); (got - want).Abs() > want/500 {
			t.Errorf("%v: mean %v with slots, %v without", policy, got, want)
		}
	}
}
