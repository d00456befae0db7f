package pool

import "fmt"

const (
	// MaxStates bounds the Markov states that one call may visit, over all the mixes it solves.
	MaxStates = 500_000_000
	// maxHeldStates bounds those in memory at once, at 8 bytes each.
	maxHeldStates = 30_000_000
	// unreachable is a probability too small to change any result.
	unreachable = 1e-30
)

// Exact returns the mean depletion time when class A has placesA places, from the absorbing Markov
// chain. It needs two resources, and returns ErrTooLarge at once past MaxStates.
func (b Batch) Exact(placesA int) (Phases, error) {
	if err := b.checkMix(placesA); err != nil {
		return Phases{}, err
	}
	if err := b.checkExact(placesA, placesA, MaxStates); err != nil {
		return Phases{}, err
	}
	return b.absorb(placesA), nil
}

// checkExact checks that the mixes from least to most have no more than limit states in all.
func (b Batch) checkExact(least, most int, limit float64) error {
	if len(b.Demands) != 2 {
		return fmt.Errorf("the exact solution needs two resources, not %d", len(b.Demands))
	}
	total := 0.0
	for placesA := least; placesA <= most; placesA++ {
		states, held := b.stateBounds(placesA)
		if total += states; total > limit {
			return fmt.Errorf("%w: the exact chain passes the limit of %.3g states", ErrTooLarge, limit)
		}
		if held > maxHeldStates {
			return fmt.Errorf("%w: the exact chain passes the limit of %.3g states in memory", ErrTooLarge, float64(maxHeldStates))
		}
	}
	return nil
}

// stateBounds bounds the states of one mix: all of them, and those held at once.
func (b Batch) stateBounds(placesA int) (all, held float64) {
	tasksA, tasksB, places := float64(b.Tasks.A), float64(b.Tasks.B), float64(b.places())
	a, other := min(float64(placesA), tasksA), min(float64(b.Capacity-placesA), tasksB)
	widest := min((places/2+1)*(places/2+1), (min(places, tasksA)+1)*(min(places, tasksB)+1))
	// Once a class has fewer tasks than places, the other's share grows and the mix can be any.
	all = (tasksA+1)*(tasksB+1)*(a+1)*(other+1) + (a*(tasksB+1)+other*(tasksA+1))*widest
	// A level also costs a slice header.
	return all, (min(tasksA, tasksB) + 2) * (widest + 3)
}

// absorb follows the probability of reaching each state. A state is the tasks unfinished, which
// fix the tasks running, and how many of each class are at the second resource. Every transition
// moves a task on, so one pass in order reaches each state after all that lead to it.
func (b Batch) absorb(placesA int) Phases {
	if b.Tasks.B > b.Tasks.A { // memory grows with class B
		one, two := b.Demands[0], b.Demands[1]
		mirror := Batch{[]Demand{{one.B, one.A}, {two.B, two.A}}, Count{b.Tasks.B, b.Tasks.A}, b.Capacity}
		return mirror.absorb(b.Capacity - placesA)
	}
	var phases Phases
	// levels[n] has n tasks of class B unfinished. Levels already passed belong to the next row.
	levels := make([]level, b.Tasks.B+1)
	for n := range levels {
		levels[n].reset(b.running(Count{b.Tasks.A, n}, placesA))
	}
	levels[b.Tasks.B].reach[0] = 1
	var afterA level
	for a := b.Tasks.A; a >= 0; a-- {
		for n := b.Tasks.B; n >= 0 && a+n > 0; n-- {
			afterA.reset(b.running(Count{max(0, a-1), n}, placesA))
			time := levels[n].advance(b.Demands, &afterA, &levels[max(0, n-1)])
			phases.add(b, placesA, Count{a, n}, time)
			levels[n], afterA = afterA, levels[n]
		}
	}
	return phases
}

// level holds the states that have the same tasks unfinished.
type level struct {
	running Count
	reach   []float64 // by index
}

func (l *level) reset(running Count) {
	l.running = running
	l.reach = append(l.reach[:0], make([]float64, (running.A+1)*(running.B+1))...)
}

// index locates the state with that many tasks of each class at the second resource.
func (l *level) index(a, b int) int { return a*(l.running.B+1) + b }

// advance passes the level's probability on to the levels after a task of each class ends, and
// returns the mean time spent in it.
func (l *level) advance(demands []Demand, afterA, afterB *level) (time float64) {
	first := Throughput{1 / demands[0].A, 1 / demands[0].B}
	second := Throughput{1 / demands[1].A, 1 / demands[1].B}
	for a := 0; a <= l.running.A; a++ {
		for b := 0; b <= l.running.B; b++ {
			reach := l.reach[l.index(a, b)]
			if reach < unreachable {
				continue
			}
			move := sharedRates(first, Count{l.running.A - a, l.running.B - b})
			end := sharedRates(second, Count{a, b})
			stay := reach / (move.A + move.B + end.A + end.B)
			time += stay
			if a < l.running.A {
				l.reach[l.index(a+1, b)] += stay * move.A
			}
			if b < l.running.B {
				l.reach[l.index(a, b+1)] += stay * move.B
			}
			if a > 0 {
				afterA.reach[afterA.index(a-1, b)] += stay * end.A
			}
			if b > 0 {
				afterB.reach[afterB.index(a, b-1)] += stay * end.B
			}
		}
	}
	return time
}

// sharedRates returns the rates at which each class leaves a resource under processor sharing.
func sharedRates(alone Throughput, present Count) Throughput {
	share := 1 / float64(max(1, present.A+present.B))
	return Throughput{alone.A * float64(present.A) * share, alone.B * float64(present.B) * share}
}
