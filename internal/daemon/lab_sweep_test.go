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

// tight is the contest's mixed scenario at half its length, with another target for Redis.
func tight(target time.Duration) []contestant {
	contestants := slices.Clone(mixed)
	contestants[0].target = target
	contestants[0].steps, contestants[1].steps = "40:30s,80:30s", "12:30s,8:30s"
	return contestants
}

func BenchmarkLabRTDS2SweepTargets(b *testing.B) {
	for _, target := range []time.Duration{15 * ms, 10 * ms, 8 * ms} {
		contest(b, fmt.Sprint("tight-", target), tight(target), unjudged)
	}
}

// Weights know nothing of targets, so the p99 of each run is the shortest target that it holds.
func BenchmarkLabCredit2SweepTargets(b *testing.B) {
	contest(b, "tight", tight(mixed[0].target), byHand(4096), byHand(8192, 4096), byHand(12288, 4096))
}

// sweepServices plays ever more Redis guests that each use a tenth of the CPU.
func sweepServices(b *testing.B, p policy) {
	for _, count := range []int{5, 6, 7} {
		crowd := make([]contestant, count)
		for i := range crowd {
			crowd[i] = contestant{name: fmt.Sprint("cache", i), items: 2500, target: 100 * ms, steps: "15:45s"}
		}
		contest(b, fmt.Sprint("crowd-", count), crowd, p)
	}
}

func BenchmarkLabRTDS2SweepServices(b *testing.B)   { sweepServices(b, unjudged) }
func BenchmarkLabCredit2SweepServices(b *testing.B) { sweepServices(b, byHand(4096)) }
