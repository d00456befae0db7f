package calibrate

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/rtdstune/rtdstune/dsqueue"
)

const xlStep = 100 * ms

func dist(t testing.TB, text string) dsqueue.Dist {
	t.Helper()
	parsed, err := dsqueue.ParseDist(text)
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}

// calibrateSimulated takes a step of 1 us for a cgroup, a coarser one for a domain, and none for latency.
func calibrateSimulated(t *testing.T, s simulated, options Options) (result Result, err error) {
	synctest.Test(t, func(t *testing.T) {
		s.born, s.rng = time.Now(), rand.New(rand.NewPCG(options.Seed, 5))
		if s.step > 0 {
			options.Host = &s
		}
		if s.step > us && options.Domain == "" {
			options.Domain = "guest"
		}
		result, err = calibrate(t.Context(), &s, options)
		if limit := max(options.Duration, DefaultDuration); time.Since(s.born) > limit*11/10 {
			t.Errorf("it took %v of %v", time.Since(s.born), limit)
		}
	})
	return result, err
}

func logResult(t testing.TB, result Result) {
	t.Helper()
	t.Logf("mean %v (%v to %v) from %d requests, worst %v, idle %.4f, delay %v, warnings %q", result.Mean.Duration(), result.MeanLow.Duration(),
		result.MeanHigh.Duration(), result.Requests, result.Worst.Duration(), result.IdleCPU, result.NetworkDelay.Duration(), result.Warnings)
	t.Logf("self-check: measured %v, predicted %v", inWords(&result.Check.Measured), inWords(result.Check.Predicted))
}

func expectWithin(t testing.TB, what string, got, want time.Duration, tolerance float64) {
	t.Helper()
	off := float64(got)/float64(want) - 1
	t.Logf("%s: %v against %v, %+.1f%%", what, got, want, 100*off)
	if math.Abs(off) > tolerance {
		t.Errorf("%s is off by more than %g%%", what, 100*tolerance)
	}
}

// expectRecovered checks the mean, and both values of a mix whose larger one has a share of a fifth.
func expectRecovered(t testing.TB, result Result, want dsqueue.Dist) {
	t.Helper()
	expectWithin(t, "mean", result.Mean.Duration(), want.Mean(), 0.05)
	expectWithin(t, "p40", result.Dist().Quantile(0.4), want.Quantile(0.4), 0.05)
	expectWithin(t, "p90", result.Dist().Quantile(0.9), want.Quantile(0.9), 0.05)
}

const twoValues = "mix:3ms@0.8,13ms@0.2"

func TestTheAnswerDoesNotDependOnTheBudget(t *testing.T) {
	for _, service := range []string{"5ms", twoValues} {
		for _, limit := range []dsqueue.Server{{}, {Budget: 3 * ms, Period: 10 * ms}, {Budget: 600 * us, Period: 2 * ms}, {Budget: 30 * ms, Period: 100 * ms}} {
			for _, step := range []time.Duration{us, xlStep} {
				t.Run(fmt.Sprint(service, " ", limit.Budget, " ", step), func(t *testing.T) {
					s := simulated{demand: dist(t, service), limit: limit, step: step, idle: 0.004, delay: 300 * us}
					result, err := calibrateSimulated(t, s, Options{Duration: 4 * time.Minute})
					if err != nil {
						t.Fatal(err)
					}
					logResult(t, result)
					expectRecovered(t, result, s.demand)
					expectWithin(t, "worst", result.Worst.Duration(), s.demand.Quantile(1), 0.25)
					if math.Abs(result.IdleCPU-s.idle) > 0.001+step.Seconds()/20 || (result.NetworkDelay.Duration()-s.delay).Abs() > 150*us {
						t.Errorf("idle use %.4f, delay %v", result.IdleCPU, result.NetworkDelay.Duration())
					}
					if !result.FitsModel || result.BatchedReplies || result.validate() != nil {
						t.Errorf("batched %v, warnings %q", result.BatchedReplies, result.Warnings)
					}
				})
			}
		}
	}
}

func TestTheIntervalCoversTheTruth(t *testing.T) {
	const trials = 60
	for _, step := range []time.Duration{us, xlStep} {
		covered := 0
		for seed := range uint64(trials) {
			s := simulated{demand: dist(t, "exp:20ms"), step: step, idle: 0.001 * float64(seed%20), delay: 200 * us}
			// Without a self-check, which would take most of the time.
			synctest.Test(t, func(t *testing.T) {
				s.born, s.rng = time.Now(), rand.New(rand.NewPCG(seed, 5))
				x := experiment{target: &s, meter: meter{host: &s}, start: s.born, options: Options{Duration: time.Minute, Precision: 0.02, MaxRate: 100, Seed: seed}}
				if step > us {
					x.meter.domain = "guest"
				}
				if e, err := x.measure(t.Context()); err == nil && math.Abs(e.mean-0.02) <= e.margin && e.margin < 0.005 {
					covered++
				}
			})
		}
		if covered < trials*0.9 {
			t.Errorf("with a step of %v the interval covers the mean %d times in %d", step, covered, trials)
		}
	}
}

