package overflow

import (
	"cmp"
	"errors"
	"fmt"
	"time"
)

// The limits on a System's size.
const (
	MaxQueueSize = 200
	MaxSlots     = 1024
	// MaxHostStates bounds (QueueSize+1) × (JobSlots+1).
	MaxHostStates = 60_000
)

// ErrTooLarge means that a chain would be past one of the limits.
var ErrTooLarge = errors.New("the state space is too large")

// System is a group of equal hosts behind one allocator. The paper's symbols are in brackets.
type System struct {
	Rate    float64       // new jobs a second (λ)
	Service time.Duration // a job's mean run time (1/μ)
	Hosts   int           // (N)
	Slots   int           // virtual machines on a host (m)
	// JobSlots is how many of those may hold jobs; the rest are kept for forks. Zero means the
	// paper's rule: c + c/2, where c = Slots/(MaxForks+1) jobs always fit with all their forks.
	JobSlots int

	MaxForks    int           // secondary tasks that a job may have at once (L)
	ForkRate    float64       // forks a second for each of those that is not running (λci)
	ForkService time.Duration // a secondary task's mean run time (1/d)

	QueueSize int // places in each queue, at the allocator and at a host (Lq)
	// Threshold is the number of waiting overflow tasks above which they alone are served (Tr).
	// Zero gives them full priority.
	Threshold int

	Lookup  time.Duration // mean time to look for a host (1/β)
	Cleanup time.Duration // mean time to clear a rejected task (1/γ); zero means Lookup/10
	Startup time.Duration // mean time to start a virtual machine (1/φ)

	MaxIterations int // of the fixed point; zero means 100
}

// OfferedLoad returns the paper's ρ = λ/(mNμ).
func (s System) OfferedLoad() float64 {
	return s.Rate * s.Service.Seconds() / float64(s.Slots) / float64(s.Hosts)
}

// sureJobs is c, the jobs that fit on a host with all their forks.
func (s System) sureJobs() int { return s.Slots / (s.MaxForks + 1) }

func (s System) jobSlots() int {
	return cmp.Or(s.JobSlots, min(s.Slots, s.sureJobs()+s.sureJobs()/2))
}

func (s System) forkSlots() int { return s.Slots - s.jobSlots() }

// minRate and maxRate keep products of rates inside the range of a float64.
const minRate, maxRate = 1e-12, 1e12

// Validate reports what is wrong with the system, if anything.
func (s System) Validate() error {
	switch {
	case !(s.Rate >= minRate && s.Rate <= maxRate):
		return fmt.Errorf("the rate must be from %g to %g a second, not %v", minRate, maxRate, s.Rate)
	case s.Service <= 0 || s.Lookup <= 0 || s.Startup <= 0 || s.Cleanup < 0:
		return errors.New("the service, lookup, cleanup and startup times must be above zero")
	case s.Hosts < 1 || s.Slots < 1 || s.QueueSize < 1:
		return fmt.Errorf("hosts, slots and the queue size must each be at least 1, not %d, %d and %d", s.Hosts, s.Slots, s.QueueSize)
	case s.MaxForks < 0 || s.MaxForks >= s.Slots:
		return fmt.Errorf("a job and its forks must fit on a host: with %d slots, forks must be from 0 to %d, not %d", s.Slots, s.Slots-1, s.MaxForks)
	case s.JobSlots < 0 || s.JobSlots > s.Slots:
		return fmt.Errorf("the job slots must be from 1 to the host's %d slots, not %d", s.Slots, s.JobSlots)
	case s.MaxForks > 0 && (!(s.ForkRate >= 0 && s.ForkRate <= maxRate) || s.ForkService <= 0):
		return fmt.Errorf("forks need a rate from 0 to %g a second and a service time above zero", maxRate)
	case s.Threshold < 0 || s.Threshold > s.QueueSize:
		return fmt.Errorf("the threshold must be from 0 to the queue size of %d, not %d", s.QueueSize, s.Threshold)
	case s.MaxIterations < 0:
		return fmt.Errorf("the limit on iterations must be above zero, not %d", s.MaxIterations)
	case s.QueueSize > MaxQueueSize:
		return fmt.Errorf("%w: the queue size is %d and the limit is %d", ErrTooLarge, s.QueueSize, MaxQueueSize)
	case s.Slots > MaxSlots:
		return fmt.Errorf("%w: a host has %d slots and the limit is %d", ErrTooLarge, s.Slots, MaxSlots)
	}
	if states := (s.QueueSize + 1) * (s.jobSlots() + 1); states > MaxHostStates {
		return fmt.Errorf("%w: a host's chain has %d states and the limit is %d", ErrTooLarge, states, MaxHostStates)
	}
	return nil
}
