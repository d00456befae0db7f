package daemon

import (
	"slices"
	"testing"
	"time"
)

func TestSolvingRestsAfterLongStretchesButDelaysAnIntervalLittle(t *testing.T) {
	var now time.Time
	var rests []time.Duration
	p := pacer{world: World{Now: func() time.Time { return now }, Sleep: func(d time.Duration) { now, rests = now.Add(d), append(rests, d) }}}
	p.begin(time.Second)
	for _, work := range []time.Duration{ms, ms, 3 * ms, 20 * ms, 20 * ms, 20 * ms} {
		now = now.Add(work)
		p.rest()
	}
	if want := []time.Duration{15 * ms, 60 * ms, 25 * ms}; !slices.Equal(rests, want) {
		t.Errorf("it rested for %v, want %v", rests, want)
	}
}
