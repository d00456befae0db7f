package synthetic

import (
	"slices"
	"time"
)

const (
	// sliceTarget is the work between two readings of the clock.
	sliceTarget = 100 * time.Microsecond
	// pauseEvery is the work between two calls of a burn's pause.
	pauseEvery = time.Millisecond
	// largestOverhead tells overhead from stolen time, and from a move to another thread.
	largestOverhead = 500 * time.Microsecond
	// overheadMemory is for how many burns an overhead, or a sign of stolen time, is remembered.
	overheadMemory = 128
)

// burner spends CPU time. It cannot rely on the thread's CPU clock, which in many guests runs on
// while the VCPU is off its CPU. It times short, equal slices of work instead, and a slice that took
// far longer than its neighbours was interrupted and counts only as much as they do.
//
// The CPU clock serves only for the moments between burns, so that waking, reading and replying are
// part of a request's cost and not added to it.
type burner struct {
	now      func() time.Duration
	cpuClock func() time.Duration
	work     func(turns int)
	turns    int           // in a slice
	typical  time.Duration // of a slice
	cpuAtEnd time.Duration // of the last burn

	overheads []time.Duration
	// distrust counts down the burns since the CPU clock last ran on through stolen time.
	distrust int
}

func newBurner(cpuClock func() time.Duration) *burner {
	origin, state := time.Now(), uint64(1)
	b := &burner{
		cpuClock: cpuClock,
		now:      func() time.Duration { return time.Since(origin) },
		work: func(turns int) {
			x := state
			for range turns {
				x ^= x << 13
				x ^= x >> 7
				x ^= x << 17
			}
			state = x
		},
	}
	b.measure()
	return b
}

// measure sizes the slices.
func (b *burner) measure() {
	for b.turns = 1024; ; b.turns += b.turns / 4 {
		var times [9]time.Duration
		for i := range times {
			start := b.now()
			b.work(b.turns)
			times[i] = b.now() - start
		}
		slices.Sort(times[:])
		if b.typical = times[len(times)/2]; b.typical >= sliceTarget {
			return
		}
	}
}

// burn spends the given time, and reports false if pause did so first.
func (b *burner) burn(cost time.Duration, pause func() (goOn bool)) bool {
	cpuAtStart := b.cpuClock()
	cost -= b.overhead(cpuAtStart - b.cpuAtEnd)
	planned := max(0, cost)
	last, nextPause := b.now(), cost-pauseEvery
	for cost > b.typical {
		if cost < nextPause {
			if !pause() {
				return false
			}
			nextPause = cost - pauseEvery
		}
		b.work(b.turns)
		now := b.now()
		cost -= b.credit(now - last)
		last = now
	}
	if cost > 0 {
		b.work(int(int64(b.turns) * int64(cost) / int64(b.typical)))
	}
	b.cpuAtEnd, b.distrust = b.cpuClock(), max(0, b.distrust-1)
	if b.cpuAtEnd-cpuAtStart > planned+largestOverhead {
		b.distrust = overheadMemory
	}
	return true
}

// overhead returns how much to believe of the CPU time used since the last burn. A reply wakes the
// host's network, which may take the CPU just then; where the clock counts that, the least is truest.
func (b *burner) overhead(used time.Duration) time.Duration {
	if used <= 0 || used > largestOverhead {
		used = 0
	} else {
		b.overheads = append(b.overheads[max(0, len(b.overheads)-overheadMemory):], used)
	}
	if b.distrust > 0 && len(b.overheads) > 0 {
		return slices.Min(b.overheads)
	}
	return used
}

// credit returns how much of a slice's elapsed time was ours.
func (b *burner) credit(elapsed time.Duration) time.Duration {
	// A running median follows changes in the CPU's speed and ignores interruptions.
	if step := max(b.typical/64, 1); elapsed > b.typical {
		b.typical += step
	} else {
		b.typical = max(b.typical-step, 1)
	}
	if elapsed > 2*b.typical {
		return b.typical
	}
	return elapsed
}
