package overflow

import (
	"errors"
	"fmt"
)

// ErrUnattainable means that no threshold keeps both classes within their limits.
var ErrUnattainable = errors.New("no threshold meets the limits")

// Limits bounds the share of each class that may be turned away, blocked or rejected. A limit of 1
// leaves its class free.
type Limits struct{ New, Overflow float64 }

// BestThreshold returns the steady state under the highest threshold that keeps overflow tasks
// within their limit, which is the kindest to new jobs. It ignores the system's own Threshold, and
// returns ErrUnattainable if either class is still over its limit.
//
// A higher threshold moves loss from new jobs to overflow tasks, so it searches by halves.
func (s System) BestThreshold(limits Limits) (Result, error) {
	if !(min(limits.New, limits.Overflow) > 0 && max(limits.New, limits.Overflow) <= 1) {
		return Result{}, fmt.Errorf("limits on loss must be above 0 and at most 1, not %v and %v", limits.New, limits.Overflow)
	}
	s.Threshold = 0
	best, err := s.Solve()
	if err != nil {
		return Result{}, err
	}
	if best.Overflow.Loss() > limits.Overflow {
		return Result{}, fmt.Errorf("%w: even with full priority %.4g of overflow tasks are lost, above the limit of %v",
			ErrUnattainable, best.Overflow.Loss(), limits.Overflow)
	}
	for tooHigh := s.QueueSize + 1; tooHigh-best.Threshold > 1; {
		s.Threshold = (best.Threshold + tooHigh) / 2
		result, err := s.Solve()
		switch {
		case err != nil:
			return Result{}, err
		case result.Overflow.Loss() <= limits.Overflow:
			best = result
		default:
			tooHigh = s.Threshold
		}
	}
	if best.New.Loss() > limits.New {
		return Result{}, fmt.Errorf("%w: at %d, the highest that overflow tasks allow, %.4g of new jobs are lost, above the limit of %v",
			ErrUnattainable, best.Threshold, best.New.Loss(), limits.New)
	}
	return best, nil
}
