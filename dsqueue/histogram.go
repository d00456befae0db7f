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
	rounded := min(max(math.Round(latency), 1), 1<<62)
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
	total := 0
	for _, size := range h.sizes {
		total += size
	}
	observed := &observedLatency{average: nanoseconds(h.sum / float64(total))}
	seen, shares := 0, make([]float64, h.batch+1)
	weights := make([]float64, len(shares))
	for i := range weights {
		weights[i] = float64(h.sizes[i]*len(shares)) / float64(total)
	}
	for _, octave := range h.octaves {
		for i := 0; octave != nil && i < len(octave); i++ {
			if octave[i].value == 0 {
				continue
			}
			for batch := range shares {
				seen += int(octave[i].counts[batch])
				shares[batch] += float64(octave[i].counts[batch]) / float64(h.sizes[batch])
			}
			// A share that no batch disputes is still unsure by a few requests.
			err := 2 / float64(max(total, 2))
			if len(shares) > 1 {
				err = max(err, 2*stat.StdDev(shares, weights)/math.Sqrt(float64(len(shares))))
			}
			observed.values = append(observed.values, octave[i].value)
			observed.upTo = append(observed.upTo, estimate{float64(seen) / float64(total), err})
		}
	}
	return observed
}

type observedLatency struct {
	values  []time.Duration // rising
	upTo    []estimate
	average time.Duration
}

func (o *observedLatency) cdf(t time.Duration) estimate {
	count := sort.Search(len(o.values), func(i int) bool { return o.values[i] > t })
	if count == 0 {
		return estimate{0, o.upTo[0].err}
	}
	return o.upTo[count-1]
}

func (o *observedLatency) quantile(p float64) time.Duration {
	return o.values[sort.Search(len(o.values)-1, func(i int) bool { return o.upTo[i].value >= p })]
}

func (o *observedLatency) mean() time.Duration { return o.average }
