package loadgen

import (
	"bufio"
	"context"
	"io"
	"math"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/rtdstune/rtdstune/dsqueue"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const okReply = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"

// pipeClient reaches an HTTP server in memory, so that a run can take place in virtual time. The
// server calls answer for each request, and is silent from then on if it gets no reply to send.
func pipeClient(t *testing.T, answer func() (reply string)) *Client {
	client, err := NewClient(Target{URL: "http://127.0.0.1:1/"})
	if err != nil {
		t.Fatal(err)
	}
	client.newAlarm = newTimerAlarm
	client.connect = func(context.Context) (net.Conn, error) {
		near, far := net.Pipe()
		go func() {
			defer far.Close()
			for reader := bufio.NewReader(far); ; {
				if _, err := http.ReadRequest(reader); err != nil {
					return
				}
				if reply := answer(); reply != "" {
					_, _ = io.WriteString(far, reply)
				}
			}
		}()
		return near, nil
	}
	return client
}

func run(ctx context.Context, t testing.TB, client *Client, schedule Schedule, options Options) Result {
	t.Helper()
	result, err := client.Run(ctx, schedule, options)
	if err != nil {
		t.Fatal(err)
	}
	if result.Sent != result.Completed+result.Failed || result.Sent != result.Latency.TotalCount() {
		t.Errorf("the counts do not add up: %+v", result)
	}
	return result
}

func failures(result Result) map[Cause]int64 {
	counts := map[Cause]int64{}
	for _, failure := range result.Failures {
		counts[failure.Cause] = failure.Count
	}
	return counts
}

func TestAStallShowsInEveryRequestThatItHeldUp(t *testing.T) {
	for _, connections := range []int{1, 1000} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			client := pipeClient(t, func() string {
				if at := time.Since(start); at > 2*time.Second {
					time.Sleep(3*time.Second - at)
				}
				return okReply
			})
			result := run(t.Context(), t, client, generate(t, "500:5s", Pattern{Even: true}), Options{Connections: connections})
			p90 := time.Duration(result.Latency.ValueAtPercentile(90))
			if result.Completed != 2500 || (p90-500*ms).Abs() > 5*ms || result.SendLag.Max() != 0 {
				t.Errorf("with %d connections: %d completed, p90 %v, send lag %d", connections, result.Completed, p90, result.SendLag.Max())
			}
			if warned := len(result.Warnings()) > 0; warned != (connections == 1) {
				t.Errorf("with %d connections the warnings are %q", connections, result.Warnings())
			}
		})
	}
}

// exponentialFit returns the Kolmogorov-Smirnov distance of the gaps between arrivals from the
// exponential distribution, and the most that it may be at the 1% level.
func exponentialFit(arrivals []time.Time, rate float64) (distance, critical float64) {
	var gaps []float64
	for i := 1; i < len(arrivals); i++ {
		gaps = append(gaps, arrivals[i].Sub(arrivals[i-1]).Seconds())
	}
	slices.Sort(gaps)
	count := float64(len(gaps))
	for i, gap := range gaps {
		cdf := -math.Expm1(-rate * gap)
		distance = max(distance, cdf-float64(i)/count, float64(i+1)/count-cdf)
	}
	return distance, 1.628 / math.Sqrt(count)
}

func dueTimes(schedule Schedule) (times []time.Time) {
	for due := range schedule.Times() {
		times = append(times, time.Time{}.Add(due))
	}
	return times
}

func TestPoissonSchedulesPassAsOftenAsChanceAllows(t *testing.T) {
	rejected := 0
	for seed := range uint64(300) {
		if distance, critical := exponentialFit(dueTimes(generate(t, "100:10s", Pattern{Seed: seed})), 100); distance > critical {
			rejected++
		}
	}
	t.Logf("%d of 300 are rejected at the 1%% level", rejected)
	if rejected > 9 {
		t.Fail()
	}
}

func TestGapsAtTheServerAreExponential(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		var arrivals []time.Time
		client := pipeClient(t, func() string {
			mu.Lock()
			arrivals = append(arrivals, time.Now())
			mu.Unlock()
			time.Sleep(30 * ms) // six gaps long, so that a closed loop would fail
			return okReply
		})
		run(t.Context(), t, client, generate(t, "200:25s", Pattern{Seed: 1}), Options{})
		if distance, critical := exponentialFit(arrivals, 200); distance > critical {
			t.Errorf("the distance is %.4f, above %.4f", distance, critical)
		}
	})
}

func TestASilentServerTakesBoundedRoomAndTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := pipeClient(t, func() string { return "" })
		objective := dsqueue.Objective{Percentile: 1, Latency: time.Hour}
		result := run(t.Context(), t, client, generate(t, "250000:1s", Pattern{Even: true, Burst: 1000}),
			Options{Connections: 10, Timeout: 2 * time.Second, Objectives: []dsqueue.Objective{objective}})
		counts := failures(result)
		if counts[Timeout] != maxWaiting+10 || counts[Dropped] != 250_000-maxWaiting-10 || result.Connections != 10 {
			t.Errorf("failures %v on %d connections", counts, result.Connections)
		}
		if result.Elapsed > 3*time.Second || result.Objectives[0].Met {
			t.Errorf("it took %v, with %+v", result.Elapsed, result.Objectives)
		}
	})
}

func TestQuickErrorsCountAgainstTheObjective(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		count := 0
		client := pipeClient(t, func() string {
			if count++; count%20 == 0 {
				return strings.Replace(okReply, "200 OK", "503 No", 1)
			}
			return okReply
		})
		objectives := []dsqueue.Objective{{Percentile: 95, Latency: ms}, {Percentile: 96, Latency: time.Hour}}
		result := run(t.Context(), t, client, generate(t, "100:1s", Pattern{Even: true}), Options{Objectives: objectives})
		want := []Failure{{ErrorReply, 5, 195 * ms, "HTTP 503 Service Unavailable"}}
		if !slices.Equal(result.Failures, want) || !result.Objectives[0].Met || result.Objectives[1].Met {
			t.Errorf("failures %+v, objectives %+v", result.Failures, result.Objectives)
		}
		if p99 := time.Duration(result.Latency.ValueAtPercentile(99)); p99 < DefaultTimeout {
			t.Errorf("p99 is %v", p99)
		}
	})
}

func TestAnInterruptedRunReportsWhatItHas(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		client := pipeClient(t, func() string {
			if time.Since(start) > time.Second {
				return ""
			}
			return okReply
		})
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
		defer cancel()
		result := run(ctx, t, client, generate(t, "10:1h", Pattern{Even: true}), Options{})
		if !result.Interrupted || result.Played != 2*time.Second || result.Completed != 10 || failures(result)[Interrupted] != 10 {
			t.Errorf("got %+v", result)
		}
	})
}

func TestASlowGeneratorOwnsUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := pipeClient(t, func() string { return okReply })
		result := run(t.Context(), t, client, generate(t, "1000:1s", Pattern{Even: true}), Options{OnSend: func() { time.Sleep(2 * ms) }})
		warnings := result.Warnings()
		if len(warnings) != 1 || !strings.Contains(warnings[0], "bottleneck") || result.Latency.Max() < int64(time.Second) {
			t.Errorf("warnings %q with a longest latency of %d ns", warnings, result.Latency.Max())
		}
	})
}

func TestOddRepliesAreClassified(t *testing.T) {
	for reply, want := range map[string]Cause{
		"HTTP/1.1 103 Early Hints\r\n\r\n" + okReply:                                  "",
		"HTTP/1.1 302 Found\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n": "",
		okReply + okReply:          "",
		"-ERR unknown command\r\n": BadReply,
		"HTTP/1.1 200 OK\r\nX: " + strings.Repeat("x", 2<<20): BadReply,
		"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nxx":      Timeout,
	} {
		synctest.Test(t, func(t *testing.T) {
			var causes []Cause
			run(t.Context(), t, pipeClient(t, func() string { time.Sleep(ms); return reply }), generate(t, "2:1s", Pattern{Even: true}), Options{OnDone: func(s Sample) {
				if causes = append(causes, s.Cause); s.Latency() < ms {
					t.Errorf("%.40q was answered before the server could", reply)
				}
			}})
			if !slices.Equal(causes, []Cause{want, want}) {
				t.Errorf("%.40q gives %q, want %q", reply, causes, want)
			}
		})
	}
}
