package pool

import (
	"errors"
	"fmt"
)

// ErrTooLarge means that a problem is past the stated limit of the method asked for.
var ErrTooLarge = errors.New("the problem is too large")

const (
	maxTasks     = 1 << 40
	maxResources = 1000
	// Demands outside this range would overflow when multiplied together.
	minDemand, maxDemand = 1e-30, 1e30
)

// Demand is the mean time that one task of each class needs from one resource.
type Demand struct{ A, B float64 }

// Count is a number of tasks of each class.
type Count struct{ A, B int }

// Throughput is the number of tasks of each class completed in a unit of time.
type Throughput struct{ A, B float64 }

// Batch is a pool of tasks and the system that runs them.
type Batch struct {
	Demands  []Demand // one for each resource
	Tasks    Count    // one class may be empty
	Capacity int      // K: the tasks that may run at once
}

// Validate reports what is wrong with the batch, if anything.
func (b Batch) Validate() error {
	switch {
	case b.Tasks.A < 0 || b.Tasks.B < 0 || b.Tasks.A > maxTasks || b.Tasks.B > maxTasks:
		return fmt.Errorf("each class must have from 0 to %d tasks, not %d and %d", maxTasks, b.Tasks.A, b.Tasks.B)
	case b.Tasks == Count{}:
		return errors.New("the pool has no tasks")
	case b.Capacity < 1:
		return fmt.Errorf("the capacity must be at least 1, not %d", b.Capacity)
	}
	return checkDemands(b.Demands)
}

func checkDemands(demands []Demand) error {
	if len(demands) < 1 || len(demands) > maxResources {
		return fmt.Errorf("there must be from 1 to %d resources, not %d", maxResources, len(demands))
	}
	for i, demand := range demands {
		if !(min(demand.A, demand.B) >= minDemand && max(demand.A, demand.B) <= maxDemand) {
			return fmt.Errorf("resource %d: demands must be above zero (from %g to %g), not %v and %v",
				i+1, minDemand, maxDemand, demand.A, demand.B)
		}
	}
	return nil
}

func (b Batch) checkMix(placesA int) error {
	if err := b.Validate(); err != nil {
		return err
	}
	if placesA < 0 || placesA > b.Capacity {
		return fmt.Errorf("class A must have from 0 to %d places, not %d", b.Capacity, placesA)
	}
	return nil
}

// places is the number of tasks that run at the start.
func (b Batch) places() int { return min(b.Capacity, b.Tasks.A+b.Tasks.B) }

// mixRange bounds class A's places. Beyond it a class has more places than tasks, which changes nothing.
func (b Batch) mixRange() (least, most int) {
	return max(0, b.places()-b.Tasks.B), min(b.places(), b.Tasks.A)
}

// running returns how many of the unfinished tasks hold a place.
func (b Batch) running(unfinished Count, placesA int) Count {
	return Count{
		A: min(unfinished.A, max(placesA, b.Capacity-unfinished.B)),
		B: min(unfinished.B, max(b.Capacity-placesA, b.Capacity-unfinished.A)),
	}
}

// Phases splits the mean depletion time.
type Phases struct {
	// Mixed lasts until a place first passes from one class to the other: the paper's phase I.
	Mixed float64
	// Handover is the start of phase II, while the exhausted class's last tasks still run.
	Handover float64
	// Single is the rest of phase II, when one class holds every place.
	Single float64
	// Drain is phase III, when fewer tasks are left than places.
	Drain float64
}

// Total returns the depletion time.
func (p Phases) Total() float64 { return p.Mixed + p.Handover + p.Single + p.Drain }

// add counts time spent with that many tasks unfinished.
func (p *Phases) add(b Batch, placesA int, unfinished Count, time float64) {
	switch {
	case unfinished.A+unfinished.B < b.Capacity:
		p.Drain += time
	case unfinished.A >= max(1, placesA) && unfinished.B >= max(1, b.Capacity-placesA):
		p.Mixed += time
	case unfinished.A > 0 && unfinished.B > 0:
		p.Handover += time
	default:
		p.Single += time
	}
}
