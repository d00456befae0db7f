package allocate

import (
	"slices"

	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// sharing is one pool while it is being shared out.
type sharing struct {
	pool   sched.Pool
	params spec.LoanParams
	pin    bool
	// Nothing may have the fixed reservations. Only needs may have the unused ones, and the background's floor.
	fixed, unused, floor []sched.Reservation

	ledger *sched.Ledger
	// bids and levels go from the highest priority down.
	bids   []*bid
	levels [][]*lane
}

// share sets every lane's affinity and grant: first a little for all, then needs by priority, then
// loans. It returns the CPUs that were free after the needs.
func (s *sharing) share(bids []*bid) (free float64) {
	s.bids = slices.Clone(bids)
	slices.SortStableFunc(s.bids, highestFirst)
	s.openLedger()
	for settled := false; !settled; {
		settled = s.grantLeast()
	}
	s.levels = byPriority(s.bids)
	all := slices.Concat(s.levels...)
	crumb := s.params.StarvationShare * s.ledger.Room(nil) / float64(len(all))
	s.raise(all, func(l *lane) float64 { return min(l.Need, crumb) })
	bare := grantsOf(all)
	for _, level := range s.levels {
		s.raise(level, func(l *lane) float64 { return l.Need })
		s.noteClaimable(level)
	}
	free = max(0, s.ledger.Room(nil))
	s.lend(all, bare)
	return free
}

func (s *sharing) openLedger() {
	var affinities [][]int
	for _, r := range slices.Concat(s.fixed, s.floor) {
		affinities = append(affinities, r.Affinity)
	}
	for _, b := range s.bids {
		for i, vcpu := range b.Meter.Domain.Settings.VCPUs {
			if affinities = append(affinities, vcpu.Affinity); i < len(b.lanes) {
				affinities = append(affinities, b.lanes[i].allowed)
			}
		}
	}
	if s.pin {
		for i := range s.pool.CPUs {
			affinities = append(affinities, s.pool.CPUs[i:i+1])
		}
	}
	s.ledger = sched.NewLedger(s.pool, affinities)
}

// chargeFixed starts the ledger afresh with all that the allocation cannot change.
func (s *sharing) chargeFixed() {
	s.ledger.Clear()
	held := slices.Clip(s.fixed)
	for _, b := range s.bids {
		if s.pool.Limits.Reserves && (b.frozen || len(b.lanes) == 0) {
			held = append(held, b.Meter.Domain.Settings.Reservations()...)
		}
	}
	for _, r := range held {
		s.ledger.Charge(r.Affinity, r.Bandwidth)
	}
}

// grantLeast places the lanes and gives each its least. If some do not fit even so, it freezes their
// bids and returns false, to be run again.
func (s *sharing) grantLeast() bool {
	s.place()
	s.chargeFixed()
	frozeAny := false
	for _, b := range s.bids {
		for _, l := range b.lanes {
			if b.frozen {
				break
			}
			l.granted = 0
			if s.set(l, l.least); s.ledger.Room(l.affinity) < -sched.Slack {
				b.frozen, frozeAny = true, true
			}
		}
	}
	return !frozeAny
}

func (s *sharing) set(l *lane, granted float64) {
	s.ledger.Charge(l.affinity, granted-l.granted)
	l.granted = granted
}

// raise lifts the lanes towards their targets. Where room is short, all fall short in proportion.
func (s *sharing) raise(lanes []*lane, target func(*lane) float64) {
	requests := make([]sched.Reservation, len(lanes))
	for i, l := range lanes {
		requests[i] = sched.Reservation{Affinity: l.affinity, Bandwidth: target(l) - l.granted}
	}
	for i, gain := range s.ledger.Share(requests) {
		lanes[i].granted += gain
	}
}

// noteClaimable is called when a level has its needs and the lower ones have not.
func (s *sharing) noteClaimable(level []*lane) {
	serving := map[*bid]float64{}
	for _, l := range level {
		if l.Serves {
			serving[l.bid]++
		}
	}
	for _, l := range level {
		l.claimable = min(l.Ceiling, l.granted+max(0, s.ledger.Room(l.affinity))/max(1, serving[l.bid]))
	}
}

func grantsOf(lanes []*lane) map[*lane]float64 {
	grants := make(map[*lane]float64, len(lanes))
	for _, l := range lanes {
		grants[l] = l.granted
	}
	return grants
}
