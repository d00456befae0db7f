package measure

import (
	"math"
	"slices"
	"sort"
	"time"
)

// Histogram counts latencies. Bounds rise, and Within[i] is how many were at most Bounds[i].
type Histogram struct {
	Bounds []time.Duration
	Within []float64
	Total  float64
}

// fineBounds run from 50 µs to a minute in steps of a quarter.
var fineBounds = func() (bounds []time.Duration) {
	for bound := 50 * time.Microsecond; bound < time.Minute; bound += bound / 4 {
		bounds = append(bounds, bound)
	}
	return bounds
}()

// Recorder builds histograms from single latencies. Its zero value is ready.
type Recorder struct{ counts []float64 }

// Record counts one latency.
func (r *Recorder) Record(latency time.Duration) {
	if r.counts == nil {
		r.counts = make([]float64, len(fineBounds)+1)
	}
	bucket, _ := slices.BinarySearch(fineBounds, latency)
	r.counts[bucket]++
}

// Take returns what was recorded since the last Take.
func (r *Recorder) Take() Histogram {
	counts := r.counts
	if counts == nil {
		return Histogram{}
	}
	r.counts = nil
	for i := 1; i < len(counts); i++ {
		counts[i] += counts[i-1]
	}
	return Histogram{Bounds: fineBounds, Within: counts[:len(fineBounds)], Total: counts[len(fineBounds)]}
}

// widestUsefulBucket is the ratio of bounds beyond which interpolating would be guessing.
const widestUsefulBucket = 2.6

// Late estimates how many latencies were above target. If the buckets around the target are too
// wide to tell, it counts only those that certainly were.
func (h Histogram) Late(target time.Duration) float64 {
	upper, exact := slices.BinarySearch(h.Bounds, target)
	certain, possible := 0.0, h.Total
	if upper < len(h.Bounds) {
		certain = h.Total - h.Within[upper]
	}
	if upper > 0 {
		possible = h.Total - h.Within[upper-1]
	}
	if exact || upper == 0 || upper == len(h.Bounds) || float64(h.Bounds[upper]) > widestUsefulBucket*float64(h.Bounds[upper-1]) {
		return certain
	}
	// Queueing tails fall exponentially. The added one keeps an empty tail from counting as a cliff.
	position := float64(target-h.Bounds[upper-1]) / float64(h.Bounds[upper]-h.Bounds[upper-1])
	return (possible+1)*math.Pow((certain+1)/(possible+1), position) - 1
}

// Quantile interpolates the latency that the given share stayed within. Past the last bound it
// returns that bound, and for an empty histogram zero.
func (h Histogram) Quantile(share float64) time.Duration {
	if h.Total == 0 || len(h.Bounds) == 0 {
		return 0
	}
	rank := share * h.Total
	upper := sort.SearchFloat64s(h.Within, rank)
	if upper == len(h.Bounds) {
		return h.Bounds[upper-1]
	}
	low, below := time.Duration(0), 0.0
	if upper > 0 {
		low, below = h.Bounds[upper-1], h.Within[upper-1]
	}
	return low + time.Duration(float64(h.Bounds[upper]-low)*(rank-below)/(h.Within[upper]-below))
}

// Plus returns h + weight × other. If their bounds differ, it returns h.
func (h Histogram) Plus(other Histogram, weight float64) Histogram {
	if !slices.Equal(h.Bounds, other.Bounds) {
		return h
	}
	sum := Histogram{Bounds: h.Bounds, Within: make([]float64, len(h.Within)), Total: h.Total + weight*other.Total}
	for i := range sum.Within {
		sum.Within[i] = h.Within[i] + weight*other.Within[i]
	}
	return sum
}
