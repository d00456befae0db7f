package allocate

import (
	"cmp"
	"slices"

	"github.com/rtdstune/rtdstune/internal/sched"
)

// weigh gives each service a weight that is in proportion to its need, and grows with its priority.
// Need alone would make a quick service wait for a slow, busy one, so a service weighs at least as
// much as any of its priority with a longer target. A flood goes by its own grant.
func weigh(bids []*bid, limits sched.Limits) map[*bid]int {
	const least, perCPU, perRank, tolerance = 4, 16, 2, 1.5
	ordered := slices.SortedFunc(slices.Values(bids), func(a, b *bid) int {
		return cmp.Or(
			cmp.Compare(a.Service.Priority, b.Service.Priority),
			cmp.Compare(b.Service.TightestTarget(), a.Service.TightestTarget()),
			cmp.Compare(a.metNeed(), b.metNeed()),
		)
	})
	weights := make(map[*bid]int, len(bids))
	rank, heaviest := 0, 0.0
	for i, b := range ordered {
		if i > 0 && b.Service.Priority > ordered[i-1].Service.Priority {
			rank, heaviest = rank+1, 0
		}
		cpus := b.metNeed()
		if heaviest = max(heaviest, cpus); !b.overloaded {
			cpus = heaviest
		}
		due := min(float64(limits.MaxWeight), float64(limits.DefaultWeight)*max(least, perCPU*cpus)*float64(1+perRank*rank))
		weights[b] = int(due)
		if had := b.Previous.Settings.Weight; b.Previous.Shares != nil && float64(had) < due*tolerance && float64(had) > due/tolerance {
			weights[b] = had
		}
	}
	return weights
}

// metNeed is the CPUs of its need that were granted. An overloaded service's whole need is no guide.
func (b *bid) metNeed() (cpus float64) {
	for _, l := range b.lanes {
		cpus += min(l.unboosted, l.granted)
	}
	return cpus
}
