package estimate

import (
	"math"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/spec"
)

// usage is requests served and CPU used over some time, all times in seconds.
type usage struct {
	requests, cpu, seconds float64
	// runs counts the unbroken stretches within it. Rounding errors cancel inside one.
	runs float64
}

func (u usage) plus(other usage) usage {
	return usage{u.requests + other.requests, u.cpu + other.cpu, u.seconds + other.seconds, u.runs + other.runs}
}

// demandEstimator fits cpu = demand × requests + idleCPU × time.
type demandEstimator struct {
	params  *spec.Params
	history []usage
	// broken is true if the last interval was not recorded.
	broken  bool
	suspect int

	// demand is in seconds and is zero until known; uncertainty is its standard error.
	demand, uncertainty float64
	idleCPU             float64
	// variation is the deviation of one request's cost over its mean, as far as sums show it.
	variation float64
}

func (e *demandEstimator) known() bool { return e.demand > 0 }

// expected is the CPU time that the fit gives for u.
func (e *demandEstimator) expected(u usage) float64 { return e.demand*u.requests + e.idleCPU*u.seconds }

// observe takes an interval's usage, whose CPU time may be out by rounding. It returns false, and
// learns nothing, if the requests cost so little that the count is more likely to be wrong.
func (e *demandEstimator) observe(u usage, rounding float64) bool {
	if e.known() && u.cpu+e.noise(u, rounding) < e.demand*u.requests/2 {
		// A CPU clock that stands still is never believed.
		if u.cpu > 0 {
			e.suspect++
		}
		if e.suspect <= e.params.Demand.SuspectIntervals || u.cpu == 0 {
			return false
		}
	} else {
		e.suspect = 0
	}
	if e.broken {
		u.runs = 1
	}
	if last := len(e.history) - 1; last > 0 && u.requests+e.history[last].requests+e.history[last-1].requests == 0 {
		// Idle intervals are merged, all but the newest, so that they do not push out the busy ones.
		e.history[last-1] = e.history[last-1].plus(e.history[last])
		e.history = e.history[:last]
	}
	e.history = appendBounded(e.history, u, e.params.Intervals(e.params.Demand.Memory, leastHistory))
	e.forgetBeforeShift(rounding)
	e.fitIdleCPU(rounding)
	e.fitDemand(rounding)
	return true
}

// noise bounds how far u's CPU time may stray from the fit by chance.
func (e *demandEstimator) noise(u usage, rounding float64) float64 {
	const deviations, inFlight = 4, 2
	return rounding*(1+u.runs) + e.demand*(deviations*e.variation*math.Sqrt(u.requests)+inFlight) +
		2*e.uncertainty*u.requests
}

// forgetBeforeShift drops the history before the newest intervals, if those break with it.
func (e *demandEstimator) forgetBeforeShift(rounding float64) {
	if !e.known() {
		return
	}
	all := sum(e.history)
	for length := 1; length <= 16 && length < len(e.history); length *= 2 {
		newest := e.history[len(e.history)-length:]
		recent := sum(newest)
		excess, tolerance := recent.cpu-e.expected(recent), e.noise(recent, rounding)+e.params.Demand.Shift*e.expected(recent)
		// At one rate, idle use looks like demand. A change of rate that shows it up is no shift.
		if all.requests > 0 {
			hidden := min(e.params.Demand.LikelyIdleCPU, all.cpu/all.seconds) * (recent.seconds - recent.requests*all.seconds/all.requests)
			if hidden*excess > 0 {
				tolerance += math.Abs(hidden)
			}
		}
		if math.Abs(excess) > tolerance {
			e.history = slices.Clone(newest)
			if e.idleCPU > recent.cpu/recent.seconds/2 {
				e.idleCPU = 0
			}
			return
		}
	}
}

// fitIdleCPU regresses CPU use on rate, and takes the intercept once the rate has varied enough.
func (e *demandEstimator) fitIdleCPU(rounding float64) {
	const leastPoints, usefulError = 6, 0.01
	if len(e.history) < leastPoints {
		return
	}
	all := sum(e.history)
	meanRate, meanUse := all.requests/all.seconds, all.cpu/all.seconds
	var xx, xy, yy float64
	for _, u := range e.history {
		x, y := u.requests/u.seconds-meanRate, u.cpu/u.seconds-meanUse
		xx, xy, yy = xx+u.seconds*x*x, xy+u.seconds*x*y, yy+u.seconds*y*y
	}
	if xx <= 1e-9*meanRate*meanRate*all.seconds {
		return
	}
	points := float64(len(e.history))
	residual, fromRounding := max(0, yy-xy*xy/xx)/(points-2), rounding*rounding/6*points/all.seconds
	if e.known() {
		// Few points may lie close together by chance, so they are not believed at once.
		e.variation = max(0.25, math.Sqrt(max(0, residual-fromRounding)/meanRate)/e.demand, 3/math.Sqrt(points)-0.25)
	}
	intercept := meanUse - meanRate*xy/xx
	interceptError := math.Sqrt(max(residual, fromRounding) * (1/all.seconds + meanRate*meanRate/xx))
	switch {
	case interceptError > usefulError:
	case intercept > 3*interceptError:
		// Erring low leaves the rest in the demand, which is the safe side.
		e.idleCPU = min(intercept-interceptError, 0.98*meanUse)
	default:
		e.idleCPU = min(e.idleCPU, max(0, intercept+interceptError))
	}
}

// fitDemand averages over the newest intervals, as many as it takes for rounding and chance to be small.
func (e *demandEstimator) fitDemand(rounding float64) {
	precision := e.params.Demand.Precision
	if rounding < time.Millisecond.Seconds() {
		precision = e.params.Demand.ExactPrecision
	}
	var window usage
	var work, workError float64
	for _, u := range slices.Backward(e.history) {
		window = window.plus(u)
		work = max(window.cpu-e.idleCPU*window.seconds, window.cpu/50, rounding/2)
		workError = math.Hypot(rounding*math.Sqrt((1+window.runs)/6), work*e.variation/math.Sqrt(max(1, window.requests)))
		if window.requests >= e.params.Demand.LeastRequests && workError <= precision*work {
			break
		}
	}
	switch {
	case window.requests >= e.params.Demand.LeastRequests && work > 0:
		e.demand, e.uncertainty = work/window.requests, workError/window.requests
	case e.known():
		e.idleCPU = max(0, window.cpu-e.demand*window.requests) / window.seconds
	}
}

func sum(history []usage) (total usage) {
	for _, u := range history {
		total = total.plus(u)
	}
	return total
}
