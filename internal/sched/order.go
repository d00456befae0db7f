package sched

import "time"

// Order is what the controller wants of one pool. It says nothing of the sequence of writes.
type Order struct {
	Pool Pool
	// Targets are the domains whose settings are ours to set, whether they are to change or not.
	Targets []Target
	// Others is what all other domains count for. Targets fit beside it.
	Others []Reservation
}

// Target is the settings that a domain is to have.
type Target struct {
	// Domain is as it was observed.
	Domain   Domain
	Settings Settings
	// Service is empty for a background or released domain.
	Service string
	// Priority decides whose raise is written first.
	Priority int
	Reason   string
	// Release is true for a domain that has left the settings: Settings are then its original ones.
	Release bool
	// Requeue lists the VCPUs that RTDS has left waiting for a refill.
	Requeue []int
}

// Effect is what became of a Target that called for a write.
type Effect struct {
	// Settings are those that the host is known to have now.
	Settings Settings
	// At is when the last write took effect, on the clock of the observations, or zero if none did.
	At time.Duration
	// Err says why Settings are not the target's.
	Err error
}
