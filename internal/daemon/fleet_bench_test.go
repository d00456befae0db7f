//go:build bench

package daemon

import (
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat/distuv"
)

// startFleet gives each of the guests a rate, a demand and an objective of its own, and serves their
// histograms. Loads drift by a fifth over ten minutes. It returns the settings.
func startFleet(b *testing.B, counts fleetCounts) string {
	go func() {
		began, last := time.Now(), 0.0
		for ticks := time.Tick(10 * ms); b.Context().Err() == nil; <-ticks {
			now := time.Since(began).Seconds()
			for id := range counts {
				rate := float64(50+id*37%200) * (1 + 0.2*math.Sin(2*math.Pi*now/600+float64(id)))
				counts[id].Add(int64(distuv.Poisson{Lambda: rate*(now-last) + 1e-9}.Rand()))
			}
			last = now
		}
	}()
	metrics := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		id, _ := strconv.Atoi(r.URL.Path[1:])
		served, mean := float64(counts[id].Load()), 0.0025
		fmt.Fprintln(w, "# TYPE api_seconds histogram")
		for _, bound := range []float64{0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, math.Inf(1)} {
			fmt.Fprintf(w, "api_seconds_bucket{le=\"%v\"} %.0f\n", bound, served*(1-math.Exp(-bound/mean)))
		}
		fmt.Fprintf(w, "api_seconds_count %.0f\n", served)
	}))
	b.Cleanup(metrics.Close)
	var settings strings.Builder
	settings.WriteString("services:\n")
	for id := range counts {
		target := 20*ms + time.Duration(id)*200*ms/time.Duration(len(counts))
		fmt.Fprintf(&settings, "- {domain: guest%d, slo: p99=%v, priority: %d, source: {prometheus: '%s/%[1]d', histogram: api_seconds}}\n", id, target, id%3, metrics.URL)
	}
	return settings.String()
}

// ownUse returns the CPU seconds of a process without its children, and its peak resident megabytes.
func ownUse(b *testing.B, pid int) (cpuSeconds, megabytes float64) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	must(b, err)
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	must(b, err)
	const ticksASecond = 100
	fields := strings.Fields(string(stat))
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	return (number(b, fields[13]) + number(b, fields[14])) / ticksASecond, number(b, strings.Fields(peak)[0]) / 1024
}

type fleetCost struct {
	share, megabytes float64
	restoring        time.Duration
}

// measureFleet runs a daemon alone.
func measureFleet(b *testing.B, size int) fleetCost {
	const warmUp, measured = 24 * interval, 12 * interval
	path := filepath.Join(b.TempDir(), "counts")
	must(b, os.WriteFile(path, make([]byte, 8*size), 0o600))
	d := startDaemonAs(b, startFleet(b, mapCounts(b, path)), func(settings string) *exec.Cmd {
		return exec.Command(os.Args[0], "-test.run=TestFleetDaemon", "-fleet-counts", path, "-fleet-settings", settings)
	})
	type account struct{ cpu, megabytes, intervals, writes float64 }
	after := func(wait time.Duration) (a account) {
		time.Sleep(wait)
		a.cpu, a.megabytes = ownUse(b, d.cmd.Process.Pid)
		s := d.status(b)
		for _, service := range s.Services {
			a.writes += float64(service.Writes)
		}
		a.intervals = float64(s.Intervals)
		return a
	}
	first, last := after(warmUp), after(measured)
	stopping := time.Now()
	d.stop(b)
	cost := fleetCost{(last.cpu - first.cpu) / measured.Seconds(), last.megabytes, time.Since(stopping)}
	fmt.Printf("%5d services: %.2f%% of a core (%.2f%% while starting), peak %.0f MB, %.1f writes an interval, restored in %v\n",
		size, 100*cost.share, 100*first.cpu/warmUp.Seconds(), cost.megabytes, (last.writes-first.writes)/(last.intervals-first.intervals), cost.restoring.Round(10*ms))
	if last.writes < float64(size) {
		b.Error("not every service was tuned")
	}
	return cost
}

func BenchmarkFleet(b *testing.B) {
	var thousand, tenThousand fleetCost
	b.Run("1000", func(b *testing.B) {
		if thousand = measureFleet(b, 1000); thousand.share > 0.05 || thousand.megabytes > 150 || thousand.restoring > 10*time.Second {
			b.Error("1,000 services must take under 5% of a core and 150 MB, and be restored in 10 s")
		}
	})
	b.Run("10000", func(b *testing.B) { tenThousand = measureFleet(b, 10_000) })
	if thousand.share > 0 && tenThousand.share > 0 {
		fmt.Printf("ten times the services cost %.1f times the CPU\n", tenThousand.share/thousand.share)
	}
}
