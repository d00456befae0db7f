package overflow

// Class is what the allocator does to one class of task.
type Class struct {
	Rate      float64 // arrivals a second
	Blocking  float64 // the share that finds its queue full
	Rejection float64 // the share dropped from a full queue when no host is found
	// DelaySeconds is the mean time at the allocator of those that are not blocked.
	DelaySeconds float64
}

// Loss returns the share turned away for either cause (equation 3).
func (c Class) Loss() float64 { return min(1, c.Blocking+c.Rejection) }

// allocator is the chain of the paper's Section III.
type allocator struct {
	size, threshold         int
	newRate, overflowRate   float64
	lookupRate, cleanupRate float64
	success                 float64 // Ps: the chance that a lookup finds a host
}

// States are laid out in rows, one for each length of the overflow queue. A row has one state for
// each length of the new queue, then one in which a new task is being rejected. A last row holds
// the states in which an overflow task is being rejected, which lead two rows back.
func (a allocator) looking(overflow, fresh int) int { return overflow*(a.size+2) + fresh }
func (a allocator) rejectingNew(overflow int) int   { return a.looking(overflow, a.size+1) }
func (a allocator) rejectingOverflow(fresh int) int { return a.looking(a.size+1, fresh) }

// shares splits the allocator's lookups between the two queues.
func (a allocator) shares(overflow, fresh int) (toOverflow, toNew float64) {
	switch {
	case overflow == 0 && fresh == 0:
		return 0, 0
	case overflow == 0:
		return 0, 1
	case fresh == 0 || overflow > a.threshold:
		return 1, 0
	}
	total := a.newRate + a.overflowRate
	return a.overflowRate / total, a.newRate / total
}

func (a allocator) chain() bandedChain {
	chain := newBandedChain(a.rejectingOverflow(a.size)+1, 2*(a.size+2))
	found, notFound := a.lookupRate*a.success, a.lookupRate*(1-a.success)
	for i := 0; i <= a.size; i++ {
		for j := 0; j <= a.size; j++ {
			state := a.looking(i, j)
			toOverflow, toNew := a.shares(i, j)
			if i > 0 {
				chain.add(state, a.looking(i-1, j), toOverflow*found)
			}
			if j > 0 {
				chain.add(state, a.looking(i, j-1), toNew*found)
			}
			if i < a.size {
				chain.add(state, a.looking(i+1, j), a.overflowRate)
			} else {
				chain.add(state, a.rejectingOverflow(j), toOverflow*notFound)
			}
			if j < a.size {
				chain.add(state, a.looking(i, j+1), a.newRate)
			} else {
				chain.add(state, a.rejectingNew(i), toNew*notFound)
			}
		}
	}
	for other := 0; other <= a.size; other++ {
		chain.add(a.rejectingNew(other), a.looking(other, a.size-1), a.cleanupRate)
		chain.add(a.rejectingOverflow(other), a.looking(a.size-1, other), a.cleanupRate)
		if other < a.size {
			chain.add(a.rejectingNew(other), a.rejectingNew(other+1), a.overflowRate)
			chain.add(a.rejectingOverflow(other), a.rejectingOverflow(other+1), a.newRate)
		}
	}
	return chain
}

// flow sums one queue's part of the steady state.
type flow struct{ length, full, placed, rejected float64 }

func (f flow) class(rate float64) Class {
	if rate == 0 {
		return Class{}
	}
	// A class that is all but starved would otherwise divide by zero.
	departures := max(f.placed+f.rejected, tiny*rate)
	return Class{rate, min(1, f.full), min(1, f.rejected/rate), f.length / departures}
}

func (a allocator) solve() (fresh, overflow flow) {
	probabilities := a.chain().stationary()
	count := func(p float64, i, j int) {
		overflow.length += p * float64(i)
		fresh.length += p * float64(j)
		if i == a.size {
			overflow.full += p
		}
		if j == a.size {
			fresh.full += p
		}
	}
	for i := 0; i <= a.size; i++ {
		for j := 0; j <= a.size; j++ {
			p := probabilities[a.looking(i, j)]
			count(p, i, j)
			toOverflow, toNew := a.shares(i, j)
			overflow.placed += p * toOverflow * a.lookupRate * a.success
			fresh.placed += p * toNew * a.lookupRate * a.success
		}
	}
	for other := 0; other <= a.size; other++ {
		p := probabilities[a.rejectingNew(other)]
		count(p, other, a.size)
		fresh.rejected += p * a.cleanupRate
		p = probabilities[a.rejectingOverflow(other)]
		count(p, a.size, other)
		overflow.rejected += p * a.cleanupRate
	}
	return fresh, overflow
}
