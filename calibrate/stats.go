package calibrate

import (
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"
)

func seconds(s float64) time.Duration { return time.Duration(math.Round(s * 1e9)) }

func median(times []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(times))[len(times)/2]
}

// meanAndVariance is in seconds and square seconds.
func meanAndVariance(times []time.Duration) (mean, variance float64) {
	values := make([]float64, len(times))
	for i, t := range times {
		values[i] = t.Seconds()
	}
	return stat.PopMeanVariance(values, nil)
}

// summarize merges times that are within 2% of each other into one part at their mean.
func summarize(times []time.Duration) []Part {
	times = slices.Sorted(slices.Values(times))
	var parts []Part
	for rest := times; len(rest) > 0; {
		count, _ := slices.BinarySearch(rest, rest[0]+rest[0]/50+1)
		mean, _ := meanAndVariance(rest[:count])
		parts = append(parts, Part{Seconds(max(seconds(mean), 1)), float64(count) / float64(len(times))})
		rest = rest[count:]
	}
	return parts
}
