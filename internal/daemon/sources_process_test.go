//go:build xen || bench

package daemon

import (
	"fmt"
	"math"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"
)

// holdThroughATripledLoad checks the daemon's one service: that the rate in its status is what the
// load generator sent, and that 99% of all requests, from the first, are in time.
func holdThroughATripledLoad(b *testing.B, d *daemonProcess, target string, rate float64, phase, objective time.Duration) {
	// A rate is judged once a whole interval has passed at that level.
	const settling = 11 * time.Second
	load := startLoad(b, "--target", target, "--seed", "1", "--steps", fmt.Sprintf("%g:%v,%g:%[2]v", rate, phase, 3*rate))
	shown := map[time.Time]float64{}
	for end := time.Now().Add(2 * phase); time.Now().Before(end); time.Sleep(2 * time.Second) {
		s := d.status(b)
		shown[s.Updated] = s.Services[0].Rate
	}
	last := d.status(b).Services[0]
	start, requests := load.wait(b)
	for _, began := range []time.Duration{0, phase} {
		from, to := began+settling, began+phase
		var rates []float64
		for at, rate := range shown {
			if since := at.Sub(start); since >= from && since < to {
				rates = append(rates, rate)
			}
		}
		sent := 0.0
		for _, request := range requests {
			if request.due >= began && request.due < to {
				sent += 1 / phase.Seconds()
			}
		}
		off := stat.Mean(rates, nil)/sent - 1
		fmt.Printf("sent %.1f a second, shown %.1f (%+.1f%%)\n", sent, stat.Mean(rates, nil), 100*off)
		if !(math.Abs(off) <= 0.03) {
			b.Error("the rate is more than 3% from what was sent")
		}
	}
	share := inTime(requests, objective, func(time.Duration) bool { return true })
	fmt.Printf("%.2f%% of all %d requests within %v; %s, at %.0f us a request, needing %.3f CPUs\n",
		100*share, len(requests), objective, last.State, 1e6*last.DemandSeconds, last.NeededCPUs)
	if b.ReportMetric(0, "ns/op"); share < 0.99 {
		b.Error("the objective is missed")
	}
}
