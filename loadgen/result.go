package loadgen

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/units"
)

// Sample is what became of one request. Its times count from the start of the run.
type Sample struct {
	Due time.Duration
	// Issued is when the generator got to the request, and Written when it had a connection for it.
	// Written equals Done for a request that never had one.
	Issued, Written time.Duration
	Done            time.Duration
	// Name is the HTTP method or the command. It is empty if the request was never written.
	Name  string
	Cause Cause
}

// Latency returns the time from when the request was due until it ended, well or not.
func (s Sample) Latency() time.Duration { return s.Done - s.Due }

// Result is the outcome of a run. Sent is always Completed plus Failed.
type Result struct {
	Start time.Time
	// Played is how much of the schedule was played. Elapsed adds the wait for the last replies.
	Played, Elapsed         time.Duration
	Interrupted             bool
	Sent, Completed, Failed int64
	Failures                []Failure
	// Latency holds every request, in nanoseconds. One that failed counts as taking the whole timeout.
	Latency *hdrhistogram.Histogram
	// SendLag holds how late the generator itself was with each request, in nanoseconds.
	SendLag *hdrhistogram.Histogram
	// Connections is the most that were open at once. HeldBack counts the requests that had to wait
	// in the generator because no more were allowed.
	Connections int
	HeldBack    int64
	Objectives  []Attainment
	// Redirected counts the replies that were HTTP redirects, which are not followed. FirstRedirect
	// says where the first one led.
	Redirected    int64
	FirstRedirect string
}

// Failure sums up the requests that failed for one cause.
type Failure struct {
	Cause Cause
	Count int64
	// First is when the first of them was due, and Message what went wrong with it.
	First   time.Duration
	Message string
}

// Attainment is how a run did against an objective. It is counted exactly, not from the histogram.
type Attainment struct {
	Objective dsqueue.Objective
	// InTime counts the requests that succeeded within the objective's latency.
	InTime int64
	Met    bool
}

// Warnings returns the reasons not to take the latencies at face value.
func (r Result) Warnings() []string {
	var warnings []string
	for _, percentile := range []float64{50, 99} {
		lag, latency := r.SendLag.ValueAtPercentile(percentile), r.Latency.ValueAtPercentile(percentile)
		// Lag that keeps growing ends in timeouts, beside which it would look small.
		if lag > int64(time.Millisecond) && (lag > latency/10 || lag > int64(time.Second)) {
			warnings = append(warnings, fmt.Sprintf("the generator was a bottleneck: at p%g its own send lag is %s, of a latency of %s; give it a free CPU or lower the rate",
				percentile, units.Duration(time.Duration(lag)), units.Duration(time.Duration(latency))))
			break
		}
	}
	if r.HeldBack > 0 {
		warnings = append(warnings, fmt.Sprintf("%d requests waited in the generator because every connection allowed was busy; their latency includes that wait", r.HeldBack))
	}
	if r.Redirected > 0 {
		warnings = append(warnings, fmt.Sprintf("%d of %d replies were redirects, the first %s; they are not followed, so give that URL to measure the page itself",
			r.Redirected, r.Sent, r.FirstRedirect))
	}
	return warnings
}

// tally builds a Result from requests that end on many goroutines.
type tally struct {
	options Options
	mu      sync.Mutex
	result  Result
}

func newTally(options Options) *tally {
	newHistogram := func() *hdrhistogram.Histogram { return hdrhistogram.New(1, int64(maxTimeout), 3) }
	t := &tally{options: options, result: Result{Latency: newHistogram(), SendLag: newHistogram()}}
	for _, objective := range options.Objectives {
		t.result.Objectives = append(t.result.Objectives, Attainment{Objective: objective})
	}
	return t
}

// record counts a request. It calls message only for the first failure of each cause.
func (t *tally) record(sample Sample, message func() string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	result, latency := &t.result, sample.Latency()
	result.Sent++
	if sample.Cause == "" {
		result.Completed++
		for i, attainment := range result.Objectives {
			if latency <= attainment.Objective.Latency {
				result.Objectives[i].InTime++
			}
		}
	} else {
		result.Failed++
		latency = t.options.Timeout
		i := slices.IndexFunc(result.Failures, func(f Failure) bool { return f.Cause == sample.Cause })
		if i < 0 {
			i = len(result.Failures)
			result.Failures = append(result.Failures, Failure{Cause: sample.Cause, First: sample.Due, Message: message()})
		}
		result.Failures[i].Count++
	}
	// Both values are within the histograms' range, so recording cannot fail.
	_ = result.Latency.RecordValue(int64(min(latency, maxTimeout)))
	_ = result.SendLag.RecordValue(int64(min(sample.Issued-sample.Due, maxTimeout)))
	if t.options.OnDone != nil {
		t.options.OnDone(sample)
	}
}

func (t *tally) recordRedirect(message func() string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.result.Redirected++; t.result.Redirected == 1 {
		t.result.FirstRedirect = message()
	}
}

// total returns the result once no request is outstanding.
func (t *tally) total() Result {
	const rounding = 1 - 1e-12
	for i, attainment := range t.result.Objectives {
		needed := rounding * attainment.Objective.Percentile / 100 * float64(t.result.Sent)
		t.result.Objectives[i].Met = t.result.Sent > 0 && float64(attainment.InTime) >= needed
	}
	return t.result
}
