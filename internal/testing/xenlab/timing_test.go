//go:build xen

package xenlab

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"testing"
	"time"
)

// These compare a budgeted Redis with an ideal deferrable server on the same arrivals. A ratio near
// 1 means that the lab's timing can be trusted with that layout of guests.

func BenchmarkLabRTDS1Timing(b *testing.B)            { compareWithIdeal(b, []string{"0"}, "0") }
func BenchmarkLabRTDS2Timing(b *testing.B)            { compareWithIdeal(b, []string{"1"}, "1") }
func BenchmarkLabRTDS3TimingBesideHogs(b *testing.B)  { compareWithIdeal(b, []string{"1"}, "1", "2") }
func BenchmarkLabRTDS3TimingBesideRedis(b *testing.B) { compareWithIdeal(b, []string{"1", "2"}) }

const (
	budget, period = 12 * time.Millisecond, 20 * time.Millisecond
	utilisation    = 0.3
	requests       = 600
	fixedWork      = "EVAL \"for i=1,300000 do end return 1\" 0\r\n"
)

func compareWithIdeal(b *testing.B, redisCPUs []string, hogCPUs ...string) {
	var conns []net.Conn
	var guests []*Guest
	for _, cpu := range redisCPUs {
		guest := Start(b, Spec{Name: "redis" + cpu, Run: Redis(), CPUs: cpu})
		conn, err := net.Dial("tcp", guest.Address)
		if err != nil {
			b.Fatal(err)
		}
		b.Cleanup(func() { conn.Close() })
		guests, conns = append(guests, guest), append(conns, conn)
	}
	spaced := make([]time.Duration, 21)
	for i := range spaced {
		spaced[i] = time.Duration(i) * 100 * time.Millisecond
	}
	service := percentile(play(b, conns[0], spaced), 50)

	for _, guest := range guests {
		reserve(b, guest, budget, period, "0")
	}
	for _, cpu := range hogCPUs {
		reserve(b, Start(b, Spec{Name: "hog" + cpu, Run: Hog(), CPUs: cpu}), 100*time.Microsecond, time.Second, "1")
	}
	neighbours := make(chan []time.Duration)
	for i, conn := range conns[1:] {
		go func() { neighbours <- play(b, conn, poisson(uint64(i+2), service)) }()
	}
	arrivals := poisson(1, service)
	measured, ideal := play(b, conns[0], arrivals), idealLatencies(arrivals, service)
	for range conns[1:] {
		<-neighbours
	}

	b.ReportMetric(0, "ns/op")
	b.ReportMetric(service.Seconds()*1e3, "service-ms")
	for _, p := range []int{50, 90, 99} {
		b.ReportMetric(float64(percentile(measured, p))/float64(percentile(ideal, p)), fmt.Sprintf("p%d/ideal", p))
	}
}

func reserve(b *testing.B, guest *Guest, budget, period time.Duration, extratime string) {
	Run(b, "xl", "sched-rtds", "-d", guest.ID(b), "-v", "all", "-e", extratime,
		"-b", strconv.FormatInt(budget.Microseconds(), 10), "-p", strconv.FormatInt(period.Microseconds(), 10))
}

func poisson(seed uint64, service time.Duration) []time.Duration {
	random := rand.New(rand.NewPCG(seed, 0))
	arrivals := make([]time.Duration, requests)
	var now time.Duration
	for i := range arrivals {
		now += time.Duration(random.ExpFloat64() * float64(service) / utilisation)
		arrivals[i] = now
	}
	return arrivals
}

// play sends a request at each arrival, on one connection, and returns the latencies. Redis holds
// back the replies to requests that it read together, so each waits for the one before.
func play(b *testing.B, conn net.Conn, arrivals []time.Duration) []time.Duration {
	replies := bufio.NewReader(conn)
	latencies := make([]time.Duration, len(arrivals))
	start := time.Now()
	for i, arrival := range arrivals {
		time.Sleep(arrival - time.Since(start))
		// Go's timers can be a millisecond late, which is no fault of the lab's.
		if i == 0 || arrivals[i-1]+latencies[i-1] < arrival {
			arrivals[i] = time.Since(start)
		}
		fmt.Fprint(conn, fixedWork)
		if reply, err := replies.ReadString('\n'); reply != ":1\r\n" {
			b.Errorf("Redis answered %q, %v", reply, err)
			break
		}
		latencies[i] = time.Since(start) - arrivals[i]
	}
	return latencies
}

func idealLatencies(arrivals []time.Duration, service time.Duration) []time.Duration {
	latencies := make([]time.Duration, len(arrivals))
	var now, left, refill time.Duration
	for i, arrival := range arrivals {
		now = max(now, arrival)
		for work := service; work > 0; {
			if left == 0 {
				now = max(now, refill)
			}
			if now >= refill {
				left, refill = budget, now.Truncate(period)+period
			}
			run := min(work, left, refill-now)
			now, left, work = now+run, left-run, work-run
		}
		latencies[i] = now - arrival
	}
	return latencies
}

func percentile(values []time.Duration, p int) time.Duration {
	return slices.Sorted(slices.Values(values))[len(values)*p/100]
}
