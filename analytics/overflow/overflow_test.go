package overflow

import (
	"math"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat/combin"
	"pgregory.net/rapid"

	"github.com/rtdstune/rtdstune/analytics/internal/expect"
)

func paperSystem(perMinute float64) System {
	return System{
		Rate: perMinute / 60, Service: time.Minute, Hosts: 100, Slots: 10, QueueSize: 50, Threshold: 30,
		MaxForks: 4, ForkRate: 1.0 / 60, ForkService: 30 * time.Second,
		Lookup: 20 * time.Millisecond, Startup: time.Second,
	}
}

// smallSystem has queues short enough for every kind of loss to be common.
func smallSystem(perMinute float64) System {
	s := paperSystem(perMinute)
	s.Hosts, s.QueueSize, s.Threshold, s.Lookup = 10, 6, 3, 200*time.Millisecond
	return s
}

func solve(t expect.T, s System) Result {
	t.Helper()
	result, err := s.Solve()
	expect.NoError(t, err)
	return result
}

func TestEquation9IsTheFinitePopulationQueue(t *testing.T) {
	h := newHost(paperSystem(100))
	chain := newBandedChain(5, 1)
	for k := range 4 {
		chain.add(k, k+1, float64(4-k)*h.ForkRate)
		chain.add(k+1, k, float64(k+1)/h.ForkService.Seconds())
	}
	for k, p := range chain.stationary() {
		expect.Near(t, "chain", h.forks(1).Prob(float64(k)), p, 1e-14)
		expect.Near(t, "equation 9", p, math.Pow(0.5, float64(k))*float64(combin.Binomial(4, k))/math.Pow(1.5, 4), 1e-14)
	}
	expect.Near(t, "equation 12", h.lateStartShare, 33.0/65, 1e-14)
	expect.Near(t, "job slots", float64(h.jobSlots()), 3, 0)
}

func TestEquation16IsATwoClassErlangLoss(t *testing.T) {
	term := func(load float64, n int) float64 { return math.Pow(load, float64(n)) / math.Gamma(float64(n+1)) }
	total := 0.0
	for i := range 4 {
		for j := range 8 {
			total += term(2.5, i) * term(4, j)
		}
	}
	expect.Within(t, "both full", bothFull(3, 2.5, 7, 4), term(2.5, 3)*term(4, 7)/total, 1e-13)
}

func TestLoneQueueIsMM1KEvenFarInTheTail(t *testing.T) {
	fresh, _ := allocator{size: 50, newRate: 1, lookupRate: 10, cleanupRate: 100, success: 1}.solve()
	expect.Within(t, "blocking", fresh.full, 0.9e-50, 1e-10)
}

func TestPaperSizeCarriesWhatTheHostsCan(t *testing.T) {
	light, heavy := solve(t, paperSystem(100)), solve(t, paperSystem(1300))
	expect.Near(t, "loss under light load", light.New.Loss(), 0, 1e-30)
	expect.Within(t, "utilization", light.Utilization, 0.1*(1+4.0/3), 0.005)
	// 300 job slots, each held for a minute and a little for the next start.
	expect.Within(t, "jobs a minute", 1300*(1-heavy.New.Loss()), 290, 0.01)
}

func TestEverySystemGivesProbabilities(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		scale := func(name string) float64 { return math.Pow(10, rapid.Float64Range(-4, 5).Draw(t, name)) }
		span := func(name string) time.Duration { return time.Duration(scale(name) * 1e9) }
		s := System{
			Rate: scale("rate"), Service: span("service"), ForkRate: scale("fork rate"), ForkService: span("fork service"),
			Lookup: span("lookup"), Startup: span("startup"), Hosts: rapid.IntRange(1, 1000).Draw(t, "hosts"),
			Slots: rapid.IntRange(1, 20).Draw(t, "slots"), QueueSize: rapid.IntRange(1, 8).Draw(t, "queue"),
		}
		s.MaxForks, s.Threshold = rapid.IntRange(0, s.Slots-1).Draw(t, "forks"), rapid.IntRange(0, s.QueueSize).Draw(t, "threshold")
		r := solve(t, s)
		for _, p := range []float64{r.New.Loss(), r.Overflow.Loss(), r.Utilization, r.Success} {
			expect.Near(t, "a probability", p, 0.5, 0.5+1e-12)
		}
		expect.Near(t, "the delays", r.New.DelaySeconds+r.Overflow.DelaySeconds+r.HostDelaySeconds, 1e300, 1e300)
	})
}

func TestBestThresholdMatchesAScan(t *testing.T) {
	s := smallSystem(33)
	var scan []Result
	for s.Threshold = 0; s.Threshold <= s.QueueSize; s.Threshold++ {
		scan = append(scan, solve(t, s))
	}
	for threshold, want := range scan {
		got, err := s.BestThreshold(Limits{New: 1, Overflow: want.Overflow.Loss()})
		expect.NoError(t, err)
		expect.Near(t, "threshold", float64(got.Threshold), float64(threshold), 0)
	}
	_, err := s.BestThreshold(Limits{New: 1, Overflow: scan[0].Overflow.Loss() / 2})
	expect.Error(t, err, ErrUnattainable)
	_, err = s.BestThreshold(Limits{New: 1e-6, Overflow: 1})
	expect.Error(t, err, ErrUnattainable)
}

func TestRefusals(t *testing.T) {
	s := smallSystem(40)
	s.MaxIterations = 2
	_, err := s.Solve()
	expect.Error(t, err, ErrNoConvergence)
	s.QueueSize = math.MaxInt
	_, err = s.Solve()
	expect.Error(t, err, ErrTooLarge)
}
