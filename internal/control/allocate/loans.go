package allocate

import (
	"cmp"
	"math"
	"math/bits"
	"slices"

	"github.com/rtdstune/rtdstune/internal/sched"
)

// lend hands out what the needs have left, in rounds. Each round lifts the services, by priority, to
// a multiple of their needs, because the first part of a loan cuts the risk of late requests most.
// Bare is what each lane had before the needs were served.
func (s *sharing) lend(all []*lane, bare map[*lane]float64) {
	s.ledger.Share(s.unused)
	needed, straining := grantsOf(all), only(all, true)
	allServed := !anyShort(only(all, false))
	for _, l := range straining {
		if l.bid.overloaded {
			s.set(l, bare[l])
		} else {
			s.set(l, min(l.granted, l.unboosted))
		}
	}
	if allServed {
		s.ledger.Share(s.floor)
	}
	s.shelter(straining, needed)
	var turns [][]*lane
	for _, level := range s.levels {
		turns = append(turns, byUrgency(only(level, false))...)
	}
	for _, multiple := range []float64{s.params.NoiseCover, s.params.StepCover, math.Inf(1)} {
		for _, turn := range turns {
			s.raise(turn, cover(multiple))
		}
	}
	for _, level := range s.levels {
		s.raise(only(level, true), func(l *lane) float64 { return l.most })
	}
	s.saveWrites(only(all, false))
}

// only picks the lanes that are straining, because they are overloaded or boosted, or those that are not.
func only(lanes []*lane, straining bool) []*lane {
	return slices.DeleteFunc(slices.Clone(lanes), func(l *lane) bool { return (l.bid.overloaded || l.bid.boosted) != straining })
}

// boosted picks the straining lanes that more budget may yet save.
func boosted(lanes []*lane) []*lane {
	return slices.DeleteFunc(slices.Clone(lanes), func(l *lane) bool { return !l.bid.boosted || l.bid.overloaded })
}

// byUrgency groups lanes whose targets are within a factor of about four, the tightest first. A brief
// rise in load makes requests late under a tight target, and passes unnoticed under a long one.
func byUrgency(lanes []*lane) (groups [][]*lane) {
	class := func(l *lane) int { return bits.Len64(uint64(l.bid.Service.TightestTarget())) / 2 }
	slices.SortStableFunc(lanes, func(a, b *lane) int { return cmp.Compare(class(a), class(b)) })
	for i, l := range lanes {
		if i == 0 || class(l) != class(lanes[i-1]) {
			groups = append(groups, nil)
		}
		groups[len(groups)-1] = append(groups[len(groups)-1], l)
	}
	return groups
}

func cover(multiple float64) func(*lane) float64 {
	return func(l *lane) float64 { return min(l.most, max(l.Want, multiple*l.Need)) }
}

// shelter gives straining lanes back what their priority won them, but only after the services of
// that priority and above have had a loan. More budget cannot save a service that is past any, so
// it must not leave the others with no margin.
func (s *sharing) shelter(straining []*lane, needed map[*lane]float64) {
	if len(straining) == 0 {
		return
	}
	// With extratime they get whatever part of those loans is not used, so large ones cost them nothing.
	// Extratime knows no priorities, though, so that holds only if they all have the same.
	multiple, lowest := s.params.StepCover, straining[len(straining)-1].bid.Service.Priority
	if !s.pool.Limits.Reserves || straining[0].bid.Service.Priority != lowest || slices.ContainsFunc(straining, func(l *lane) bool { return !l.bid.elastic || !l.bid.overloaded }) {
		multiple = s.params.NoiseCover
	}
	for _, level := range s.levels {
		if level[0].bid.Service.Priority < lowest {
			return
		}
		s.serveCalm(level, needed)
		// A boost never costs a service the loan that it had, nor waits for one with a much longer target.
		s.raise(boosted(level), func(l *lane) float64 { return min(needed[l], l.previous) })
		for _, turn := range byUrgency(slices.Clone(level)) {
			s.raise(only(turn, false), cover(multiple))
			s.raise(boosted(turn), func(l *lane) float64 { return needed[l] })
		}
		s.raise(only(level, true), func(l *lane) float64 { return needed[l] })
	}
}

// serveCalm meets a level's other needs out of what its overloaded lanes gave up. If they are short
// even so, that saves nobody, and each overloaded lane keeps an even share. On less, one that only
// fell behind for a moment could never catch up.
func (s *sharing) serveCalm(level []*lane, needed map[*lane]float64) {
	calm, need := only(level, false), func(l *lane) float64 { return l.Need }
	overloaded := slices.DeleteFunc(slices.Clone(level), func(l *lane) bool { return !l.bid.overloaded })
	before := grantsOf(calm)
	if s.raise(calm, need); len(overloaded) == 0 || !anyShort(calm) {
		return
	}
	for _, l := range calm {
		s.set(l, before[l])
	}
	var won, serving float64
	for _, l := range level {
		if l.Serves {
			won, serving = won+needed[l], serving+1
		}
	}
	s.raise(overloaded, func(l *lane) float64 { return min(needed[l], won/max(1, serving)) })
	s.raise(calm, need)
}

func anyShort(lanes []*lane) bool {
	return slices.ContainsFunc(lanes, func(l *lane) bool { return l.granted < l.Need-sched.Slack })
}

// saveWrites leaves a borrower with what it had, if that holds its need and most of its due loan
// and nobody is due the room.
func (s *sharing) saveWrites(lanes []*lane) {
	var ahead []*lane
	for _, l := range lanes {
		mayLack := max((1-s.params.KeptShare)*(l.granted-l.Need), s.params.Negligible*l.Need)
		switch {
		case !l.bid.Service.Lend || l.previous < min(l.Need, l.granted) || l.previous < l.granted-mayLack || l.previous > l.most+sched.Slack:
		case l.previous <= l.granted:
			s.set(l, l.previous)
		default:
			ahead = append(ahead, l)
		}
	}
	slices.SortStableFunc(ahead, func(a, b *lane) int { return cmp.Compare(a.previous-a.granted, b.previous-b.granted) })
	for _, l := range ahead {
		// One that must be lowered anyway goes all the way, and so leaves room for the next change.
		if l.previous-l.granted <= s.ledger.Room(l.affinity)+sched.Slack {
			s.set(l, l.previous)
		}
	}
}
