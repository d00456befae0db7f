package plan

import (
	"math"
	"time"
)

// On a host with a thousand unlike services, solving every queue that has moved would take a third
// of a CPU. There a queue that has moved little is scaled from its last solution instead.

// thrift sets how far a queue may move before it is solved again. A small host has no need of it.
type thrift struct {
	reach float64
	// solved counts the queues solved in this interval, against those allowed.
	solved, allowed int
}

// spent reports whether this share of the interval's solving has been done.
func (t *thrift) spent(share float64) bool { return float64(t.solved) >= share*float64(t.allowed) }

// next widens or narrows the reach, to solve about so many queues in an interval.
func (t *thrift) next(allowed int) {
	const least, most, pace = 0.04, 0.5, 1.5
	switch {
	case t.solved > allowed:
		t.reach = min(most, max(least, t.reach)*math.Sqrt(pace*float64(t.solved)/float64(allowed)))
	case t.solved < allowed/2:
		if t.reach /= pace; t.reach < least {
			t.reach = 0
		}
	}
	t.solved, t.allowed = 0, allowed
}

// anchor is a queue as far as scaling needs it, and its least bandwidth once it has been solved.
type anchor struct {
	// work is in CPUs, and lumpiness is the grain of the work over the time that is left of the target.
	work, lumpiness float64
	period          time.Duration
	bandwidth       float64
}

// scale returns the likeliest bandwidth of a queue near the anchor and a safe one, or false if it is out of reach.
//
// In heavy traffic a bandwidth b holds the objective if b(b − work) is a constant times work ×
// lumpiness, and the anchor gives the constant. In light traffic the size of a request sets the
// margin b − work, whatever the rate. The truth lies between the two.
func (a anchor) scale(to anchor, reach float64) (likely, safe float64, near bool) {
	const marginPerDistance, nearlyFull = 0.15, 0.9
	if a.bandwidth <= a.work || a.period != to.period {
		return 0, 0, false
	}
	busier, lumpier, margin := to.work/a.work, to.lumpiness/a.lumpiness, a.bandwidth-a.work
	heavy := math.Sqrt(to.work*to.work/4+a.bandwidth*margin*busier*lumpier) - to.work/2
	light := margin * max(lumpier, math.Sqrt(lumpier))
	distance := max(math.Abs(math.Log(busier)), math.Abs(math.Log(lumpier)))
	safe = to.work + max(heavy, light)*(1+marginPerDistance*distance)
	return to.work + (heavy+light)/2, safe, distance < reach && safe < nearlyFull
}
