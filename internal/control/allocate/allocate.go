// Package allocate shares a pool out. Each service gets its need, by priority, and then a loan from
// what is left. Together those are its grant, which is what is written to the host.
package allocate

import (
	"cmp"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/plan"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// Pool is all that has a claim on one pool.
type Pool struct {
	sched.Pool
	Crowd      estimate.Crowd
	Claims     []Claim
	Background []sched.Domain
	// Released are the original settings of the domains that are being given back.
	Released []sched.Settings
	// Others are Domain-0 and the guests that are not ours to change.
	Others []estimate.Meter
}

// Claim is one service's bid.
type Claim struct {
	Service spec.Service
	Load    estimate.Load
	Need    plan.Need
	// Boost is the CPUs that the reflex asks for, or zero.
	Boost float64
	Meter estimate.Meter
	// Original is the settings that its domain had before they were first changed.
	Original sched.Settings
	// Previous is its grant of the interval before.
	Previous Grant
}

// Grant is what one service is given.
type Grant struct {
	Settings sched.Settings
	// Shares is each VCPU's need and loan, and Claimable the most that its priority could have.
	// Both are nil if the domain is left alone.
	Shares, Claimable []float64
	// Frozen is true if the other guests leave no room for it, so that it keeps what it has.
	Frozen bool
	// Overloaded is true if it is past any budget that the pool could give it.
	Overloaded bool
	// Boosted is true if the reflex asked for more than its need.
	Boosted bool
}

// Outcome is a pool's allocation.
type Outcome struct {
	// Grants are by claim, and Background by background domain.
	Grants     []Grant
	Background []sched.Settings
	// Withheld is true while the background goes without extratime.
	Withheld bool
	// Counted is what the Others count for against needs, and Reserved the CPUs that they have on paper.
	Counted  []sched.Reservation
	Reserved float64
	// Free is the CPUs left after all needs.
	Free float64
}

// Allocator shares out one pool. Its zero value is ready.
type Allocator struct {
	// suspicion runs down after a VCPU has missed its refills, and caution after another has meanwhile.
	suspicion, caution time.Duration
	risky, withholding bool
}

// Allocate decides for one interval.
func (a *Allocator) Allocate(pool Pool, config spec.Config, params *spec.Params) Outcome {
	a.risky = a.refillsAtRisk(pool, params)
	a.withholding = a.risky && a.overloaded(pool, params)
	return a.Reallocate(pool, config, params)
}

// Reallocate decides again within an interval, for claims whose boosts have changed.
func (a *Allocator) Reallocate(pool Pool, config spec.Config, params *spec.Params) Outcome {
	outcome := Outcome{Withheld: a.withholding}
	s := sharing{pool: pool.Pool, params: params.Loans, pin: config.Pin && pool.Limits.Pins && pool.Limits.Reserves}

	for _, domain := range pool.Background {
		settings := demote(domain.Settings, pool.Limits, !a.withholding, params.Loans)
		outcome.Background = append(outcome.Background, settings)
		if pool.Limits.Reserves {
			s.fixed = append(s.fixed, settings.Reservations()...)
		}
	}
	s.floor = floorOf(pool.Background, config.BackgroundFloor)
	for _, settings := range pool.Released {
		if pool.Limits.Reserves {
			s.fixed = append(s.fixed, settings.Reservations()...)
		}
	}
	for _, m := range pool.Others {
		used, unused := countOther(m, pool.Limits, config.ControlReserve, params.Loans)
		outcome.Counted, s.unused = append(outcome.Counted, used...), append(s.unused, unused...)
	}
	s.fixed = append(s.fixed, outcome.Counted...)
	outcome.Reserved = total(s.fixed) + total(s.unused)

	// Learners give way only to a service that is known to need the room.
	contested := len(pool.Released) > 0 || slices.ContainsFunc(pool.Claims, func(c Claim) bool { return !c.Need.Provisional || c.Need.Surging() })
	bids := make([]*bid, len(pool.Claims))
	for i, claim := range pool.Claims {
		if !contested {
			claim.Need.Lanes = nil
		}
		bids[i] = newBid(claim, pool.Limits, s.pin, !a.risky && len(s.floor) == 0, params)
	}
	outcome.Free = s.share(bids)
	terms := newTerms(pool.Pool, bids, !a.risky, len(s.floor) > 0)
	for _, b := range bids {
		outcome.Grants = append(outcome.Grants, terms.grant(b))
	}
	return outcome
}

// countOther splits the reservation of a domain that is not ours into what it may use, and what
// needs can have because it lies unused. A cap counts for nothing, since it promises nothing.
func countOther(m estimate.Meter, limits sched.Limits, controlReserve float64, params spec.LoanParams) (used, unused []sched.Reservation) {
	held := m.Domain.Settings.Reservations()
	for i, r := range held {
		if !limits.Reserves || i < len(m.Domain.VCPUs) && !m.Domain.VCPUs[i].Online {
			r.Bandwidth = 0
		}
		likely := min(r.Bandwidth, spec.DefaultMinBandwidth+params.NeighbourMargin*m.Peak(i))
		if m.Domain.Control {
			likely = max(r.Bandwidth, min(1, controlReserve/float64(len(held))))
		} else {
			unused = append(unused, sched.Reservation{Affinity: r.Affinity, Bandwidth: r.Bandwidth - likely})
		}
		used = append(used, sched.Reservation{Affinity: r.Affinity, Bandwidth: likely})
	}
	return used, unused
}

func total(reservations []sched.Reservation) (cpus float64) {
	for _, r := range reservations {
		cpus += r.Bandwidth
	}
	return cpus
}

// bid is a claim while it is being served.
type bid struct {
	Claim
	lanes []*lane
	// frozen is true if it keeps what it has, for lack of room.
	frozen bool
	// elastic is true if it may run on any idle CPU, whatever its grant.
	elastic bool
	// overloaded is true if it is past any budget, and boosted if the reflex asks for more than its need.
	overloaded, boosted bool
}

// lane is the bid of one VCPU, in shares of a CPU.
type lane struct {
	plan.Lane
	bid *bid
	// Lane.Need has any boost in it, and unboosted has not.
	unboosted float64
	// least is the smallest budget that can be set, and most as far as loans may go.
	least, most float64
	// allowed is the operator's affinity, and affinity the one chosen within it.
	allowed, affinity  []int
	granted, claimable float64
	// previous is what it was granted last time.
	previous float64
}

func newBid(claim Claim, limits sched.Limits, pin, mayOverrun bool, params *spec.Params) *bid {
	b := &bid{Claim: claim}
	b.elastic = mayOverrun && !claim.Service.Capped()
	if choice := claim.Service.Extratime; limits.Reserves && choice != spec.ExtratimeDefault {
		b.elastic = choice == spec.ExtratimeAlways
	}
	// One that could already take all idle CPU has been shown to want too much. Any other is first given all there is.
	b.overloaded = claim.Load.SaturatedRun > 0 && (b.elastic || claim.Load.SaturatedRun >= params.Meter.OverloadedAfter)
	serving := 0.0
	for _, need := range claim.Need.Lanes {
		if need.Serves {
			serving += need.Need
		}
	}
	for i, need := range claim.Need.Lanes {
		l := &lane{Lane: need, bid: b, unboosted: need.Need, least: limits.LeastBandwidth(claim.Need.Period)}
		if boost := min(need.Ceiling, need.Need*claim.Boost/serving); need.Serves && boost > need.Want {
			l.Need, l.Want, b.boosted = boost, boost, true
		}
		l.most = l.Want
		if claim.Service.Lend && need.Serves {
			l.most = need.Ceiling
		}
		// Only pinning changes affinity. Without it, whatever the operator has set since stands.
		if l.allowed = claim.Meter.Domain.Settings.VCPUs[i].Affinity; pin {
			l.allowed = claim.Original.VCPUs[i].Affinity
		}
		if len(claim.Previous.Shares) == len(claim.Need.Lanes) {
			l.previous = claim.Previous.Shares[i]
		}
		b.lanes = append(b.lanes, l)
	}
	return b
}

// byPriority groups the lanes of the bids, which must be sorted, that are not frozen.
func byPriority(bids []*bid) (levels [][]*lane) {
	previous := 0
	for _, b := range bids {
		if b.frozen || len(b.lanes) == 0 {
			continue
		}
		if len(levels) == 0 || b.Service.Priority != previous {
			levels, previous = append(levels, nil), b.Service.Priority
		}
		levels[len(levels)-1] = append(levels[len(levels)-1], b.lanes...)
	}
	return levels
}

func highestFirst(a, b *bid) int { return cmp.Compare(b.Service.Priority, a.Service.Priority) }
