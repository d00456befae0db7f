package dsqueue

import (
	"errors"
	"fmt"
	"math"
	"math/cmplx"
	"sort"
	"time"

	"gonum.org/v1/gonum/floats"
)

// SolveSlotted returns the latency in the paper's B/D(DS)/1 queue, which cuts a fixed service time
// into the given number of slots and lets at most one request arrive in each. The budget and the
// period are rounded to the nearest slot. Probabilities are good to 1e-9.
//
// Such arrivals vary less than Poisson ones, so the answer is optimistic: size with Solve and Plan.
func SolveSlotted(w Workload, s Server, slots int) (*Latency, error) {
	if err := checkQueue(w, s); err != nil {
		return nil, err
	}
	if _, fixed := w.Service.shape.(unit); !fixed || w.Burstiness > 1 || s.Replies.Batched {
		return nil, errors.New("the slotted model takes only a fixed service time, without bursts or batched replies")
	}
	if slots < 1 {
		return nil, errors.New("there must be at least one slot in a service time")
	}
	width := w.Service.scale / float64(slots)
	budget, period := math.Round(float64(s.Budget)/width), math.Round(float64(s.Period)/width)
	if budget < 1 {
		return nil, fmt.Errorf("the budget is under half a slot of %s: use more slots", shortDuration(nanoseconds(width)))
	}
	if err := checkStable(w, budget/period); err != nil {
		return nil, fmt.Errorf("with the budget and period rounded to %.0f and %.0f slots, %w", budget, period, err)
	}
	if period > maxSlots || slots > maxSlots {
		return nil, errTooManySlots
	}
	cdf, err := slottedQueue{w.Utilization() / float64(slots), slots, int(budget), int(period), s.Policy}.solve()
	if err != nil {
		return nil, err
	}
	return &Latency{slottedLatency{width, cdf}, s.Replies.Delay}, nil
}

const (
	maxSlots    = 1 << 22 // in a period, and in the longest latency
	maxSlotWork = 3e9     // slots in a period times levels of backlog: a few seconds
	slottedTail = 1e-11   // the most probability that lies beyond the levels tracked
)

var errTooManySlots = fmt.Errorf("%w for the slotted model: use fewer slots, or the model without slots", ErrTooLarge)

// slottedQueue has all its times in slots.
type slottedQueue struct {
	arrival                 float64 // the chance of one in a slot
	service, budget, period int
	policy                  Policy
}

// levels returns how much backlog to track. With θ the root of E[exp(θ·(work in a period − budget))]
// = 1, the chance of more than budget+x is at most exp(−θx).
func (q slottedQueue) levels() float64 {
	service := float64(q.service)
	low, high := 0.0, -math.Log(slottedTail)
	for range 60 {
		theta := (low + high) / 2
		if float64(q.period)*math.Log1p(q.arrival*math.Expm1(min(theta*service, 700))) < theta*float64(q.budget) {
			low = theta
		} else {
			high = theta
		}
	}
	return float64(q.budget) + service - math.Log(slottedTail)/low
}

func (q slottedQueue) logArrivals(z complex128) (value, slope complex128) {
	power := integerPower(z, q.service-1)
	a := complex(1-q.arrival, 0) + scaled(q.arrival, power*z)
	return logarithm(a), divide(scaled(q.arrival*float64(q.service), power), a)
}

func logarithm(z complex128) complex128 { return complex(math.Log(squaredAbs(z))/2, cmplx.Phase(z)) }

func (q slottedQueue) backlog(levels int) ([]float64, error) {
	// The levels hold all of the distribution, so the damping only keeps the circle clear of z = 1.
	on := newCircle((levels+1)/2, 0.01)
	defer on.release()
	on.terms = levels
	arrivals := on.values([]tap{{0, 1 - q.arrival}, {q.service, q.arrival}})
	logs := make([]complex128, len(arrivals))
	for k, a := range arrivals {
		logs[k] = logarithm(a)
	}
	return chain{q.budget, float64(q.period), q.arrival * float64(q.service), q.logArrivals}.backlog(on, logs, arrivals)
}