func TestBatchedRepliesAreFoundAndPredicted(t *testing.T) {
	s := simulated{demand: dist(t, "normal:8.55ms,400us"), limit: dsqueue.Server{Budget: 6 * ms, Period: 10 * ms}, step: xlStep, delay: 200 * us, batches: true}
	result, err := calibrateSimulated(t, s, Options{})
	if err != nil || !result.BatchedReplies || !result.FitsModel {
		t.Fatalf("batched %v, warnings %q, %v", result.BatchedReplies, result.Warnings, err)
	}
	check := result.Check
	expectWithin(t, "p90", check.Predicted.P90.Duration(), check.Measured.P90.Duration(), 0.06)
	if check.ByMean.P90 > check.Measured.P90*9/10 {
		t.Errorf("the paper's estimate should fall short: %v against %v", check.ByMean, check.Measured)
	}
}

func TestItSaysWhatDoesNotFit(t *testing.T) {
	for want, s := range map[string]simulated{
		"waits on I/O, or for a CPU":    {ioWait: 5 * ms},
		"several threads for a request": {threads: 2},
		"side by side":                  {workers: 2},
		"spins: it uses":                {idle: 1, elsewhere: true},
	} {
		for _, s.step = range []time.Duration{us, xlStep} {
			s.demand, s.delay = dist(t, "5ms"), 200*us
			result, err := calibrateSimulated(t, s, Options{})
			if err != nil || result.FitsModel || result.BatchedReplies || !strings.Contains(strings.Join(result.Warnings, "\n"), want) {
				t.Errorf("want %q with a step of %v, got %q, %v", want, s.step, result.Warnings, err)
			}
			expectWithin(t, "mean", result.Mean.Duration(), 5*ms, 0.05)
		}
	}
}

func TestAFailedReadingIsTriedAgain(t *testing.T) {
	s := simulated{demand: dist(t, "5ms"), step: xlStep, delay: 200 * us, flakyHost: true}
	result, err := calibrateSimulated(t, s, Options{})
	if err != nil {
		t.Fatal(err)
	}
	expectRecovered(t, result, s.demand)
}

func TestLatencyStandsInWithAWarning(t *testing.T) {
	s := simulated{demand: dist(t, twoValues), delay: 200 * us}
	result, err := calibrateSimulated(t, s, Options{})
	if err != nil || result.CPUSource != fromLatency || len(result.Warnings) != 1 || !strings.Contains(result.Warnings[0], "latency stands in") {
		t.Fatalf("warnings %q, %v", result.Warnings, err)
	}
	expectRecovered(t, result, s.demand)
	reachable, unreachable := dsqueue.Objective{Percentile: 50, Latency: 10 * ms}, dsqueue.Objective{Percentile: 99, Latency: 10 * ms}
	if result.Reaches([]dsqueue.Objective{reachable}) != nil || result.Reaches([]dsqueue.Objective{reachable, unreachable}) == nil {
		t.Error("only the median is within 10 ms")
	}
}

func TestWhatWouldSpoilTheProfileIsAnError(t *testing.T) {
	for want, c := range map[string]struct {
		simulated
		domain string
	}{
		"did not rise":     {simulated: simulated{elsewhere: true, idle: 0.01, step: xlStep}},
		"that domain or":   {simulated: simulated{elsewhere: true, step: us}},
		"failed: HTTP 500": {simulated: simulated{breaksAfter: 5 * time.Second}},
		"was restarted":    {simulated: simulated{rebootsAfter: 10 * time.Second, step: xlStep}},
		`has ["guest"]`:    {simulated{step: xlStep}, "gust"},
	} {
		c.demand = dist(t, "5ms")
		if _, err := calibrateSimulated(t, c.simulated, Options{Domain: c.domain}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestReplayUndoesAnyBudgetGivenItsPhase(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		between := func(name string, low, high time.Duration) time.Duration {
			return time.Duration(rapid.Int64Range(int64(low), int64(high)).Draw(t, name))
		}
		period := between("period", 2*ms, 100*ms)
		s := simulated{limit: dsqueue.Server{Budget: between("budget", 100*us, period), Period: period}}
		w := window{limit: s.limit, phase: period - 1700*us}
		var want []time.Duration
		var now time.Duration
		for range 20 {
			s.demand = dsqueue.Fixed(between("cost", 1, 50*ms))
			written := now + between("gap", 0, 200*ms)
			now = s.work(written)
			w.visits, want = append(w.visits, visit{written: written, done: now}), append(want, s.demand.Mean())
		}
		if got, impossible := w.replay(nil, 0); impossible > 0 || !slices.Equal(got, want) {
			t.Fatalf("got %v with %d impossible, want %v", got, impossible, want)
		}
	})
}
