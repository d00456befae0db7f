package estimate

import (
	"math"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/spec"
)

// surprise is the forecast error of an interval, or of a run of jumps, in squared requests.
type surprise struct {
	requests, seconds float64
	over, under       float64
	// peak is the highest rate of any moment in it, or infinite if that could not be seen.
	peak float64
}

// rateEstimator forecasts the arrival rate, and learns how wrong its forecasts are.
type rateEstimator struct {
	params     *spec.Params
	forecaster forecaster
	history    []surprise
	jumping    bool

	// Arrivals describes these.
	rate, trend, usualRate            float64
	dispersion, recurringLevel, doubt float64
	// explained is the history with its steps taken out and its largest error cut down.
	explained surprise
}

func newRateEstimator() rateEstimator {
	return rateEstimator{forecaster: newForecaster(), dispersion: 1, doubt: 1}
}

// observe takes an interval's completions. While saturated they say only that the load jumped.
func (e *rateEstimator) observe(requests float64, span time.Duration, peak float64, saturated bool) {
	seconds := span.Seconds()
	// Anscombe's transform gives Poisson counts the same variance at every level.
	standardise := func(forecast float64) float64 {
		return 2 * (math.Sqrt(requests+0.375) - math.Sqrt(forecast*seconds+0.375)) / math.Sqrt(e.dispersion)
	}
	first := e.forecaster.intervals == 0
	jump := first || saturated || math.Abs(standardise(e.rate)) > e.params.Rate.JumpDeviations
	entry := surprise{requests: requests, seconds: seconds, peak: peak}
	switch miss := requests - e.rate*seconds; {
	case first:
	case miss > 0:
		entry.over = miss * miss
	default:
		entry.under = miss * miss
	}
	if requests > 0 || entry.under >= 1 {
		e.remember(entry, jump && e.jumping)
	}
	e.jumping = jump

	if jump {
		e.forecaster.restart(requests / seconds)
	} else {
		e.forecaster.update(requests/seconds, standardise, e.params)
	}
	e.rate, e.trend = e.forecaster.next()
	e.trend /= seconds
}

func (e *rateEstimator) remember(entry surprise, sameEpisode bool) {
	if last := len(e.history) - 1; sameEpisode && last >= 0 && e.history[last].seconds < 4*entry.seconds {
		e.history[last] = e.history[last].plus(entry)
	} else {
		e.history = appendBounded(e.history, entry, e.params.Intervals(e.params.Rate.Memory, leastHistory))
	}

	var total surprise
	var errors, levels topTwo
	for i, past := range e.history {
		if level, isStep := e.stepAt(i); isStep {
			if past.over > past.under {
				levels.add(level)
			}
			past.over, past.under = 0, 0
		}
		total = total.plus(past)
		errors.add(past.over)
	}
	// A fall in load is no risk, so falls count only as far as rises bear them out.
	dispersion := func(over float64) float64 {
		return max(1, (over+min(over, total.under))/max(1, total.requests))
	}
	e.usualRate, e.recurringLevel = total.requests/total.seconds, levels.second
	// The largest error is cut down to size, since it may yet prove to have been a step.
	e.explained = total
	e.explained.over += min(errors.first, 2*errors.second) - errors.first
	e.dispersion = dispersion(e.explained.over)
	e.doubt = math.Exp(-total.requests / dispersion(total.over) / e.params.Rate.EvidenceScale)
}

// stepAt tells a step to a new level from a burst: a step is a jump that calm intervals follow.
func (e *rateEstimator) stepAt(i int) (level float64, isStep bool) {
	const calmShare = 1.0 / 80
	calmIntervals, deviations := e.params.Intervals(e.params.Rate.CalmAfterStep, 4), e.params.Rate.JumpDeviations
	jump := e.history[i]
	if i+calmIntervals >= len(e.history) || jump.over+jump.under < deviations*deviations*jump.requests {
		return 0, false
	}
	var after surprise
	for _, next := range e.history[i+1 : i+1+calmIntervals] {
		after = after.plus(next)
	}
	level = after.requests / after.seconds
	// A spike is followed by calm too, but at the level that it left.
	if i > 0 {
		before := e.history[i-1].requests / e.history[i-1].seconds
		if math.Abs(level-before) < math.Abs(jump.requests/jump.seconds-before)/3 {
			return 0, false
		}
	}
	return level, (after.over+after.under)/float64(calmIntervals) < calmShare*(jump.over+jump.under)
}

// topTwo keeps the two largest values that it was given.
type topTwo struct{ first, second float64 }

func (t *topTwo) add(value float64) {
	t.first, t.second = max(t.first, value), max(t.second, min(t.first, value))
}

func (s surprise) plus(other surprise) surprise {
	return surprise{s.requests + other.requests, s.seconds + other.seconds, s.over + other.over, s.under + other.under, max(s.peak, other.peak)}
}

// arrivals is the forecast, for a service with this latency target.
//
// The next interval's rate has the forecast as its mean, and the variance that past errors show
// beyond Poisson noise. A rate that only drifts scales with the first power of the window, and that
// variance covers it. Self-similar traffic scales with a lower power, and the difference is bursts.
func (e *rateEstimator) arrivals(target time.Duration) Arrivals {
	p, interval := e.params.Rate, e.params.Interval
	scale := max(e.dispersion-1, 1/max(1, e.forecaster.intervals), 0.05) / interval.Seconds()
	window := min(1, float64(target)/float64(interval))
	return Arrivals{
		Rate: e.rate, Usual: e.usualRate, Trend: e.trend, Dispersion: e.dispersion, Recurring: e.recurringLevel, Doubt: e.doubt,
		Peak: e.explained.peak, Shape: max(e.rate, p.IdleFloor*e.usualRate)/scale + 1, Scale: scale,
		Burstiness: 1 + (e.dispersion-1)*(math.Pow(window, p.SelfSimilarPower)-window),
	}
}

// leastHistory is the number of intervals that are remembered however long they are.
const leastHistory = 24

// appendBounded appends item, dropping the oldest if that would pass limit.
func appendBounded[T any](items []T, item T, limit int) []T {
	if len(items) >= limit {
		items = items[:copy(items, items[len(items)-limit+1:])]
	}
	return append(items, item)
}
