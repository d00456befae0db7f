package dsqueue

import "time"

// MeanRate returns the requests a second of arrival times that are in order, or zero if they do
// not span any time.
func MeanRate(arrivals []time.Duration) float64 {
	if len(arrivals) < 2 || arrivals[len(arrivals)-1] <= arrivals[0] {
		return 0
	}
	return float64(len(arrivals)-1) / (arrivals[len(arrivals)-1] - arrivals[0]).Seconds()
}

// Burstiness returns the index of dispersion of arrival times that are in order: the variance of
// their count in a window over its mean. It is 1 for Poisson arrivals whatever the window, and for
// real traffic usually grows with it. It returns false if the trace is under ten windows long.
func Burstiness(arrivals []time.Duration, window time.Duration) (float64, bool) {
	const leastWindows = 10
	if len(arrivals) == 0 || window <= 0 {
		return 0, false
	}
	windows := (arrivals[len(arrivals)-1] - arrivals[0]) / window // whole ones
	if windows < leastWindows {
		return 0, false
	}
	var total, squares, count float64
	var current time.Duration
	for _, arrival := range arrivals {
		if index := (arrival - arrivals[0]) / window; index != current {
			total, squares = total+count, squares+count*count
			current, count = index, 0
		}
		count++
	}
	n := float64(windows)
	return (squares/total - total/n) * n / (n - 1), true
}
