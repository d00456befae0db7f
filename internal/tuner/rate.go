package tuner

import (
	"math"
	"time"
)

const (
	// historyLength is how many busy intervals the estimates remember. Idle ones age nothing.
	historyLength = 240
	// jumpDeviations is the forecast error that counts as a jump in load.
	jumpDeviations = 4
	// idleFloor is the share of the usual rate that stays planned for when the load goes away.
	idleFloor = 0.1
	// evidenceScale is the number of independent observations that cuts doubt by a factor of e.
	evidenceScale = 20
)

// surprise is the forecast error of an interval, or of a run of jumps, in squared requests.
type surprise struct {
	requests, seconds float64
	over, under       float64
}

// rateEstimator forecasts the arrival rate, and learns how wrong its forecasts are.
type rateEstimator struct {
	forecaster forecaster
	history    []surprise
	jumping    bool

	rate, trend, usualRate float64
	// dispersion is the variance of an interval's count about its forecast, over the count: one
	// for Poisson arrivals at a known rate. Steps to a new level do not count.
	dispersion float64
	// recurringLevel is the highest rate that the load has stepped up to more than once. A step
	// cannot be seen coming and makes many requests late, so that rate stays planned for.
	recurringLevel float64
	// doubt falls from one to zero as the history comes to hold enough to judge burstiness by.
	doubt float64
}

func newRateEstimator() rateEstimator {
	return rateEstimator{forecaster: newForecaster(), dispersion: 1, doubt: 1}
}

// observe takes an interval's completions. While saturated they say only that the load jumped.
func (e *rateEstimator) observe(requests float64, span time.Duration, saturated bool) {
	seconds := span.Seconds()
	// Anscombe's transform gives Poisson counts the same variance at every level.
	standardise := func(forecast float64) float64 {
		return 2 * (math.Sqrt(requests+0.375) - math.Sqrt(forecast*seconds+0.375)) / math.Sqrt(e.dispersion)
	}
	first := e.forecaster.intervals == 0
	jump := first || saturated || math.Abs(standardise(e.rate)) > jumpDeviations
	entry := surprise{requests: requests, seconds: seconds}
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
		e.forecaster.update(requests/seconds, standardise)
	}
	e.rate, e.trend = e.forecaster.next()
	e.trend /= seconds
}

func (e *rateEstimator) remember(entry surprise, sameEpisode bool) {
	if last := len(e.history) - 1; sameEpisode && last >= 0 && e.history[last].seconds < 4*entry.seconds {
		e.history[last] = e.history[last].plus(entry)
	} else {
		e.history = appendBounded(e.history, entry, historyLength)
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
	e.dispersion = dispersion(total.over - errors.first + min(errors.first, 2*errors.second))
	e.doubt = math.Exp(-total.requests / dispersion(total.over) / evidenceScale)
}

// stepAt tells a step to a new level from a burst: a step is a jump that calm intervals follow.
func (e *rateEstimator) stepAt(i int) (level float64, isStep bool) {
	const calmIntervals, calmShare = 4, 0.05
	jump := e.history[i]
	if i+calmIntervals >= len(e.history) || jump.over+jump.under < jumpDeviations*jumpDeviations*jump.requests {
		return 0, false
	}
	var after surprise
	for _, next := range e.history[i+1 : i+1+calmIntervals] {
		after = after.plus(next)
	}
	return after.requests / after.seconds, after.over+after.under < calmShare*(jump.over+jump.under)
}

// topTwo keeps the two largest values that it was given.
type topTwo struct{ first, second float64 }

func (t *topTwo) add(value float64) {
	t.first, t.second = max(t.first, value), max(t.second, min(t.first, value))
}

func (s surprise) plus(other surprise) surprise {
	return surprise{s.requests + other.requests, s.seconds + other.seconds, s.over + other.over, s.under + other.under}
}

// plannedRate is the steady rate that makes as many requests late as the uncertain real one will.
//
// The next interval's rate r is taken as gamma distributed, with the forecast as its mean and the
// variance that past errors show beyond Poisson noise. Near the planned rate R the late share
// grows as (r/R)^steepness, so R is the power mean of r, weighted by requests. The late share
// cannot pass one, so R need not pass the quantile that leaves half the allowed share beyond it.
func (e *rateEstimator) plannedRate(interval time.Duration, steepness, allowedLate float64) float64 {
	scale := max(e.dispersion-1, 1/max(1, e.forecaster.intervals), 0.05) / interval.Seconds()
	shape := max(e.rate, idleFloor*e.usualRate)/scale + 1

	logUpper, _ := math.Lgamma(shape + steepness)
	logLower, _ := math.Lgamma(shape)
	powerMean := math.Exp((logUpper - logLower) / steepness)

	z := math.Sqrt2 * math.Erfinv(1-allowedLate)
	quantile := shape * math.Pow(1-1/(9*shape)+z/(3*math.Sqrt(shape)), 3) // Wilson and Hilferty

	// The damper's lag on a moving load is margin too, and must not be paid for twice.
	return max(scale*min(powerMean, quantile)/damperMargin, scale*shape, e.recurringLevel)
}

// burstiness carries the dispersion of an interval's count down to the time scale of a latency
// target. A rate that only drifts would scale with the first power of the window, and plannedRate
// covers that part. Self-similar traffic scales with a lower power, and the difference is bursts.
func (e *rateEstimator) burstiness(interval, target time.Duration) float64 {
	const selfSimilarPower = 0.9
	window := min(1, float64(target)/float64(interval))
	return 1 + (e.dispersion-1)*(math.Pow(window, selfSimilarPower)-window)
}

// appendBounded appends item, dropping the oldest if that would pass limit.
func appendBounded[T any](items []T, item T, limit int) []T {
	if len(items) == limit {
		items = items[:copy(items, items[1:])]
	}
	return append(items, item)
}
