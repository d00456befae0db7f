package measure

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/measure/exposition"
)

// addBuckets returns the latencies that the series gained, at the bounds that all of them have. It
// completes facts with their sum, or with why there are none.
func addBuckets(steps []step, facts *bucketFacts) Histogram {
	size := float64(facts.unit.size)
	var sum Histogram
	if sum.Bounds, facts.flaw = sharedBounds(steps, size); facts.flaw != noFlaw {
		return Histogram{}
	}
	sum.Within = make([]float64, len(sum.Bounds))
	for _, s := range steps {
		if s.grown() == 0 {
			continue
		}
		sum.Total += s.grown()
		facts.seconds += (s.now.Sum - s.before.Sum) * facts.unit.size.Seconds()
		for i, bound := range sum.Bounds {
			sum.Within[i] += countWithin(s.now, bound, size) - countWithin(s.before, bound, size)
		}
	}
	if !(facts.seconds > 0) || math.IsInf(facts.seconds, 0) {
		facts.seconds = 0
	}
	// A request that ends while the page is being written is in some buckets and not in others.
	torn, previous := 2+sum.Total/50, 0.0
	for i, count := range sum.Within {
		if count < previous-torn || count > sum.Total+torn {
			facts.flaw, facts.seconds = notCumulative, 0
			return Histogram{}
		}
		previous = min(max(count, previous), sum.Total)
		sum.Within[i] = previous
	}
	return sum
}

// boundOf returns zero for a bound that no latency is within, and stops far past any that matters.
func boundOf(value, size float64) time.Duration {
	return time.Duration(min(max(0, math.Round(value*size)), 1<<62))
}

// sharedBounds gives sparse series the recorder's bounds, since their own differ from page to page.
func sharedBounds(steps []step, size float64) (shared []time.Duration, flaw bucketFlaw) {
	fixed, sparse := false, false
	for _, s := range steps {
		buckets := s.now.Buckets
		switch {
		case s.now.Sparse:
			sparse = true
		case len(buckets) == 0 && s.now.Count > 0:
			return nil, noBuckets
		case len(buckets) == 0:
		case !fixed:
			fixed = true
			for _, bucket := range buckets {
				shared = append(shared, boundOf(bucket.Upper, size))
			}
			shared = slices.DeleteFunc(slices.Compact(shared), func(bound time.Duration) bool { return bound == 0 })
		default:
			shared = slices.DeleteFunc(shared, func(bound time.Duration) bool {
				last := lastWithin(buckets, bound, size)
				return last < 0 || boundOf(buckets[last].Upper, size) != bound
			})
		}
	}
	const mostBounds = 1000
	switch {
	case len(shared) > mostBounds || sparse && !fixed:
		return fineBounds, noFlaw
	case !fixed:
		return nil, noBuckets
	case len(shared) == 0:
		return nil, noSharedBounds
	}
	return shared, noFlaw
}

// lastWithin returns the index of the last bucket that ends at or before the bound, or -1.
func lastWithin(buckets []exposition.Bucket, bound time.Duration, size float64) int {
	after, _ := slices.BinarySearchFunc(buckets, bound+1, func(b exposition.Bucket, bound time.Duration) int {
		return cmp.Compare(boundOf(b.Upper, size), bound)
	})
	return after - 1
}

func countWithin(series *exposition.Series, bound time.Duration, size float64) (count float64) {
	last := lastWithin(series.Buckets, bound, size)
	if !series.Sparse {
		if last < 0 {
			return 0
		}
		return series.Buckets[last].Count
	}
	for _, bucket := range series.Buckets[:last+1] {
		count += bucket.Count
	}
	if last+1 < len(series.Buckets) {
		if across, value := series.Buckets[last+1], float64(bound)/size; across.Lower < value && value < across.Upper {
			count += across.Count * (value - across.Lower) / (across.Upper - across.Lower)
		}
	}
	return count
}
