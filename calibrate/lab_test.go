//go:build xen

package calibrate

import (
	"encoding/json"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/xenlab"
)

func setBudget(t testing.TB, guest *xenlab.Guest, limit dsqueue.Server) {
	microseconds := func(d time.Duration) string { return strconv.FormatInt(d.Microseconds(), 10) }
	xenlab.Run(t, "xl", "sched-rtds", "-d", guest.ID(t), "-v", "all", "-e", "0", "-b", microseconds(limit.Budget), "-p", microseconds(limit.Period))
}

func runJSON[Report any](t testing.TB, args ...string) (report Report) {
	t.Helper()
	if err := json.Unmarshal([]byte(xenlab.Run(t, "rtdstune", append(args, "--json")...)), &report); err != nil {
		t.Fatal(err)
	}
	return report
}

func calibrateGuest(t testing.TB, guest *xenlab.Guest, scheme string, args ...string) (result Result, path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), "profile.json")
	result = runJSON[Result](t, append([]string{"calibrate", "--target", scheme + "://" + guest.Address, "--domain", guest.Name, "--out", path, "--seed", "1"}, args...)...)
	t.Logf("mean %v (%v to %v) from %d requests, worst %v, idle %.4f, delay %v, warnings %q", result.Mean.Duration(), result.MeanLow.Duration(),
		result.MeanHigh.Duration(), result.Requests, result.Worst.Duration(), result.IdleCPU, result.NetworkDelay.Duration(), result.Warnings)
	t.Logf("self-check: measured %v, predicted %v", result.Check.Measured, result.Check.Predicted)
	return result, path
}

var (
	unthrottled = dsqueue.Server{Budget: 10 * ms, Period: 10 * ms}
	capped      = dsqueue.Server{Budget: 3 * ms, Period: 10 * ms}
)

func recoverFromServe(t testing.TB, service string, duration string, limits ...dsqueue.Server) {
	guest := xenlab.Start(t, xenlab.Spec{Name: "my web", Run: xenlab.Serve("--service", service, "--seed", "1"), CPUs: "1"})
	for _, limit := range limits {
		t.Logf("%s at %v in %v", service, limit.Budget, limit.Period)
		setBudget(t, guest, limit)
		result, _ := calibrateGuest(t, guest, "http", "--duration", duration)
		expectRecovered(t, result, dist(t, service))
		if !result.FitsModel || result.BatchedReplies {
			t.Errorf("fits the model: %v; batches replies: %v", result.FitsModel, result.BatchedReplies)
		}
	}
}

func TestLabRTDS2CalibrateUnderACap(t *testing.T) { recoverFromServe(t, "5ms", "2m", capped) }

func BenchmarkLabRTDS2CalibrateFixed(b *testing.B) {
	recoverFromServe(b, "5ms", "2m", unthrottled, capped)
}

func BenchmarkLabRTDS2CalibrateMix(b *testing.B) {
	recoverFromServe(b, twoValues, "5m", unthrottled, capped)
}
