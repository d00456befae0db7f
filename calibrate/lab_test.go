//go:build xen

package calibrate

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/testing/xenlab"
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
	logResult(t, result)
	return result, path
}

var (
	unthrottled = dsqueue.Server{Budget: 10 * ms, Period: 10 * ms}
	capped      = dsqueue.Server{Budget: 3 * ms, Period: 10 * ms}
)

// startBesideDom0 is for a machine with one CPU. QEMU runs CPUs in turn, which holds up dom0 while
// a guest on another one is busy. On the same CPU, a short period lets dom0 preempt the guest.
func startBesideDom0(t testing.TB, name string, workload xenlab.Workload) *xenlab.Guest {
	guest := xenlab.Start(t, xenlab.Spec{Name: name, Run: workload})
	xenlab.Run(t, "xl", "sched-rtds", "-d", "0", "-v", "all", "-e", "1", "-b", "900", "-p", "1000")
	return guest
}

func recoverFromServe(t testing.TB, service string, limit dsqueue.Server, args ...string) {
	guest := startBesideDom0(t, "my web", xenlab.Serve("--service", service, "--seed", "1"))
	setBudget(t, guest, limit)
	result, _ := calibrateGuest(t, guest, "http", args...)
	expectRecovered(t, result, dist(t, service))
	// Dom0 takes its share of a whole CPU, which the self-check may rightly notice.
	onlySharesItsCPU := limit == unthrottled && len(result.Warnings) == 1 && !result.Check.Agrees
	if !result.FitsModel && !onlySharesItsCPU || result.BatchedReplies {
		t.Errorf("fits the model: %v; batches replies: %v", result.FitsModel, result.BatchedReplies)
	}
}

func TestLabRTDS1CalibrateUnderACap(t *testing.T) {
	recoverFromServe(t, "20ms", dsqueue.Server{Budget: 12 * ms, Period: 40 * ms})
}

const labMix = "mix:4ms@0.8,9ms@0.2"

func BenchmarkLabRTDS1CalibrateCappedMix(b *testing.B) {
	recoverFromServe(b, labMix, capped, "--duration", "3m")
}
func BenchmarkLabRTDS1CalibrateCappedFixed(b *testing.B) { recoverFromServe(b, "5ms", capped) }
func BenchmarkLabRTDS1CalibrateFixed(b *testing.B)       { recoverFromServe(b, "5ms", unthrottled) }
func BenchmarkLabRTDS1CalibrateMix(b *testing.B)         { recoverFromServe(b, labMix, unthrottled) }

// The list is short enough for the lab's slow CPU to sort it in about the paper's 8.55 ms, and the
// load is the paper's third of a CPU.
func BenchmarkLabRTDS1PredictRedis(b *testing.B) {
	const utilization, requests = 0.342, 1500
	workload := []string{"--preset", "sort", "--items", "3000"}
	guest := startBesideDom0(b, "cache", xenlab.Redis())
	setBudget(b, guest, dsqueue.Server{Budget: 7 * ms, Period: 10 * ms})
	result, _ := calibrateGuest(b, guest, "redis", workload...)
	rate := utilization / result.Mean.Duration().Seconds()
	for i, budget := range []time.Duration{5 * ms, 6 * ms, 8 * ms} {
		limit := dsqueue.Server{Budget: budget, Period: 10 * ms}
		setBudget(b, guest, limit)
		log := filepath.Join(b.TempDir(), "requests.csv")
		xenlab.Run(b, "rtdstune", append([]string{"loadgen", "--target", "redis://" + guest.Address, "--csv", log, "--seed", fmt.Sprint(i + 1),
			"--rate", fmt.Sprint(rate), "--duration", seconds(requests / rate).String()}, workload...)...)
		arrivals, measured := readRequestLog(b, log)
		check := result.compare(arrivals, measured, limit)
		steady, err := dsqueue.Solve(dsqueue.Workload{Rate: rate, Service: result.Dist()}, result.serverFor(limit), 0)
		if err != nil {
			b.Fatal(err)
		}
		b.Logf("%v in 10ms, %.1f a second: measured %v, predicted %v, in the steady state %v, by the paper's mean %v, by its worst case %v",
			budget, rate, inWords(&check.Measured), inWords(check.Predicted), inWords(new(percentilesOf(steady.Quantile))), inWords(check.ByMean), inWords(check.ByWorst))
		expectWithin(b, "p50", check.Predicted.P50.Duration(), check.Measured.P50.Duration(), 0.1)
		expectWithin(b, "p90", check.Predicted.P90.Duration(), check.Measured.P90.Duration(), 0.1)
		expectWithin(b, "p99", check.Predicted.P99.Duration(), check.Measured.P99.Duration(), 0.1)
	}
}

func readRequestLog(t testing.TB, path string) (arrivals, latencies []time.Duration) {
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	rows, err := csv.NewReader(file).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range rows[1:] {
		due, dueErr := time.ParseDuration(row[0] + "s")
		latency, latencyErr := time.ParseDuration(row[1] + "s")
		if dueErr != nil || latencyErr != nil {
			t.Fatalf("the log has the row %q", row)
		}
		arrivals, latencies = append(arrivals, due), append(latencies, latency)
	}
	slices.Sort(arrivals)
	return arrivals, latencies
}
