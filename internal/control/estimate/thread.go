package estimate

import (
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/spec"
)

// thread follows a single thread over a guest's VCPUs. The guest's kernel puts it on any of them,
// knowing nothing of budgets. Sizing all for it would reserve many times its need, and sizing one
// would stall it at each move.
type thread struct{ places []place }

type place struct {
	// here is true while the thread runs on this VCPU, and memory runs down after it has left.
	here   bool
	memory time.Duration
}

func (t *thread) track(m Meter, vcpus []VCPU, mayForget bool, params *spec.Params) {
	if len(t.places) != len(vcpus) {
		t.places = make([]place, len(vcpus))
	}
	busiest, enough := 0.0, params.Meter.ThreadShare
	for i := range vcpus {
		busiest = max(busiest, m.Share(i))
	}
	for i, vcpu := range vcpus {
		justArrived := m.Spent != nil && float64(m.Spent[i]-m.Domain.CPUTimeStep) > enough*float64(m.TotalSpent())
		if vcpu.Saturated || justArrived || m.Share(i) >= min(enough, 0.8*busiest) {
			t.places[i] = place{true, params.Meter.ThreadMemory}
		} else if mayForget {
			t.places[i] = place{false, max(0, t.places[i].memory-params.Interval)}
		}
	}
}

// at reports whether the thread is known to run on other VCPUs than this one, and whether it has been here.
func (t *thread) at(vcpu int) (spare, visited bool) {
	if vcpu >= len(t.places) {
		return false, false
	}
	return !t.places[vcpu].here && slices.ContainsFunc(t.places, func(p place) bool { return p.here }), t.places[vcpu].memory > 0
}

func (t *thread) roams() bool {
	visited := 0
	for _, p := range t.places {
		if p.memory > 0 {
			visited++
		}
	}
	return visited > 1
}
