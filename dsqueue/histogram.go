package dsqueue

import (
	"math"
	"sort"
	"time"

	"gonum.org/v1/gonum/stat"
)

const (
	// bucketBits gives 2048 buckets an octave, which keeps latencies to 0.05%.
	bucketBits = 11
	// batches is the number of parts of a run whose spread gives the sampling error.
	batches = 20
)

// histogram records a run's latencies in memory that does not grow with its length.
type histogram struct {
	octaves   [64]*[1 << bucketBits]bucket
	sizes     [batches]int
	batch     int
	batchSize int
	sum       float64
}

type bucket struct {
	// value is the majority among the bucket's latencies, if there is one, so that a latency shared
	// by many requests is kept exactly.
	value  time.Duration
	lead   uint32
	counts [batches]uint32
}

// newHistogram expects the given number of requests. If there are enough runs of the given length,
// batches hold whole ones, so that a trace's own ups and downs do not count as sampling error.
func newHistogram(requests, run int) *histogram {
	if requests == run {
		run = 1
	}
	return &histogram{batchSize: (requests/run + batches - 1) / batches * run}
}

func (h *histogram) add(latency float64) {
	rounded := smaller(larger(math.Floor(latency+0.5), 1), 1<<62)
	bits := math.Float64bits(rounded)
	octave := &h.octaves[bits>>52-1023]
	if *octave == nil {
		*octave = new([1 << bucketBits]bucket)
	}
	b := &(*octave)[bits>>(52-bucketBits)%(1<<bucketBits)]
	if value := time.Duration(rounded); b.lead == 0 || b.value == value {
		b.value, b.lead = value, b.lead+1
	} else {
		b.lead--
	}
	if h.sizes[h.batch] == h.batchSize {
		h.batch++
	}
	h.sizes[h.batch]++
	b.counts[h.batch]++
	h.sum += latency
}

func (h *histogram) finish() *observedLatency {
	total := 0.0
	for _, size := range h.sizes {
		total += float64(size)
	}
	observed := &observedLatency{average: nanoseconds(h.sum / total)}
	seen, shares := 0.0, make([]float64, h.batch+1)
	weights := make([]float64, len(shares))
	for i := range weights {
		weights[i] = float64(h.sizes[i]*len(shares)) / total
	}
	for power, octave := range h.octaves {
		for i := 0; octave != nil && i < len(octave); i++ {
			if octave[i].value == 0 {
				continue
			}
			count := 0.0
			for batch := range shares {
				count += float64(octave[i].counts[batch])
				shares[batch] += float64(octave[i].counts[batch]) / float64(h.sizes[batch])
			}
			// A share that no batch disputes is still unsure by a few requests.
			err := 2 / max(total, 2)
			if len(shares) > 1 {
				err = max(err, twoStandardErrors(shares, weights))
			}
			width := math.Ldexp(1, power-bucketBits)
			for _, k := range octave[i].knots(math.Ldexp(1, power)+float64(i)*width, width, count) {
				observed.knots = append(observed.knots, knot{k.at, estimate{(seen + k.value) / total, err}})
			}
			seen += count
		}
	}
	return observed
}

// twoStandardErrors is for the mean of the values.
func twoStandardErrors(values, weights []float64) float64 {
	// Rounding can leave the variance of equal values just below zero.
	return 2 * math.Sqrt(max(stat.Variance(values, weights), 0)/float64(len(values)))
}

// knot is a corner of a CDF that is straight in between. Two at the same time make a step.
type knot struct {
	at float64
	estimate
}

// knots returns the bucket's count up to each time: a step at its majority, and the rest spread evenly.
func (b *bucket) knots(from, width, count float64) []knot {
	at, lead := float64(b.value), float64(b.lead)
	if lead == count {
		return []knot{{at, estimate{}}, {at, estimate{value: count}}}
	}
	step := 0.0
	if lead > 1 {
		step = (count + lead) / 2
	}
	before := (count - step) * (at - from) / width
	return []knot{{from, estimate{}}, {at, estimate{value: before}}, {at, estimate{value: before + step}}, {from + width, estimate{value: count}}}
}

type observedLatency struct {
	knots   []knot
	average time.Duration
}

func (o *observedLatency) cdf(t time.Duration) estimate {
	next := sort.Search(len(o.knots), func(i int) bool { return o.knots[i].at > float64(t) })
	if next == 0 || next == len(o.knots) {
		return o.knots[max(next-1, 0)].estimate
	}
	a, b := o.knots[next-1], o.knots[next]
	return estimate{a.value + (b.value-a.value)*(float64(t)-a.at)/(b.at-a.at), a.err}
}

func (o *observedLatency) quantile(p float64) time.Duration {
	p = min(max(p, math.SmallestNonzeroFloat64), 1)
	next := sort.Search(len(o.knots)-1, func(i int) bool { return o.knots[i].value >= p })
	a, b := o.knots[max(next-1, 0)], o.knots[next]
	if b.value <= a.value {
		return nanoseconds(b.at)
	}
	return nanoseconds(math.Ceil(a.at + (b.at-a.at)*(p-a.value)/(b.value-a.value)))
}

func (o *observedLatency) mean() time.Duration { return o.average }
