package estimate

import (
	"math"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/rtdstune/rtdstune/internal/control/spec"
)

// Glance is a short stretch of a service's CPU time.
type Glance struct {
	// Period is that of its budget.
	Span, Period time.Duration
	// Use is the CPUs that it used, and Budget the most that it could count on.
	Use, Budget float64
	// Reach is the most that it could have had, with extratime or without a cap.
	Reach float64
}

// Plus returns the glance that covers this one and the next.
func (g Glance) Plus(next Glance) Glance {
	share := float64(next.Span) / float64(g.Span+next.Span)
	mean := func(a, b float64) float64 { return a + share*(b-a) }
	return Glance{g.Span + next.Span, next.Period, mean(g.Use, next.Use), mean(g.Budget, next.Budget), mean(g.Reach, next.Reach)}
}

// glances sums up the glances of one interval.
type glances struct {
	// seconds is the time that they cover. The next three are integrals over it.
	seconds, use, budget, reach float64
	// pairs counts neighbouring windows, squares sums their squared differences in use, and windows their lengths.
	pairs, squares, windows float64
	// level is the use of the last moments, and peak the highest that it has been.
	level, peak float64
	// A window is as many glances as it takes to hold a period and a whole request. Open is the one under way.
	last, open, closed Glance
	stretch            stretch
}

func (g *glances) add(glance Glance, demand, levelMemory time.Duration) {
	span := glance.Span.Seconds()
	g.level += min(1, span/levelMemory.Seconds()) * (glance.Use - g.level)
	g.peak = max(g.peak, g.level)
	g.seconds, g.use, g.budget, g.reach = g.seconds+span, g.use+span*glance.Use, g.budget+span*glance.Budget, g.reach+span*glance.Reach
	g.last, g.open = glance, g.open.Plus(glance)
	if g.open.Span+glance.Span/2 < max(glance.Period, time.Duration(2*float64(demand)/glance.Reach)) {
		return
	}
	// Differences leave out any drift in the rate.
	if g.closed.Span > 0 {
		difference := g.open.Use - g.closed.Use
		g.pairs, g.squares, g.windows = g.pairs+1, g.squares+difference*difference, g.windows+g.open.Span.Seconds()
	}
	g.stretch.add(g.open)
	g.closed, g.open = g.open, Glance{}
}

// next begins another interval.
func (g *glances) next() {
	*g = glances{level: g.level, last: g.last, open: g.open, closed: g.closed, stretch: stretch{work: g.stretch.work}}
}

// batch is as many intervals as it takes to judge the grain by.
type batch struct {
	glances
	requests, residual float64
}

// grainEstimator finds the size of the lumps in which work arrives. For requests of mean m with a
// squared coefficient of variation c², whose count has the index of dispersion I, the work in a
// window has a variance of m(I + c²) times its mean. That factor is the grain.
type grainEstimator struct {
	params *spec.Params
	// These are fading sums over batches of the grain in requests, weighted by the work.
	weight, weightSquared, sum, sumOfSquares float64
	// residual is the fading sum of squared CPU times that requests do not explain, in requests, and
	// requests that of their count. Their ratio is c² alone.
	residual, requests float64
	// reach is that of the latest batch, and pending the next one.
	reach   float64
	pending batch
}

// observe takes an interval with this many requests of this demand, in seconds, and the CPU time
// that they do not explain.
func (e *grainEstimator) observe(g glances, requests, demand, unexplained float64) {
	p := &e.pending
	p.seconds, p.use, p.reach = p.seconds+g.seconds, p.use+g.use, p.reach+g.reach
	p.pairs, p.squares, p.windows = p.pairs+g.pairs, p.squares+g.squares, p.windows+g.windows
	p.requests, p.residual = p.requests+requests, p.residual+unexplained*unexplained/(demand*demand)
	// A few requests that happen to come together would pass for a burst.
	if p.pairs < 2 || p.use == 0 || p.requests < e.params.Demand.LeastRequests {
		return
	}
	use, span := p.use/p.seconds, p.windows/p.pairs
	e.reach = p.reach / p.seconds
	e.add(unthrottle(p.squares/p.pairs*span/use, use, e.reach, span, g.last.Period.Seconds(), demand)/demand, p.use, p.residual, p.requests)
	*p = batch{}
}

