package tuner

import (
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/xenctl"
)

// change is the settings that a domain is to end up with.
type change struct {
	domain          xenctl.Domain
	target          xenctl.Settings
	service, reason string
}

// sequencer orders a pool's changes so that no write over-commits it: lower, then move, then raise.
type sequencer struct {
	// ledger holds all of the pool's reservations, as they stand after the writes so far.
	ledger *ledger
	writes []Write
}

func sequence(book *ledger, changes []*change) []Write {
	s := sequencer{ledger: book}
	for _, c := range changes {
		s.write(c, func(now, target xenctl.VCPUSettings) xenctl.VCPUSettings {
			if target.Bandwidth() > now.Bandwidth() {
				return now
			}
			target.Affinity = now.Affinity
			return target
		})
	}
	if s.move(changes); s.shrinkUnmoved(changes) {
		s.move(changes)
	}
	for _, c := range changes {
		s.write(c, func(_, target xenctl.VCPUSettings) xenctl.VCPUSettings { return target })
	}
	return s.writes
}

// move changes affinities, one VCPU at a time, for as long as some move fits.
func (s *sequencer) move(changes []*change) {
	for moved := true; moved; {
		moved = false
		for _, c := range changes {
			for i, target := range c.target.VCPUs {
				now := c.domain.Settings.VCPUs[i]
				if slices.Equal(now.Affinity, target.Affinity) || !s.ledger.fitsMove(now.Affinity, target.Affinity, now.Bandwidth()) {
					continue
				}
				vcpus := slices.Clone(c.domain.Settings.VCPUs)
				vcpus[i].Affinity = target.Affinity
				s.emit(c, vcpus)
				moved = true
			}
		}
	}
}

// shrinkUnmoved breaks a ring of VCPUs that each wait for another's place, by giving them next to nothing.
func (s *sequencer) shrinkUnmoved(changes []*change) bool {
	before := len(s.writes)
	for _, c := range changes {
		s.write(c, func(now, target xenctl.VCPUSettings) xenctl.VCPUSettings {
			if !slices.Equal(now.Affinity, target.Affinity) {
				least := target
				least.Budget, least.Affinity = min(target.Budget, leastBudget(s.ledger.pool.Limits)), now.Affinity
				if least.Bandwidth() < now.Bandwidth() {
					return least
				}
			}
			return now
		})
	}
	return len(s.writes) > before
}

func (s *sequencer) write(c *change, next func(now, target xenctl.VCPUSettings) xenctl.VCPUSettings) {
	vcpus := make([]xenctl.VCPUSettings, len(c.target.VCPUs))
	for i := range vcpus {
		vcpus[i] = next(c.domain.Settings.VCPUs[i], c.target.VCPUs[i])
	}
	s.emit(c, vcpus)
}

func (s *sequencer) emit(c *change, vcpus []xenctl.VCPUSettings) {
	write := Write{Domain: c.domain, Settings: xenctl.Settings{VCPUs: vcpus, Weight: c.domain.Settings.Weight}, Service: c.service, Reason: c.reason}
	if slices.EqualFunc(vcpus, c.target.VCPUs, xenctl.VCPUSettings.Equal) {
		write.Settings.Weight = c.target.Weight
	}
	if write.Settings.Equal(c.domain.Settings) {
		return
	}
	for i, next := range vcpus {
		now := c.domain.Settings.VCPUs[i]
		moves := !slices.Equal(now.Affinity, next.Affinity)
		write.frees = write.frees || moves || next.Bandwidth() < now.Bandwidth()
		write.takes = write.takes || moves || next.Bandwidth() > now.Bandwidth()
		s.ledger.charge(now.Affinity, -now.Bandwidth())
		s.ledger.charge(next.Affinity, next.Bandwidth())
	}
	c.domain.Settings = write.Settings
	s.writes = append(s.writes, write)
}

// leastBudget is the smallest budget worth setting: Xen arms no timer less than 50 µs ahead.
func leastBudget(limits xenctl.Limits) time.Duration {
	return max(limits.MinBudget, 100*time.Microsecond)
}
