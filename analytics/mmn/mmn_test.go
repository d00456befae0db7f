package mmn

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/integrate/quad"
	"pgregory.net/rapid"

	"github.com/rtdstune/rtdstune/analytics/internal/expect"
)

func solve(t expect.T, load float64, servers int) Queue {
	t.Helper()
	queue, err := Solve(load, time.Second, servers)
	expect.NoError(t, err)
	return queue
}

func drawQueue(t *rapid.T) Queue {
	servers := rapid.IntRange(1, 300).Draw(t, "servers")
	return solve(t, float64(servers)*rapid.Float64Range(0.01, 0.98).Draw(t, "utilization"), servers)
}

func TestKnownValues(t *testing.T) {
	expect.Near(t, "B(108, 100)", ErlangB(108, 100), 0.034944009, 1e-9)
	expect.Near(t, "B(0, 3)", ErlangB(0, 3), 1, 0)
	expect.Near(t, "B(3, 0)", ErlangB(3, 0), 0, 0)
	expect.Near(t, "C(2, 1)", ErlangC(2, 1), 1.0/3, 1e-15)
	expect.Near(t, "C(2, 2)", ErlangC(2, 2), 1, 0)
	single := solve(t, 0.5, 1)
	expect.Near(t, "M/M/1 p99", single.Sojourn().Quantile(0.99), 2*math.Log(100), 1e-11)
}

func TestErlangBEqualsTheWholeRecursion(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		servers := rapid.IntRange(0, 100_000).Draw(t, "servers")
		load := float64(servers+1) * rapid.Float64Range(0.5, 3).Draw(t, "utilization")
		want := 1.0
		for k := 1; k <= servers && want > 0; k++ {
			if want = load * want / (float64(k) + load*want); want < negligible {
				want = 0
			}
		}
		expect.Near(t, "B", ErlangB(servers, load), want, 1e-12*want)
	})
}

func TestStatesGiveTheQueuesMoments(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		queue := drawQueue(t)
		var total, mean, square float64
		for k := range queue.servers + 2500 {
			p, waiting := queue.StateProbability(k), float64(max(0, k-queue.servers))
			total, mean, square = total+p, mean+p*waiting, square+p*waiting*waiting
		}
		expect.Near(t, "total", total, 1, 1e-10)
		expect.Near(t, "mean", queue.MeanQueue(), mean, 1e-8)
		expect.Near(t, "variance", queue.QueueVariance(), square-mean*mean, 1e-6)
	})
}

func TestDensityCDFAndQuantileAgree(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		queue, p := drawQueue(t), rapid.Float64Range(0.001, 0.9999).Draw(t, "p")
		sojourn, wait := queue.Sojourn(), queue.Wait()
		x := sojourn.Quantile(p)
		expect.Near(t, "sojourn CDF", sojourn.CDF(x), p, 1e-12)
		expect.Near(t, "sojourn density", quad.Fixed(sojourn.Density, 0, x, 100, nil, 0), p, 1e-6)
		x = wait.Quantile(p)
		expect.Near(t, "wait CDF", wait.CDF(x), max(p, 1-queue.waitShare), 1e-12)
		expect.Near(t, "wait density", wait.CDF(0)+quad.Fixed(wait.Density, 0, x, 100, nil, 0), wait.CDF(x), 1e-6)
	})
}

func TestOneIdleServerTakesTheLimit(t *testing.T) {
	for _, load := range []float64{3, 3 - 1e-12, 3 + 1e-12} {
		queue := solve(t, load, 4)
		expect.Near(t, "survival", queue.Sojourn().Survival(2), math.Exp(-2)*(1+2*ErlangC(4, 3)), 1e-11)
		expect.Near(t, "far tail", queue.Sojourn().Survival(math.Inf(1)), 0, 0)
	}
}

func TestHundredThousandServers(t *testing.T) {
	queue := solve(t, 99_700, 100_000)
	total := queue.WaitProbability()
	for k := 96_000; k < 100_000; k++ {
		total += queue.StateProbability(k)
	}
	expect.Near(t, "total", total, 1, 1e-8)
	// The Halfin-Whitt limit for 300/√99700 standard deviations of spare servers.
	expect.Near(t, "wait probability", queue.WaitProbability(), 0.2441, 0.002)
}

func TestAgreesWithSimulation(t *testing.T) {
	for _, servers := range []int{1, 4, 20} {
		const requests = 400_000
		load := 0.75 * float64(servers)
		queue, random := solve(t, load, servers), rand.New(rand.NewPCG(1, 2))
		p90, freeAt := queue.Sojourn().Quantile(0.9), make([]float64, servers)
		var now, waited, totalWait, inTime float64
		for range requests {
			now += random.ExpFloat64() / load
			server := slices.Index(freeAt, slices.Min(freeAt))
			start := max(now, freeAt[server])
			freeAt[server] = start + random.ExpFloat64()
			totalWait += start - now
			if start > now {
				waited++
			}
			if freeAt[server]-now <= p90 {
				inTime++
			}
		}
		expect.Near(t, "wait probability", waited/requests, queue.WaitProbability(), 0.008)
		expect.Near(t, "share within p90", inTime/requests, 0.9, 0.005)
		expect.Within(t, "mean wait", totalWait/requests, queue.Wait().Mean(), 0.05)
	}
}

func TestLeastServersIsLeast(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		load := rapid.Float64Range(0.01, 5000).Draw(t, "load")
		objective := Objective{99, time.Duration(rapid.IntRange(4606, 9000).Draw(t, "ms")) * time.Millisecond, rapid.Bool().Draw(t, "wait")}
		queue, err := LeastServers(load, time.Second, objective)
		expect.NoError(t, err)
		smaller, err := Solve(load, time.Second, queue.Servers()-1)
		if !queue.Meets(objective) || err == nil && smaller.Meets(objective) {
			t.Fatalf("%d servers are not the least", queue.Servers())
		}
	})
}

func TestRefusals(t *testing.T) {
	_, err := Solve(0.57, 100*time.Second, 57) // the product rounds to just under 57
	expect.Error(t, err, ErrUnstable)
	_, err = LeastServers(1, time.Second, Objective{Percentile: 99, Latency: 4 * time.Second})
	expect.Error(t, err, ErrUnattainable)
	if !strings.Contains(err.Error(), "p99 of 4.605s") {
		t.Errorf("the error does not give the floor: %v", err)
	}
	for _, rate := range []float64{0, -1, math.NaN(), math.Inf(1)} {
		if _, err := Solve(rate, time.Second, 1); err == nil || errors.Is(err, ErrUnstable) {
			t.Errorf("rate %v: %v", rate, err)
		}
	}
}
