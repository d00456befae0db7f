package measure

import (
	"fmt"
	"math"
	"slices"
	"sort"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/units"
)

// bucketFacts is the evidence about a service's own histogram.
type bucketFacts struct {
	metric string
	unit   unit
	// seconds is the sum of the latencies, or zero if the page has none.
	seconds float64
	flaw    bucketFlaw
}

type bucketFlaw int

const (
	noFlaw bucketFlaw = iota
	noBuckets
	noSharedBounds
	notCumulative
)

// latencyJudge judges the last few reads together, so that a verdict does not turn on one request.
type latencyJudge struct {
	objectives []dsqueue.Objective
	recent     Histogram
	seconds    float64
	// overflowed stays true, so that samples keep the same bounds and can be added up.
	overflowed bool
}

func (j *latencyJudge) weigh(sample Sample, facts bucketFacts) Sample {
	const kept = 0.7
	if !slices.Equal(j.recent.Bounds, sample.Latency.Bounds) {
		j.seconds = 0
	}
	j.recent, j.seconds = sample.Latency.Plus(j.recent, kept), facts.seconds+kept*j.seconds
	if cause, fix := j.fault(facts); cause != "" {
		sample.Latency = Histogram{}
		sample.Doubts = append(sample.Doubts, Doubt{Figure: LatencyFigure, Cause: cause, Fix: fix})
		return sample
	}
	if len(sample.Latency.Bounds) == 0 {
		return sample
	}
	if j.overflowed = j.overflowed || sample.Latency.overflow() > 0 && facts.seconds > 0; j.overflowed {
		sample.Latency = sample.Latency.extended(facts.seconds)
	}
	if slices.ContainsFunc(j.objectives, j.pastTheTop) {
		sample.Notes = append(sample.Notes, fmt.Sprintf("the buckets of %s end at %s, so longer latencies are estimated from its sum",
			facts.metric, units.Duration(j.recent.top())))
	}
	for _, objective := range j.objectives {
		// Far below the target, how far does not matter.
		if low, high, wide := j.bucketOf(objective); wide && high > objective.Latency/4 {
			sample.Notes = append(sample.Notes, fmt.Sprintf("the buckets of %s show only that p%g is between %s and %s",
				facts.metric, objective.Percentile, units.Duration(low), units.Duration(high)))
		}
	}
	return sample
}

func (j *latencyJudge) fault(facts bucketFacts) (cause, fix string) {
	switch facts.flaw {
	case noFlaw:
	case noBuckets:
		return facts.metric + " has no buckets: it is a summary, or a native histogram that is not served as a protocol buffer",
			"give it buckets around the target, or name it as a counter"
	case noSharedBounds:
		return "the series of " + facts.metric + " have no bucket bounds in common", "give them the same buckets, or choose some with match"
	case notCumulative:
		return "the bucket counts of " + facts.metric + " fall from one bound to the next", "make each bucket count all requests up to its bound, or name it as a counter"
	}
	if len(j.recent.Bounds) == 0 {
		return "", ""
	}
	if j.unlikelyUnit(facts.unit) {
		return fmt.Sprintf("the bounds of %s run from %s to %s if its unit is %s, which is unlikely", facts.metric,
			units.Duration(j.recent.Bounds[0]), units.Duration(j.recent.top()), units.Duration(facts.unit.size)), "set unit in its source, such as unit: ms"
	}
	// The counts and the sum are not read at one instant, so a few requests prove nothing.
	const enough, tolerance = 10, 2
	least, most := j.recent.sumRange()
	if j.recent.Total >= enough && j.seconds > 0 && (j.seconds < least/tolerance || j.recent.overflow() == 0 && j.seconds > most*tolerance) {
		return "the buckets of " + facts.metric + " disagree with its sum", "record both in one unit, or name it as a counter"
	}
	for _, objective := range j.objectives {
		if cause := j.blindSpot(objective); cause != "" {
			return "the buckets of " + facts.metric + cause, "add a bucket at " + units.Duration(objective.Latency) + " and some around it, or set unit if they are in another"
		}
	}
	return "", ""
}

