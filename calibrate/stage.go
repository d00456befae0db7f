package calibrate

import (
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
)

// stage is what happened between two readings of the meter.
type stage struct {
	rate     float64 // that was aimed at; zero when idle
	elapsed  time.Duration
	cpu      time.Duration
	limit    dsqueue.Server
	requests []visit
}

// visit is a request that had the service to itself. Times count from the start of the calibration.
type visit struct {
	written, done time.Duration
	// metered is the CPU time of the guest since the request before, over meteredFor. Both are
	// zero unless the meter is cheap enough to read after every request.
	metered, meteredFor time.Duration
}

func (v visit) latency() time.Duration { return v.done - v.written }

func countRequests(stages []stage) (count int) {
	for _, s := range stages {
		count += len(s.requests)
	}
	return count
}

func latencies(stages []stage) []time.Duration {
	var all []time.Duration
	for _, s := range stages {
		for _, v := range s.requests {
			all = append(all, v.latency())
		}
	}
	return all
}
