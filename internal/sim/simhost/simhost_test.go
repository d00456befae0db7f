package simhost

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/xenctl"
)

const ms = time.Millisecond

func start(t *testing.T, host *Host, spec Spec, settings xenctl.VCPUSettings) *Guest {
	t.Helper()
	guest := host.Start(spec)
	if err := guest.Set(xenctl.Settings{VCPUs: []xenctl.VCPUSettings{settings}}); err != nil {
		t.Fatal(err)
	}
	return guest
}

func TestOneGuestIsTheDeferrableServerOfTheModel(t *testing.T) {
	workload := dsqueue.Workload{Rate: 100, Service: dsqueue.Exponential(3 * ms)}
	targets := []time.Duration{ms, 5 * ms, 10 * ms, 30 * ms, 80 * ms}
	for _, batched := range []bool{false, true} {
		host, within, total := New(1), make([]float64, len(targets)), 0.0
		start(t, host, Spec{
			BatchedReplies: batched,
			Next:           Poisson(rand.New(rand.NewPCG(1, 1)), Phase{time.Hour, workload.Rate, workload.Service}),
			Done: func(_, latency time.Duration) {
				total++
				for i, target := range targets {
					if latency <= target {
						within[i]++
					}
				}
			},
		}, xenctl.VCPUSettings{Budget: 5 * ms, Period: 10 * ms})
		host.RunUntil(time.Hour)
		model, err := dsqueue.Solve(workload, dsqueue.Server{Budget: 5 * ms, Period: 10 * ms, Replies: dsqueue.Replies{Batched: batched}}, 0)
		if err != nil {
			t.Fatal(err)
		}
		for i, target := range targets {
			if got, want := within[i]/total, model.CDF(target); math.Abs(got-want) > 0.01 {
				t.Errorf("batched %v: %.4f within %v, want %.4f", batched, got, target, want)
			}
		}
	}
}

// contest is guests that never rest, and the share of a CPU that each should get on two CPUs.
type contest struct {
	name     string
	settings []xenctl.VCPUSettings
	shares   []float64
}

func hog(budgetMs, periodMs int, extratime bool, cpus ...int) xenctl.VCPUSettings {
	return xenctl.VCPUSettings{Budget: time.Duration(budgetMs) * ms, Period: time.Duration(periodMs) * ms, Extratime: extratime, Affinity: cpus}
}

var contests = []contest{
	{"budgets", []xenctl.VCPUSettings{hog(30, 100, false, 0), hog(35, 70, false, 0), hog(10, 50, false)}, []float64{0.3, 0.5, 0.2}},
	{"extratime takes the rest", []xenctl.VCPUSettings{hog(30, 100, false, 0), hog(5, 100, true, 0), hog(40, 100, false, 1)}, []float64{0.3, 0.7, 0.4}},
	{"extratime goes by budget", []xenctl.VCPUSettings{hog(15, 100, true, 0), hog(5, 100, true, 0), hog(10, 100, true, 1)}, []float64{0.75, 0.25, 1}},
	{"global EDF uses both CPUs", []xenctl.VCPUSettings{hog(20, 50, false), hog(40, 100, false), hog(100, 200, false)}, []float64{0.4, 0.4, 0.5}},
	{"the earlier deadline wins", []xenctl.VCPUSettings{hog(12, 20, false, 0), hog(400, 400, false, 0), hog(10, 100, false, 1)}, []float64{0.57, 0.43, 0.1}},
}

func (c contest) simulate(t *testing.T) (shares []float64) {
	const span = 20 * time.Second
	host := New(2)
	for _, settings := range c.settings {
		start(t, host, Spec{}, settings).Spinning = true
	}
	host.RunUntil(span)
	for _, guest := range host.guests {
		shares = append(shares, float64(guest.Usage().CPUTime)/float64(span))
	}
	return shares
}

func TestContendingGuestsGetTheirShares(t *testing.T) {
	for _, c := range contests {
		for i, got := range c.simulate(t) {
			if math.Abs(got-c.shares[i]) > 0.005 {
				t.Errorf("%s: guest %d got %.3f, want %.3f", c.name, i, got, c.shares[i])
			}
		}
	}
}

func TestSharedQueueUsesEveryVCPU(t *testing.T) {
	host := New(2)
	var latencies []time.Duration
	host.Start(Spec{
		VCPUs: 2, SharedQueue: true, Next: Recorded(nil, make([]time.Duration, 3), dsqueue.Fixed(ms)),
		Done: func(_, latency time.Duration) { latencies = append(latencies, latency) },
	})
	if host.RunUntil(time.Second); len(latencies) != 3 || latencies[1] != ms || latencies[2] != 2*ms {
		t.Errorf("latencies %v", latencies)
	}
}
