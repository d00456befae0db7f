//go:build xen || bench

package daemon

import (
	"context"
	"flag"
	"slices"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/report/status"
)

var firstSeed = flag.Int("seed", 11, "the seed of a contest's first load")

func always(time.Duration) bool { return true }

func percentile99(requests []sentRequest) time.Duration {
	latencies := make([]time.Duration, len(requests))
	for i, request := range requests {
		latencies[i] = request.latency
	}
	slices.Sort(latencies)
	return latencies[len(latencies)*99/100].Round(100 * time.Microsecond)
}

// watchAccount samples the daemon's first service until the returned function is called, which gives
// its mean need and grant. Without a daemon both are zero.
func watchAccount(b *testing.B, d *daemonProcess) func() (need, grant float64) {
	ctx, stop := context.WithCancel(b.Context())
	var samples, needs, grants float64
	done := make(chan struct{})
	go func() {
		defer close(done)
		for ticks := time.Tick(interval); d != nil; {
			select {
			case <-ctx.Done():
				return
			case <-ticks:
			}
			if s, err := status.Fetch(ctx, d.address); err == nil && s.Services[0].NeededCPUs > 0 {
				samples, needs, grants = samples+1, needs+s.Services[0].NeededCPUs, grants+s.Services[0].ReservedCPUs
			}
		}
	}()
	return func() (need, grant float64) {
		stop()
		<-done
		return needs / max(1, samples), grants / max(1, samples)
	}
}