// unlikelyUnit finds bounds that nobody would choose for requests. A unit that is only assumed
// needs less against it, and one from the settings is believed.
func (j *latencyJudge) unlikelyUnit(u unit) bool {
	first, top := j.recent.Bounds[0], j.recent.top()
	slowService := slices.ContainsFunc(j.objectives, func(o dsqueue.Objective) bool { return o.Latency >= 10*time.Second })
	coarse, long := first >= 500*time.Millisecond && !slowService, top >= 1000*time.Second && !slowService
	switch u.origin {
	case assumed:
		return coarse && first >= time.Second || !slowService && top >= 100*time.Second && (coarse || j.recent.Quantile(0.5) >= time.Second)
	case named:
		// The client libraries' default bounds, which are for seconds, under a name that says otherwise.
		defaults := u.size < time.Second && first == u.size/200 && top == 10*u.size
		return coarse && long || defaults || top < 100*time.Microsecond
	default:
		return false
	}
}

func (j *latencyJudge) pastTheTop(objective dsqueue.Objective) bool {
	return j.recent.overflow() > (1-objective.Percentile/100)*j.recent.Total
}

// blindSpot says how the buckets fail to show on which side of its target a percentile is.
func (j *latencyJudge) blindSpot(objective dsqueue.Objective) string {
	h, target := j.recent, objective.Latency
	if h.Total >= 1 && j.pastTheTop(objective) {
		// The sum can show that the slow requests are late, but never that they are in time.
		if _, most := h.sumRange(); j.seconds == 0 || h.top() < target && (j.seconds-most)/h.overflow() <= target.Seconds() {
			return " end at " + units.Duration(h.top()) + ", and too many requests take longer"
		}
	}
	if low, high, wide := j.bucketOf(objective); wide && low < target && target < high {
		return fmt.Sprintf(" have no bound between %s and %s, so they cannot show whether requests are in time", units.Duration(low), units.Duration(high))
	}
	return ""
}

// bucketOf returns the bucket in which a percentile lies, and whether that is too wide to interpolate.
func (j *latencyJudge) bucketOf(objective dsqueue.Objective) (low, high time.Duration, wide bool) {
	h := j.recent
	upper := sort.SearchFloat64s(h.Within, objective.Percentile/100*h.Total)
	if h.Total < 1 || upper == len(h.Bounds) {
		return 0, 0, false
	}
	if high = h.Bounds[upper]; upper > 0 {
		low = h.Bounds[upper-1]
	}
	return low, high, float64(high) > widestUsefulBucket*float64(low)
}

func (h Histogram) top() time.Duration { return h.Bounds[len(h.Bounds)-1] }

// overflow is how many latencies were past the last bound, rounding errors aside.
func (h Histogram) overflow() float64 {
	if past := h.Total - h.Within[len(h.Within)-1]; past > 1e-3 {
		return past
	}
	return 0
}

// sumRange returns, in seconds, the least that all latencies add up to, and the most that those
// within the bounds do.
func (h Histogram) sumRange() (least, most float64) {
	var lower, below float64
	for i, bound := range h.Bounds {
		count := h.Within[i] - below
		least, most = least+count*lower, most+count*bound.Seconds()
		lower, below = bound.Seconds(), h.Within[i]
	}
	return least + h.overflow()*lower, most
}

// MostInAll returns, in seconds, the most that the latencies add up to. It reports false if some
// are past the last bound.
func (h Histogram) MostInAll() (seconds float64, bounded bool) {
	if len(h.Bounds) == 0 {
		return 0, false
	}
	_, most := h.sumRange()
	return most, h.overflow() == 0
}

// extended adds bounds past the last, and puts the latencies there at the least mean that their
// sum allows. Without it, every percentile past the last bound would be shown as that bound.
func (h Histogram) extended(seconds float64) Histogram {
	const step, mostSteps = 1.25, 64
	_, most := h.sumRange()
	mean, inside := (seconds-most)/math.Max(h.overflow(), 1), h.Within[len(h.Within)-1]
	longer := Histogram{Bounds: slices.Clone(h.Bounds), Within: slices.Clone(h.Within), Total: h.Total}
	for bound := h.top(); bound < time.Hour && len(longer.Bounds) < len(h.Bounds)+mostSteps; {
		bound = time.Duration(math.Ceil(float64(bound) * step))
		if bound.Seconds() >= mean {
			inside = h.Total
		}
		longer.Bounds, longer.Within = append(longer.Bounds, bound), append(longer.Within, inside)
	}
	return longer
}
