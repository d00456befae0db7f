// Package plan turns a service's Load and its objectives into a Need: the period, and the least
// budget for each VCPU, that hold those objectives.
package plan

import (
	"time"
)

// Need is what a service asks of its pool.
type Need struct {
	Period time.Duration
	// Lanes are by VCPU. There are none if the domain is to be left alone.
	Lanes []Lane
	// Provisional is true while its demand is unknown, so that it asks only for what it had.
	Provisional bool
	// Basis is zero while it is.
	Basis Basis
}

// Lane is the need of one VCPU, in shares of a CPU.
type Lane struct {
	// Whole holds the objectives, and Need is as much of that as the Ceiling allows.
	Need, Whole, Ceiling float64
	// Want adds what is prudent while the load is in doubt.
	Want float64
	// Serves is true if requests come to this VCPU, so that a loan would be of use.
	Serves bool
	// Surging is true if Need is a guess, because the VCPU was saturated.
	Surging bool
}

// Basis is the model's answer for a VCPU that gets some share of the requests.
type Basis struct {
	Share float64
	// Rate is the one sized for, margin included.
	Rate, Burstiness, Spread float64
	// Allowance is the part of the targets that is set aside for the network and the neighbours.
	Allowance time.Duration
	Bandwidth float64
	// Steepness is the power of the rate with which the late share grows, near this answer.
	Steepness float64
	// Unreachable says why even a whole CPU will not do.
	Unreachable string
}

// CPUs is the need of all VCPUs together, whatever the ceiling.
func (n Need) CPUs() (cpus float64) {
	for _, lane := range n.Lanes {
		cpus += lane.Whole
	}
	return cpus
}

// Surging reports whether some VCPU's need is a guess.
func (n Need) Surging() bool {
	for _, lane := range n.Lanes {
		if lane.Surging {
			return true
		}
	}
	return false
}
