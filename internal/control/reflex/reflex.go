// Package reflex watches a service's CPU time about ten times a second, and asks for a boost when
// the service is running out of budget: more than its need, until its backlog has drained or the
// model has caught up.
package reflex

import (
	"math"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/spec"
)

// Footing is what the model last made of a service, in CPUs.
type Footing struct {
	// Use is what its requests are expected to take, Need what holds its objectives then, and
	// Ceiling the most that it may have.
	Use, Need, Ceiling float64
	// Grain is the size of the lumps in which work comes: its variance in a window over its mean.
	Grain time.Duration
}

// Reflex follows one service. Its zero value is ready.
type Reflex struct {
	// evidence is a CUSUM: the log of how much likelier the latest glances are if work comes as fast
	// as the need could serve it, than if it comes as expected.
	evidence float64
	// level is the mean use, in CPUs, over the span for which evidence has been building.
	level float64
	span  time.Duration
	boost float64
	// unpaid is for how long it has been running out, and not yet been counted as behind.
	unpaid, behind time.Duration
	open           estimate.Glance
}

// Boost is the CPUs that the service is to have at least, or zero.
func (r *Reflex) Boost() float64 { return r.boost }

// TakeBehind returns for how long, since it was last called, the service had more work than even a
// first boost could serve. Most requests of that time were late.
func (r *Reflex) TakeBehind() (behind time.Duration) {
	behind, r.behind = r.behind, 0
	return behind
}

// React takes a glance, and reports whether the boost has changed.
func (r *Reflex) React(g estimate.Glance, f Footing, params *spec.Params) bool {
	// Less than a period shows nothing of whether its budget was enough.
	if r.open = r.open.Plus(g); r.open.Span+g.Span/2 < g.Period {
		return false
	}
	g, r.open = r.open, estimate.Glance{}
	p, before := params.Reflex, r.boost
	expected := min(max(f.Use, p.LeastUse*f.Need), params.Plan.MaxUtilization*f.Need)
	r.evidence += g.Span.Seconds() * (g.Use*math.Log(f.Need/expected) - (f.Need - expected)) / f.Grain.Seconds()
	if r.evidence = min(r.evidence, p.MostEvidence); r.evidence <= 0 {
		*r = Reflex{behind: r.behind}
		return before > 0
	}
	r.span = min(r.span+g.Span, max(g.Span, p.Memory))
	r.level += float64(g.Span) / float64(r.span) * (g.Use - r.level)

	// The margin that a need has over its use hardly depends on the load.
	due := r.level + p.Margin*(f.Need-expected)
	runningOut := g.Use >= p.RunningOut*g.Budget
	if r.unpaid += g.Span; !runningOut {
		r.unpaid = 0
	}
	switch {
	case runningOut && r.boost > 0:
		r.behind, r.unpaid = r.behind+r.unpaid, 0
		r.boost = max(r.boost, p.NextRaise*g.Budget)
	case runningOut && r.evidence >= p.Evidence:
		r.boost = max(due, p.FirstRaise*g.Budget)
	case r.evidence < p.Evidence:
		r.boost = 0
	case r.boost > 0 && due < p.WorthLowering*r.boost:
		r.boost = due
	}
	if r.boost = min(r.boost, f.Ceiling); r.boost <= f.Need {
		r.boost = 0
	}
	return r.boost != before
}
