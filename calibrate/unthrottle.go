package calibrate

import (
	"math"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
)

// A hypervisor's CPU time is too coarse for single requests. But a request that is alone in a
// deferrable server runs whenever there is budget, so its CPU time follows from when it came and
// went, given when the periods begin. That phase is not published. It shows in the replies, since
// none can be sent while the budget is spent.

const (
	// windowSize is how many requests share one phase. Our clock drifts against the scheduler's.
	windowSize = 400
	phaseSteps = 200
)

// window is a run of requests under one limit.
type window struct {
	limit  dsqueue.Server
	visits []visit
	phase  time.Duration
}

func splitIntoWindows(stages []stage) []window {
	var runs []window
	for _, s := range stages {
		if len(runs) == 0 || runs[len(runs)-1].limit != s.limit {
			runs = append(runs, window{limit: s.limit})
		}
		last := &runs[len(runs)-1]
		last.visits = append(last.visits, s.requests...)
	}
	var windows []window
	for _, run := range runs {
		total := len(run.visits)
		for i, count := 0, (total+windowSize-1)/windowSize; i < count; i++ {
			windows = append(windows, window{limit: run.limit, visits: run.visits[i*total/count : (i+1)*total/count]})
		}
	}
	return windows
}

// replay appends each request's CPU time to times, taking delay as the part of latency spent
// outside the service. It also counts the replies that came when there was no budget to send them.
func (w window) replay(times []time.Duration, delay time.Duration) (_ []time.Duration, impossible int) {
	budget, period := w.limit.Budget, w.limit.Period
	tolerance := budget/20 + 50*time.Microsecond
	current, left := time.Duration(-1), budget
	for _, v := range w.visits {
		start := v.written + period - w.phase
		end := start + max(v.latency()-delay, 0)
		first, last := start/period, end/period
		if first != current {
			left = budget
		}
		var used time.Duration
		if last > first {
			used = min(left, period-start%period) + time.Duration(int64(last-first-1)*int64(budget))
			start, left = end-end%period, budget
		}
		if end-start > left+tolerance {
			impossible++
		}
		final := min(end-start, left)
		current, left = last, left-final
		times = append(times, max(used+final, 1))
	}
	return times, impossible
}

// findPhase takes the phase that leaves the fewest replies impossible. Among equals it takes the one
// that makes the requests most alike, since a wrong phase adds noise.
func (w *window) findPhase(delay time.Duration) {
	if w.limit == wholeCPU {
		return
	}
	trial, fewest, least := *w, math.MaxInt, math.Inf(1)
	var times []time.Duration
	for step := range phaseSteps {
		trial.phase = w.limit.Period * time.Duration(step) / phaseSteps
		var impossible int
		if times, impossible = trial.replay(times[:0], delay); impossible > fewest {
			continue
		}
		if _, variance := meanAndVariance(times); impossible < fewest || variance < least {
			w.phase, fewest, least = trial.phase, impossible, variance
		}
	}
}

// unthrottle returns each request's CPU time.
func unthrottle(windows []window, delay time.Duration) []time.Duration {
	for i := range windows {
		windows[i].findPhase(delay)
	}
	return replayAll(windows, delay)
}

func replayAll(windows []window, delay time.Duration) (times []time.Duration) {
	for _, w := range windows {
		times, _ = w.replay(times, delay)
	}
	return times
}

// delayFor returns the delay, up to longest, with which the requests' CPU times have the given mean.
func delayFor(windows []window, mean float64, longest time.Duration) time.Duration {
	low, high := time.Duration(0), longest
	for high-low > time.Microsecond {
		middle := (low + high) / 2
		if got, _ := meanAndVariance(replayAll(windows, middle)); got > mean {
			low = middle
		} else {
			high = middle
		}
	}
	return low
}
