//go:build bench

package loadgen

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

// These run the rtdstune on PATH as a user would. See scripts/bench/loadgen.sh.

type trial struct {
	Sent, Failed  int
	CompletedRate float64            `json:"completed_rate"`
	Percentiles   map[string]float64 `json:"percentiles"`
	SendLag       map[string]float64 `json:"send_lag"`
	cpu           time.Duration
}

func (t trial) cpuEach() time.Duration { return t.cpu / time.Duration(t.Sent) }

func (t trial) sustains(rate float64) bool { return t.Failed == 0 && t.CompletedRate >= 0.97*rate }

func (t trial) lag() string {
	return fmt.Sprintf("send lag p50 %.0f us, p99 %.0f us", 1e6*t.SendLag["p50"], 1e6*t.SendLag["p99"])
}

// execute returns what a program prints and the CPU time that it used.
func execute(b *testing.B, program string, args ...string) ([]byte, time.Duration) {
	cmd := exec.Command(testenv.Tool(b, program), args...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if err != nil && len(output) == 0 {
		b.Fatalf("%s: %v\n%s", program, err, &stderr)
	}
	return output, cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
}

func tryLoadgen(b *testing.B, url string, rate float64, duration string, args ...string) (t trial) {
	output, cpu := execute(b, "rtdstune", append([]string{"loadgen", "--json", "--seed", "1", "--target", url, "--rate", fmt.Sprint(rate), "--duration", duration}, args...)...)
	if err := json.Unmarshal(output, &t); err != nil {
		b.Fatal(err)
	}
	t.cpu = cpu
	return t
}

func BenchmarkStall(b *testing.B) {
	firstRequest := sync.OnceValue(time.Now)
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		if at := time.Since(firstRequest()); at > 2*time.Second {
			time.Sleep(3*time.Second - at)
		}
	}))
	defer server.Close()
	t := tryLoadgen(b, server.URL, 500, "5s")
	b.Logf("sent %d, failed %d, p50 %.4f s, p90 %.3f s, p99 %.3f s; %s", t.Sent, t.Failed, t.Percentiles["p50"], t.Percentiles["p90"], t.Percentiles["p99"], t.lag())
	if math.Abs(float64(t.Sent)-2500) > 150 || math.Abs(t.Percentiles["p90"]-0.5) > 0.1 {
		b.Error("the stall does not show as it should")
	}
}

func BenchmarkGapsAtTheServer(b *testing.B) {
	const rate = 100
	var mu sync.Mutex
	var arrivals []time.Time
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		arrivals = append(arrivals, time.Now())
	}))
	t := tryLoadgen(b, server.URL, rate, "20s")
	server.Close()
	distance, critical := exponentialFit(arrivals, rate)
	planned, _ := exponentialFit(dueTimes(generate(b, fmt.Sprint(rate, ":20s"), Pattern{Seed: 1})), rate)
	b.Logf("%d requests at %d a second: Kolmogorov-Smirnov distance %.4f (%.4f as planned), critical value %.4f; %s", t.Sent, rate, distance, planned, critical, t.lag())
	if distance > critical {
		b.Error("the gaps are not exponential")
	}
}

const benchConnections = "50"

func tryVegeta(b *testing.B, url string, rate float64, duration string) trial {
	results := filepath.Join(b.TempDir(), "results")
	attack := exec.Command(testenv.Tool(b, "vegeta"), "attack", "-rate", strconv.Itoa(int(rate)), "-duration", duration, "-max-workers", benchConnections, "-output", results)
	attack.Stdin = strings.NewReader("GET " + url)
	if output, err := attack.CombinedOutput(); err != nil {
		b.Fatalf("%v\n%s", err, output)
	}
	var report struct {
		Requests            int
		Throughput, Success float64
	}
	output, _ := execute(b, "vegeta", "report", "-type", "json", results)
	if err := json.Unmarshal(output, &report); err != nil {
		b.Fatal(err)
	}
	return trial{
		Sent: report.Requests, Failed: int(math.Round(float64(report.Requests) * (1 - report.Success))), CompletedRate: report.Throughput,
		cpu: attack.ProcessState.UserTime() + attack.ProcessState.SystemTime(),
	}
}

// Both tools climb the same rates, turn by turn, and each stops at the first that it fails twice.
func BenchmarkBesideVegeta(b *testing.B) {
	address := testenv.FreeAddress(b)
	testenv.StartServer(b, exec.Command(testenv.Tool(b, "rtdstune"), "serve", "--listen", address, "--service", "1us"), address)
	url := "http://" + address + "/"
	twice := func(rate float64, try func() trial) trial {
		if t := try(); t.sustains(rate) {
			return t
		}
		return try()
	}
	var ourBest, theirBest float64
	for rate, theyHold := 1000.0, true; rate <= maxRate; rate = math.Round(rate * math.Sqrt2) {
		ours := twice(rate, func() trial {
			return tryLoadgen(b, url, rate, "3s", "--pattern", "constant", "--connections", benchConnections)
		})
		line := fmt.Sprintf("%6.0f a second: loadgen %6.0f, %v of CPU each, %s", rate, ours.CompletedRate, ours.cpuEach(), ours.lag())
		if theyHold {
			theirs := twice(rate, func() trial { return tryVegeta(b, url, rate, "3s") })
			line += fmt.Sprintf("; vegeta %6.0f, %v of CPU each", theirs.CompletedRate, theirs.cpuEach())
			if theyHold = theirs.sustains(rate); theyHold {
				theirBest = rate
			}
			if theyHold && ours.cpuEach() > theirs.cpuEach() {
				b.Errorf("loadgen takes more CPU at %.0f a second", rate)
			}
		}
		b.Log(line)
		if !ours.sustains(rate) {
			break
		}
		ourBest = rate
	}
	b.Logf("highest sustained rate: loadgen %.0f, vegeta %.0f", ourBest, theirBest)
	if ourBest < theirBest || ourBest == 0 {
		b.Error("loadgen sustains less")
	}
}

// Both tools use 50 connections with one request on each at a time. redis-benchmark's loop is closed,
// so its rate is its most; loadgen is offered that rate, and 70% of it.
func BenchmarkBesideRedisBenchmark(b *testing.B) {
	server := testenv.StartRedis(b)
	host, port, _ := net.SplitHostPort(server.Address)
	var ratios []float64
	for range 5 {
		output, _ := execute(b, "redis-benchmark", "-h", host, "-p", port, "-t", "get", "-c", benchConnections, "-P", "1", "-n", "200000", "--csv")
		_, row, _ := strings.Cut(string(output), `"GET","`)
		number, _, _ := strings.Cut(row, `"`)
		theirs, err := strconv.ParseFloat(number, 64)
		if err != nil {
			b.Fatalf("redis-benchmark printed %q", output)
		}
		try := func(rate float64) trial {
			return tryLoadgen(b, "redis://"+server.Address, rate, "3s", "--command", "GET key:__rand_int__", "--connections", benchConnections)
		}
		full, part := try(theirs), try(0.7*theirs)
		b.Logf("redis-benchmark %.0f a second; loadgen completes %.0f (%s); offered 70%%, %.0f (%s)", theirs, full.CompletedRate, full.lag(), part.CompletedRate, part.lag())
		ratios = append(ratios, full.CompletedRate/theirs)
	}
	slices.Sort(ratios)
	b.Logf("median ratio %.2f, from %.2f to %.2f", ratios[2], ratios[0], ratios[4])
	if ratios[2] < 0.7 {
		b.Error("that is under 70%")
	}
}
