package replay

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/rtdstune/rtdstune/internal/input/units"
)

// Policy names a way to set the budget.
type Policy string

// The policies.
const (
	Model        Policy = "model"
	Peak         Policy = "peak"
	VPA          Policy = "vpa"
	Threshold    Policy = "threshold"
	Autothrottle Policy = "autothrottle"
	Clairvoyant  Policy = "clairvoyant"
)

// Policies lists every Policy.
var Policies = []Policy{Model, Peak, VPA, Threshold, Autothrottle, Clairvoyant}

// Compare plays a valid scenario under each policy, with timelines of at most the given length.
// Threshold gives two results: at its best in hindsight, then at its usual setting.
func Compare(ctx context.Context, scenario Scenario, policies []Policy, moments int) ([]Result, error) {
	s := stage{scenario, scenario.countRequests(), max(1, min(moments, int(scenario.Duration()/time.Second)))}
	results := make([][]Result, len(policies))
	var runs errgroup.Group
	runs.SetLimit(runtime.GOMAXPROCS(0))
	for i, policy := range policies {
		runs.Go(func() error {
			for _, entry := range s.entries(ctx, policy) {
				result := s.play(ctx, entry.start(), false)
				result.Policy, result.Setting = policy, entry.setting
				results[i] = append(results[i], result)
			}
			return ctx.Err()
		})
	}
	err := runs.Wait()
	return slices.Concat(results...), err
}

// entry is a policy with its parameters chosen.
type entry struct {
	setting string
	start   func() controller
}

func (s stage) entries(ctx context.Context, policy Policy) []entry {
	switch policy {
	case Model:
		setting := "without loans"
		if s.Lend {
			setting = "default settings"
		}
		return []entry{{setting, func() controller { return newModel(s.Scenario) }}}
	case Peak:
		rate := s.peakRate()
		return []entry{{fmt.Sprintf("sized for %.4g/s", rate), func() controller { return fixed(s.leastBandwidth(rate)) }}}
	case VPA:
		v := newVPA(s.Duration())
		setting := fmt.Sprintf("samples every %s, half-life %s", units.Duration(v.every), v.halfLife.Round(time.Second))
		return []entry{{setting, func() controller { return v }}}
	case Threshold:
		return []entry{s.bestThreshold(ctx), thresholdEntry(0.5, time.Second, 20*time.Second)}
	case Autothrottle:
		var candidates []entry
		for _, target := range []float64{0, 0.005, 0.01, 0.02, 0.04, 0.06, 0.1, 0.15, 0.2, 0.25, 0.3} {
			candidates = append(candidates, entry{fmt.Sprintf("target %g", target), func() controller { return newAutothrottle(target) }})
		}
		return []entry{s.bestOf(ctx, candidates)}
	default:
		return []entry{s.bestClairvoyant(ctx)}
	}
}

func thresholdEntry(share float64, step, window time.Duration) entry {
	return entry{
		fmt.Sprintf("%.2g, %v steps, %.0fs window", share, step, window.Seconds()),
		func() controller { return &threshold{share: share, step: step, window: window} },
	}
}

// bestThreshold finds, for both cadences, the highest threshold in steps of 0.01 that meets the objectives.
func (s stage) bestThreshold(ctx context.Context) entry {
	var candidates []entry
	for _, cadence := range [][2]time.Duration{{time.Second, 20 * time.Second}, {15 * time.Second, 300 * time.Second}} {
		at := func(percent int) entry { return thresholdEntry(float64(percent)/100, cadence[0], cadence[1]) }
		percent := s.lastToMeet(ctx, 1, 100, func(percent int) controller { return at(percent).start() })
		candidates = append(candidates, at(percent))
	}
	return s.bestOf(ctx, candidates)
}

// leastFixed returns the least fixed bandwidth that meets the objectives, or else a whole CPU.
func (s stage) leastFixed(ctx context.Context) float64 {
	const steps = 1000
	cut := func(n int) float64 { return 1 - float64(n)/steps }
	return cut(s.lastToMeet(ctx, 0, steps, func(n int) controller { return fixed(cut(n)) }))
}

// lastToMeet bisects for the last of ever thriftier controllers that meets the objectives, or else the first.
func (s stage) lastToMeet(ctx context.Context, low, high int, nth func(int) controller) int {
	for high-low > 1 {
		if middle := (low + high) / 2; s.play(ctx, nth(middle), true).Met {
			low = middle
		} else {
			high = middle
		}
	}
	return low
}

// bestOf returns the thriftiest candidate that meets the objectives, or else the one that comes closest.
func (s stage) bestOf(ctx context.Context, candidates []entry) entry {
	best, least := -1, 2.0
	for i, candidate := range candidates {
		if result := s.play(ctx, candidate.start(), true); result.Met && result.MeanBandwidth < least {
			best, least = i, result.MeanBandwidth
		}
	}
	if best < 0 {
		most := -1.0
		for i, candidate := range candidates {
			if within := s.play(ctx, candidate.start(), false).WithinTarget; within > most {
				best, most = i, within
			}
		}
	}
	return entry{"best in hindsight: " + candidates[best].setting, candidates[best].start}
}
