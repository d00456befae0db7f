package allocate

import (
	"cmp"
	"math"
	"slices"
)

// place sets each lane's affinity. With pinning, lanes choose in order of priority, so the highest
// get CPUs to themselves while there are enough. A lane stays where it is for as long as it fits.
func (s *sharing) place() {
	s.chargeFixed()
	// rank is the position in that order of the first lane on each CPU.
	rank := map[int]int{}
	for position, b := range s.bids {
		for i, l := range b.lanes {
			if l.affinity = l.allowed; !s.pin || b.frozen {
				continue
			}
			cpu := s.chooseCPU(l, b.Meter.Domain.Settings.VCPUs[i].Affinity, rank)
			l.affinity = []int{cpu}
			s.ledger.Charge(l.affinity, min(l.Need, max(0, s.ledger.Room(l.affinity))))
			if _, taken := rank[cpu]; !taken {
				rank[cpu] = position
			}
			if len(s.pool.CPUs) == 1 {
				l.affinity = l.allowed
			}
		}
	}
}

func (s *sharing) chooseCPU(l *lane, current []int, rank map[int]int) int {
	free := s.ledger.RoomOn
	// appeal prefers, among CPUs that fit, one with no service, then the one with the least important.
	appeal := func(cpu int) int {
		position, taken := rank[cpu]
		switch {
		case free(cpu) < l.Need:
			return -1
		case !taken:
			return math.MaxInt
		}
		return position
	}
	candidates := s.pool.Usable(l.allowed)
	best := slices.MaxFunc(candidates, func(x, y int) int {
		return cmp.Or(cmp.Compare(appeal(x), appeal(y)), cmp.Compare(free(x), free(y)))
	})
	if len(current) != 1 || !slices.Contains(candidates, current[0]) {
		return best
	}
	if here := free(current[0]); here >= l.Need || free(best) < min(l.Need, here+s.params.WorthMoving) {
		return current[0]
	}
	return best
}