func (e *grainEstimator) add(grain, weight, residual, requests float64) {
	keep := 1 - e.params.Gain(e.params.Grain.Memory)
	e.weight, e.weightSquared = keep*e.weight+weight, keep*keep*e.weightSquared+weight*weight
	e.sum, e.sumOfSquares = keep*e.sum+weight*grain, keep*e.sumOfSquares+weight*grain*grain
	e.residual, e.requests = keep*e.residual+residual, keep*e.requests+requests
}

// unthrottle returns the grain that, behind a budget of reach, makes neighbouring glances differ as
// they did: by a variance of seen times the mean work in one.
func unthrottle(seen, use, reach, span, period, demand float64) float64 {
	// The variance of a difference is 4V(t) − V(2t), where V is that of the work done in a window.
	shown := func(grain float64) float64 {
		// Work is held up by the queue, and a lump that comes alone by as much as it exceeds a budget.
		x := (reach - use) * (reach - use) * span / (use*grain + (reach-use)*max(0, grain-reach*period))
		return grain * (4*passed(x) - 2*passed(2*x))
	}
	low, high := demand/4, 64*demand
	for range 12 {
		if middle := math.Sqrt(low * high); shown(middle) < seen {
			low = middle
		} else {
			high = middle
		}
	}
	return math.Sqrt(low * high)
}

// passed is the part of the variance of arriving work that is left in the work done, over a window
// of x relaxation times. It is exact for reflected Brownian motion (Whitt and You, "Heavy-traffic
// limit of the GI/GI/1 stationary departure process and its variance function").
func passed(x float64) float64 {
	root := math.Sqrt(x)
	correlation := 2*(1-2*x-x*x)*distuv.UnitNormal.Survival(root) + 2*root*distuv.UnitNormal.Prob(root)*(1+x)
	return 1 - (1-correlation)/(2*x)
}

// split returns the squared coefficient of variation of a request's demand, and the burstiness of
// the arrivals. Given is the former if a profile has it, and else negative.
func (e *grainEstimator) split(given float64) (spread, burstiness float64) {
	if e.weight == 0 {
		return max(0, given), 1
	}
	p := e.params.Grain
	grain, samples := e.sum/e.weight, e.weight*e.weight/e.weightSquared
	// A few intervals may agree by chance, so they are taken to vary at least as much as is usual.
	variance := (max(0, e.sumOfSquares/e.weight-grain*grain)*samples + p.UsualError*p.UsualError*grain*grain) / samples
	standardError := math.Sqrt(variance / samples)

	if spread = given; given < 0 {
		// Throttling hides a part of a long request from the glances, so they only bound the spread.
		// The counters show it without bias, but need many intervals.
		spread = (p.MostHidden - min(1, e.reach)) * (grain + standardError - p.EvenGrain)
		if freedom := samples - 1; freedom >= 0.5 {
			spread = min(spread, e.residual/e.requests*samples/distuv.ChiSquared{K: freedom}.Quantile(p.Risk))
		} else if grain < 1+p.Chance+standardError {
			spread = 0
		}
		if spread < p.LeastSpread {
			spread = 0
		}
	}
	// Batches of uneven size make the grain vary, and that is no reason to doubt that there are any.
	errorWithout := min(standardError, p.WorstError*(1+spread)/math.Sqrt(samples))
	if excess := grain - 1 - spread; excess > p.Chance*(1+spread)+2*errorWithout {
		return spread, 1 + p.BatchMargin*excess + standardError
	}
	return spread, 1
}