// solve returns P(latency ≤ t) for each slot t. It makes one pass through the period with the
// periodic server's backlog, where Algorithm 2 of the paper also tracks the budget left.
func (q slottedQueue) solve() ([]float64, error) {
	levels := q.levels()
	longest := (levels/float64(q.budget) + float64(q.service/q.budget) + 3) * float64(q.period)
	if longest > maxSlots || levels*float64(q.period) > maxSlotWork {
		return nil, errTooManySlots
	}
	start, err := q.backlog(int(levels) + 1)
	if err != nil {
		return nil, err
	}
	off := q.period - q.budget
	latency := make([]float64, int(longest))
	offBacklogs := make([]float64, q.budget+1)
	backlog := newSlotWalk(q, start)
	for n := range q.period {
		q.addArrival(latency, n, backlog.now)
		if n < off {
			floats.Add(offBacklogs, backlog.now[:len(offBacklogs)])
		}
		backlog.step(n >= off)
	}
	floats.CumSum(latency, latency)
	if q.policy == Deferrable {
		q.addShortLatencies(latency, start[:q.budget+1], offBacklogs)
	}
	reached := 0.0
	for t, sum := range latency {
		reached = min(max(sum/float64(q.period), reached), 1)
		latency[t] = reached
	}
	return latency, nil
}

// addArrival adds the latencies of requests that arrive in slot n and find the given backlog.
func (q slottedQueue) addArrival(latency []float64, n int, backlog []float64) {
	off, left := q.period-q.budget, q.period-n
	room := min(q.budget, left)
	fitting := backlog[:max(room-q.service+1, 0)]
	wait := 0
	if q.policy == Periodic {
		wait = off
		floats.Add(latency[left-room+q.service:][:len(fitting)], fitting)
	} else {
		latency[room] += floats.Sum(fitting) // those that finish sooner are addShortLatencies' business
	}
	// The rest finish in later periods, a budget's worth in each.
	done := len(fitting) + q.service - room - 1 // the work before theirs that is left at this period's end
	for rest := backlog[len(fitting):]; len(rest) > 0; {
		count := min(q.budget-done%q.budget, len(rest))
		floats.Add(latency[left+done/q.budget*q.period+wait+done%q.budget+1:][:count], rest[:count])
		rest, done = rest[count:], done+count
	}
}

// addShortLatencies adds, for each t below the budget, the arrival slots n with n+t inside the period.
func (q slottedQueue) addShortLatencies(cdf, start, offBacklogs []float64) {
	early, late := newSlotWalk(q, start), newSlotWalk(q, offBacklogs)
	earlySum := make([]float64, len(start))
	for t := q.budget - 1; t >= q.service; t-- {
		floats.Add(earlySum, early.now)
		early.step(true)
		late.step(true)
		cdf[t] += floats.Sum(earlySum[:t-q.service+1]) + floats.Sum(late.now[:t-q.service+1])
	}
}

// slotWalk steps a backlog's distribution a slot at a time, by equations 3 and 4 of the paper.
type slotWalk struct {
	slottedQueue
	now, next []float64
}

func newSlotWalk(q slottedQueue, start []float64) *slotWalk {
	return &slotWalk{q, append([]float64(nil), start...), make([]float64, len(start))}
}

func (w *slotWalk) step(serving bool) {
	served, last := 0, len(w.now)-1
	if serving {
		served = 1
	}
	w.next[last] = 0
	floats.ScaleTo(w.next[:last+1-served], 1-w.arrival, w.now[served:])
	if serving {
		w.next[0] += (1 - w.arrival) * w.now[0]
	}
	if jump := w.service - served; jump <= last {
		floats.AddScaled(w.next[jump:], w.arrival, w.now[:last+1-jump])
	}
	w.now, w.next = w.next, w.now
}

type slottedLatency struct {
	width float64 // of a slot, in nanoseconds
	upTo  []float64
}

func (l slottedLatency) cdf(t time.Duration) estimate {
	const accuracy = 1e-9
	if t < 0 {
		return estimate{}
	}
	// A slot need not be a whole number of nanoseconds.
	slot := (float64(t) + min(0.5, l.width/2)) / l.width
	return estimate{l.upTo[int(min(slot, float64(len(l.upTo)-1)))], accuracy}
}

func (l slottedLatency) quantile(p float64) time.Duration {
	return nanoseconds(l.width * float64(sort.SearchFloat64s(l.upTo, min(max(p, 1e-9), maxPercentile/100))))
}

func (l slottedLatency) mean() time.Duration {
	return nanoseconds(l.width * (float64(len(l.upTo))*l.upTo[len(l.upTo)-1] - floats.Sum(l.upTo)))
}
