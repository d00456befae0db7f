//go:build xen

package daemon

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

// The sweeps go on past what any policy can hold, so none is judged.
var unjudged = lending.judgedOn(0)

// tightArena is the contest's mixed scenario at half its length.
func tightArena(b *testing.B) *arena {
	contestants := slices.Clone(mixed)
	contestants[0].steps, contestants[1].steps = "40:30s,80:30s", "12:30s,8:30s"
	return newArena(b, "tight", contestants...)
}

func BenchmarkLabRTDS2SweepTargets(b *testing.B) {
	a := tightArena(b)
	for _, target := range []time.Duration{15 * ms, 10 * ms, 8 * ms} {
		a.scenario, a.contestants[0].target = fmt.Sprint("tight-", target), target
		a.play(b, unjudged)
	}
}

// Weights know nothing of targets, so the p99 of each run is the shortest target that it holds.
func BenchmarkLabCredit2SweepTargets(b *testing.B) {
	tightArena(b).play(b, byHand(4096), byHand(8192, 4096), byHand(12288, 4096))
}

// sweepServices adds Redis guests that each use a tenth of the CPU.
func sweepServices(b *testing.B, p policy) {
	a := newArena(b, "")
	for _, count := range []int{5, 6, 7} {
		for i := len(a.guests); i < count; i++ {
			a.add(b, contestant{name: fmt.Sprint("cache", i), items: 2500, target: 100 * ms, steps: "15:45s"})
		}
		a.scenario = fmt.Sprint("crowd-", count)
		a.play(b, p)
	}
}

func BenchmarkLabRTDS2SweepServices(b *testing.B)   { sweepServices(b, unjudged) }
func BenchmarkLabCredit2SweepServices(b *testing.B) { sweepServices(b, byHand(4096)) }
