package tuner

import (
	"cmp"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/xenctl"
)

// poolStep decides for one pool in one interval.
type poolStep struct {
	pool      xenctl.Pool
	config    Config
	originals map[string]xenctl.Settings
	// meters has every domain in the pool, and demoted the UUIDs of the background ones.
	meters   []meter
	demoted  map[string]bool
	services []*service
	// overload counts down the intervals for which the pool is taken to be overloaded.
	overload int
}

func (p *poolStep) decide() ([]Write, PoolReport) {
	slices.SortStableFunc(p.services, func(a, b *service) int { return cmp.Compare(a.spec.Priority, b.spec.Priority) })
	shares := allocation{pool: p.pool, claims: p.collectClaims(), pin: p.config.Pin && p.pool.Limits.Pins && p.pool.Limits.Reserves}
	claimed := map[string]bool{}
	for _, c := range shares.claims {
		claimed[c.domain.UUID] = true
	}
	report := PoolReport{Pool: p.pool}
	var changes []*change
	for _, m := range p.meters {
		report.Used += m.totalUse()
		domain := m.domain
		if claimed[domain.UUID] {
			continue
		}
		if p.demoted[domain.UUID] {
			domain.Settings = p.demote(domain.Settings)
			changes = append(changes, &change{domain: m.domain, target: domain.Settings, reason: "it is listed as background"})
		}
		for _, held := range p.reservations(domain) {
			shares.others = append(shares.others, held)
			report.Others += held.bandwidth
		}
	}
	if len(p.services) == 0 && len(changes) == 0 {
		return nil, report
	}
	shares.allocate()
	p.withholdExtratime(changes)

	rank := 0
	for i, s := range p.services {
		if i > 0 && s.spec.Priority != p.services[i-1].spec.Priority {
			rank++
		}
		previous := s.wanted
		if s.wanted = s.meter.domain.Settings; s.claim == nil {
			continue
		}
		s.wanted = s.claim.settings(p.pool.Limits, rank, len(p.services) == 1)
		if !s.wanted.Equal(s.meter.domain.Settings) {
			changes = append(changes, &change{domain: s.meter.domain, target: s.wanted, service: s.spec.Name, reason: s.explainChange(previous)})
		}
		report.Tuned += Bandwidth(s.wanted)
		report.Unmet += s.claim.unmet()
	}

	shares.ledger.clear()
	for _, m := range p.meters {
		for _, held := range p.reservations(m.domain) {
			shares.ledger.charge(held.affinity, held.bandwidth)
		}
	}
	return sequence(shares.ledger, changes), report
}

// sharesRTDS reports whether the pool has several services, which can then cost each other their refills.
func (p *poolStep) sharesRTDS() bool { return p.pool.Limits.Reserves && len(p.services) > 1 }

// collectClaims asks each service for its bid, lowest priority first: where VCPUs must share CPUs,
// a higher priority takes a shorter period, and with it the earlier deadlines.
func (p *poolStep) collectClaims() (claims []*claim) {
	neighbours := newNeighbourhood(p.pool, p.meters, p.demoted)
	vcpus := 0
	for _, s := range p.services {
		vcpus += s.meter.online()
	}
	crowded := p.pool.Limits.Reserves && vcpus > len(p.pool.CPUs)
	var shortest, shortestBelow time.Duration
	for i, s := range p.services {
		if crowded && i > 0 && s.spec.Priority != p.services[i-1].spec.Priority {
			shortestBelow = shortest
		}
		original, known := p.originals[s.meter.domain.UUID]
		// Only pinning changes affinity. Without it, whatever the operator has set since stands.
		if !known || !p.config.Pin {
			original = s.meter.domain.Settings
		}
		s.trackThread()
		period := s.choosePeriod(shortestBelow, p.sharesRTDS())
		if s.claim = s.bid(period, neighbours.delay(s.meter, period), original); s.claim != nil {
			claims = append(claims, s.claim)
		}
		if s.demand.known() && (shortest == 0 || period < shortest) {
			shortest = period
		}
	}
	return claims
}

// reservations is what a domain takes from the pool. A cap on a guest that is not ours takes
// nothing, since it promises nothing.
func (p *poolStep) reservations(domain xenctl.Domain) []reservation {
	held := reservationsOf(domain.Settings)
	for i := range held {
		if !p.pool.Limits.Reserves || i < len(domain.VCPUs) && !domain.VCPUs[i].Online {
			held[i].bandwidth = 0
		}
		if domain.Control {
			held[i].bandwidth = max(held[i].bandwidth, min(1, p.config.ControlReserve/float64(len(held))))
		}
	}
	return held
}
