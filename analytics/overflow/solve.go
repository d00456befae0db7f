package overflow

import (
	"cmp"
	"errors"
	"fmt"
	"math"
)

// ErrNoConvergence means that the two chains did not agree within System.MaxIterations.
var ErrNoConvergence = errors.New("the fixed point did not converge")

const (
	defaultIterations = 100
	// tolerance is the relative gap allowed between the jobs placed and the jobs accepted.
	tolerance = 1e-9
	// leastSuccess keeps the allocator's chain irreducible when every host is full.
	leastSuccess = 1e-60
)

// Result is the steady state of a System.
type Result struct {
	Threshold     int
	New, Overflow Class
	// HostDelaySeconds is the mean time from a job's placement to its start.
	HostDelaySeconds float64
	// Utilization is the share of all slots in use.
	Utilization float64
	// Success is the chance that a lookup finds a host (equation 15).
	Success float64
	// JobSlots is the number of jobs that a host may run.
	JobSlots   int
	Iterations int
}

// Solve finds the steady state: the rate of offers to a host at which the hosts accept just as many
// jobs as the allocator places. The paper's plain iteration swings to and fro once hosts fill, so
// this brackets the root instead.
func (s System) Solve() (Result, error) {
	if err := s.Validate(); err != nil {
		return Result{}, err
	}
	host := newHost(s)
	search := rootSearch{next: math.Log(s.Rate / float64(s.Hosts)), stride: 1}
	limit, surplus := cmp.Or(s.MaxIterations, defaultIterations), 0.0
	for iteration := 1; iteration <= limit; iteration++ {
		var result Result
		result, surplus = s.couple(host, math.Exp(search.next))
		if math.Abs(surplus) <= tolerance {
			result.Iterations = iteration
			return result, nil
		}
		if !search.record(surplus) {
			break
		}
	}
	return Result{}, fmt.Errorf("%w within the limit of %d iterations: the logarithms of jobs placed and accepted still differ by %.2g",
		ErrNoConvergence, limit, math.Abs(surplus))
}

// couple solves a host at one rate of offers, and the allocator in front of such hosts. The surplus
// is the logarithm of jobs placed over jobs accepted, and falls as the offers rise.
func (s System) couple(h host, offered float64) (result Result, surplus float64) {
	state, hosts := h.solve(offered), float64(s.Hosts)
	front := allocator{
		size: s.QueueSize, threshold: s.Threshold,
		newRate: s.Rate, overflowRate: hosts * state.overflowRate,
		lookupRate: 1 / s.Lookup.Seconds(), cleanupRate: 10 / s.Lookup.Seconds(),
		success: max(leastSuccess, -math.Expm1(hosts*math.Log1p(-min(1, state.available)))),
	}
	if s.Cleanup > 0 {
		front.cleanupRate = 1 / s.Cleanup.Seconds()
	}
	if front.overflowRate < leastSuccess*s.Rate {
		front.overflowRate = 0
	}
	fresh, overflow := front.solve()
	return Result{
		Threshold: s.Threshold, New: fresh.class(s.Rate), Overflow: overflow.class(front.overflowRate),
		HostDelaySeconds: state.waiting / state.accepted,
		Utilization:      (state.jobs + state.forks) / float64(s.Slots),
		Success:          front.success, JobSlots: s.jobSlots(),
	}, math.Log(max(fresh.placed, tiny*s.Rate) / (hosts * state.accepted))
}

// rootSearch finds where a falling function is zero. It strides out until the sign changes, then
// closes in by the Illinois form of false position.
type rootSearch struct {
	next, stride float64
	// newest and opposite have values of opposite sign once bracketed is true.
	newest, opposite struct{ x, y float64 }
	bracketed        bool
}

// maxLogRate ends a search that has run past any rate with a meaning.
const maxLogRate = 200

// record takes the function's value at next and moves next. It reports whether to go on.
func (r *rootSearch) record(y float64) bool {
	switch {
	case y*r.newest.y < 0:
		r.opposite, r.bracketed = r.newest, true
	case r.bracketed:
		r.opposite.y /= 2
	}
	r.newest.x, r.newest.y = r.next, y
	if r.bracketed {
		r.next -= y * (r.next - r.opposite.x) / (y - r.opposite.y)
	} else {
		r.next += math.Copysign(r.stride, y)
		r.stride = min(2*r.stride, 8)
	}
	return math.Abs(r.next) < maxLogRate
}
