package tuner

import (
	"cmp"
	"math"
	"slices"
)

// worthMoving is the extra room, in CPUs, for which a VCPU that fits nowhere is moved.
const worthMoving = 0.1

// place sets each lane's affinity. With pinning, lanes choose in order of priority, so the highest
// get CPUs to themselves while there are enough. A lane stays where it is for as long as it fits.
func (a *allocation) place() {
	a.chargeFixed()
	// rank is the position in that order of the first lane on each CPU.
	rank := map[int]int{}
	for position, c := range a.claims {
		for i := range c.lanes {
			l := &c.lanes[i]
			if l.affinity = l.allowed; !a.pin || c.frozen {
				continue
			}
			cpu := a.chooseCPU(l, c.domain.Settings.VCPUs[i].Affinity, rank)
			l.affinity = []int{cpu}
			a.ledger.charge(l.affinity, min(l.need, max(0, a.ledger.room(l.affinity))))
			if _, taken := rank[cpu]; !taken {
				rank[cpu] = position
			}
			if len(a.pool.CPUs) == 1 {
				l.affinity = l.allowed
			}
		}
	}
}

func (a *allocation) chooseCPU(l *lane, current []int, rank map[int]int) int {
	// The CPU's own account is what tells CPUs apart when the pool as a whole is what binds.
	free := func(cpu int) float64 {
		free := math.Inf(1)
		for _, account := range a.ledger.accountsOf([]int{cpu}) {
			if account.capacity == 1 {
				free = account.capacity - account.used
			}
		}
		return free
	}
	// appeal prefers, among CPUs that fit, one with no service, then the one with the least important.
	appeal := func(cpu int) int {
		position, taken := rank[cpu]
		switch {
		case free(cpu) < l.need:
			return -1
		case !taken:
			return math.MaxInt
		}
		return position
	}
	candidates := usableCPUs(a.pool, l.allowed)
	best := slices.MaxFunc(candidates, func(x, y int) int {
		return cmp.Or(cmp.Compare(appeal(x), appeal(y)), cmp.Compare(free(x), free(y)))
	})
	if len(current) != 1 || !slices.Contains(candidates, current[0]) {
		return best
	}
	if here := free(current[0]); here >= l.need || free(best) < min(l.need, here+worthMoving) {
		return current[0]
	}
	return best
}
