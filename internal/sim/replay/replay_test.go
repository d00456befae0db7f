package replay

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/trace"
)

const ms = time.Millisecond

func scenario(service, period, target time.Duration, steps ...trace.Step) Scenario {
	return Scenario{
		Steps: steps, Service: dsqueue.Fixed(service), Objectives: []dsqueue.Objective{{Percentile: 99, Latency: target}},
		Period: period, Interval: 5 * time.Second, Seed: 1,
	}
}

func compare(t *testing.T, s Scenario, policies ...Policy) []Result {
	t.Helper()
	if err := s.Validate(); err != nil {
		t.Fatal(err)
	}
	results, err := Compare(t.Context(), s, policies, 10)
	if err != nil {
		t.Fatal(err)
	}
	return results
}

func wantCloseToInformed(t *testing.T, s Scenario, most float64) {
	t.Helper()
	results := append(compare(t, s, Model), playInformed(t, s))
	ratio := results[0].MeanBandwidth / results[1].MeanBandwidth
	t.Logf("%.4f in time on %.3f times the informed bandwidth", results[0].WithinTarget, ratio)
	if !results[0].Met || results[0].WithinTarget < 0.99 || ratio > most {
		t.Errorf("want 0.99 on at most %.2f times", most)
	}
}

func TestPublicTraces(t *testing.T) {
	for name, most := range map[string]float64{"bursty": 1.10, "diurnal": 1.10, "noisy": 1.10, "code": 1.25, "conv": 1.25} {
		t.Run(name, func(t *testing.T) { wantCloseToInformed(t, publicScenario(t, name), most) })
	}
}

// Requests at even gaps use exactly 0.2 CPUs, so each rule's answer is known.
func TestBaselinesSettleWhereTheirRulesSay(t *testing.T) {
	s := scenario(2*ms, 10*ms, 20*ms)
	for at := time.Duration(0); at < 10*time.Minute; at += 10 * ms {
		s.Arrivals = append(s.Arrivals, at)
	}
	results := compare(t, s, VPA, Threshold, Autothrottle, Clairvoyant)
	// The bucket of the VPA's histogram that holds 0.2 ends at 0.2158.
	for i, want := range []float64{1.15 * 0.2158, 0.2 / 0.99, 0.2 / 0.5, 0.2, 0.2} {
		result := results[i]
		if got := result.Timeline[9].Bandwidth; math.Abs(got/want-1) > 0.02 && result.Policy != Autothrottle || got < 0.199 || got > want/0.9 || !result.Met {
			t.Errorf("%s (%s) settles at %.4f with %.4f in time, want %.4f", result.Policy, result.Setting, got, result.WithinTarget, want)
		}
	}
}

func TestPeakAndKnownRatesFollowThePlan(t *testing.T) {
	s := scenario(ms, 10*ms, 20*ms, trace.Step{Duration: time.Minute, Rate: 100}, trace.Step{Duration: time.Minute}, trace.Step{Duration: time.Minute, Rate: 300})
	results := append(compare(t, s, Peak), playInformed(t, s))
	peak, mean := s.leastBandwidth(300), (s.leastBandwidth(100)+0.02+s.leastBandwidth(300))/3
	if math.Abs(results[0].MeanBandwidth-peak) > 1e-9 || results[0].Writes != 0 || math.Abs(results[1].MeanBandwidth-mean) > 0.001 || results[1].Writes != 2 {
		t.Errorf("got %+v, want %.4f and %.4f", results, peak, mean)
	}
}

func TestRequestsLeftInTheQueueAreLate(t *testing.T) {
	result := compare(t, scenario(ms, 10*ms, 20*ms, trace.Step{Duration: 10 * time.Second, Rate: 5000}), Model)[0]
	if result.Met || result.WithinTarget > 0.001 {
		t.Errorf("got %+v", result)
	}
}

func TestTracesPastTheLimitsAreRefused(t *testing.T) {
	for want, step := range map[string]trace.Step{
		"no requests": {Duration: time.Hour},
		"100 million": {Duration: time.Hour, Rate: 1e6},
		"31 days":     {Duration: 1000 * time.Hour, Rate: 0.1},
	} {
		if err := scenario(ms, 10*ms, 20*ms, step).Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
