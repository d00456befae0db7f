package tuner

import (
	"cmp"
	"slices"

	"github.com/rtdstune/rtdstune/xenctl"
)

// starvationShare is the part of a pool's free room that is split evenly, whatever the priorities.
const starvationShare = 0.1

// allocation shares out one pool.
type allocation struct {
	pool   xenctl.Pool
	ledger *ledger
	// others are the reservations that are not ours to size.
	others []reservation
	claims []*claim
	pin    bool
}

type reservation struct {
	affinity  []int
	bandwidth float64
}

func reservationsOf(settings xenctl.Settings) []reservation {
	reservations := make([]reservation, len(settings.VCPUs))
	for i, vcpu := range settings.VCPUs {
		reservations[i] = reservation{vcpu.Affinity, vcpu.Bandwidth()}
	}
	return reservations
}

// allocate sets every lane's affinity and grant: first a little for all, then needs by priority,
// then wants by priority.
func (a *allocation) allocate() {
	slices.SortStableFunc(a.claims, func(x, y *claim) int { return cmp.Compare(y.priority, x.priority) })
	a.openLedger()
	for settled := false; !settled; {
		settled = a.grantLeast()
	}
	var levels [][]*lane
	var all []*lane
	previous := 0
	for _, c := range a.claims {
		if c.frozen {
			continue
		}
		if len(levels) == 0 || c.priority != previous {
			levels, previous = append(levels, nil), c.priority
		}
		for i := range c.lanes {
			levels[len(levels)-1] = append(levels[len(levels)-1], &c.lanes[i])
			all = append(all, &c.lanes[i])
		}
	}
	floor := starvationShare * a.ledger.room(nil) / float64(len(all))
	a.raise(all, func(l *lane) float64 { return min(l.need, floor) })
	for _, level := range levels {
		a.raise(level, func(l *lane) float64 { return l.need })
	}
	for _, level := range levels {
		a.raise(level, func(l *lane) float64 { return l.want })
	}
}

func (a *allocation) openLedger() {
	var affinities [][]int
	for _, other := range a.others {
		affinities = append(affinities, other.affinity)
	}
	for _, c := range a.claims {
		for i, l := range c.lanes {
			affinities = append(affinities, l.allowed, c.domain.Settings.VCPUs[i].Affinity)
		}
	}
	if a.pin {
		for i := range a.pool.CPUs {
			affinities = append(affinities, a.pool.CPUs[i:i+1])
		}
	}
	a.ledger = newLedger(a.pool, affinities)
}

// chargeFixed starts the ledger afresh with all that the allocation cannot change.
func (a *allocation) chargeFixed() {
	a.ledger.clear()
	for _, other := range a.others {
		a.ledger.charge(other.affinity, other.bandwidth)
	}
	for _, c := range a.claims {
		if c.frozen {
			for _, held := range reservationsOf(c.domain.Settings) {
				a.ledger.charge(held.affinity, held.bandwidth)
			}
		}
	}
}

// grantLeast places the lanes and gives each its least. If some do not fit even so, it freezes their
// claims and returns false, to be run again.
func (a *allocation) grantLeast() bool {
	a.place()
	a.chargeFixed()
	frozeAny := false
	for _, c := range a.claims {
		for i := range c.lanes {
			if c.frozen {
				break
			}
			l := &c.lanes[i]
			l.granted = l.least
			a.ledger.charge(l.affinity, l.least)
			if a.ledger.room(l.affinity) < -slack {
				c.frozen, frozeAny = true, true
			}
		}
	}
	return !frozeAny
}

// raise lifts the lanes towards their targets. Where room is short, all fall short in proportion.
func (a *allocation) raise(lanes []*lane, target func(*lane) float64) {
	// A lane held back by one account leaves room in others, which a further pass hands out.
	const passes = 3
	for range passes {
		asked := map[*account]float64{}
		for _, l := range lanes {
			for _, account := range a.ledger.accountsOf(l.affinity) {
				if a.ledger.room(l.affinity) > slack {
					asked[account] += max(0, target(l)-l.granted)
				}
			}
		}
		gains, short := make([]float64, len(lanes)), false
		for i, l := range lanes {
			if a.ledger.room(l.affinity) <= slack || target(l) <= l.granted {
				continue
			}
			share := 1.0
			for _, account := range a.ledger.accountsOf(l.affinity) {
				share = min(share, (account.capacity-account.used)/asked[account])
			}
			gains[i], short = share*(target(l)-l.granted), short || share < 1
		}
		for i, l := range lanes {
			l.granted += gains[i]
			a.ledger.charge(l.affinity, gains[i])
		}
		if !short {
			return
		}
	}
}
