package replay

import (
	"context"
	"math"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/trace"
)

func TestNoPolicyBeatsClairvoyant(t *testing.T) {
	spell := []trace.Step{{Duration: 30 * time.Second, Rate: 20}, {Duration: 10 * time.Second, Rate: 200}, {Duration: 20 * time.Second}}
	quiet := trace.Step{Duration: time.Minute, Rate: 8}
	for name, change := range map[string]func(s *Scenario){
		"a busy spell":      func(*Scenario) {},
		"uneven requests":   func(s *Scenario) { s.Service = dsqueue.LogNormal(ms, 2*ms) },
		"batched replies":   func(s *Scenario) { s.Replies = dsqueue.Replies{Batched: true, Delay: 5 * ms} },
		"a loose objective": func(s *Scenario) { s.Objectives[0].Latency = 10 * time.Second },
		"two objectives": func(s *Scenario) {
			s.Objectives = append(s.Objectives, dsqueue.Objective{Percentile: 50, Latency: 4 * ms})
		},
		"a median near the floor": func(s *Scenario) {
			s.Steps, s.Service, s.Objectives[0].Percentile = []trace.Step{quiet}, dsqueue.Exponential(ms), 50
		},
		"even arrivals at two rates": func(s *Scenario) {
			s.Steps, s.Objectives[0].Latency = nil, 500*ms
			for at := time.Duration(0); at < time.Minute; at += []time.Duration{20 * ms, 60 * ms}[at/(30*time.Second)] {
				s.Arrivals = append(s.Arrivals, at)
			}
		},
	} {
		s := scenario(2*ms, 10*ms, 50*ms, spell...)
		change(&s)
		results := compare(t, s, Clairvoyant, Model, Threshold, Autothrottle)
		bound, stage := results[0], stage{s, s.countRequests(), 1}
		if !bound.Met {
			t.Errorf("%s: clairvoyant has %.4f in time", name, bound.WithinTarget)
		}
		for _, rival := range append(results, stage.play(t.Context(), fixed(stage.leastFixed(t.Context())), false)) {
			if rival.Met && rival.MeanBandwidth < 0.999*bound.MeanBandwidth {
				t.Errorf("%s: %s (%s) needs %.4f, and clairvoyant %.4f", name, rival.Policy, rival.Setting, rival.MeanBandwidth, bound.MeanBandwidth)
			}
		}
	}
}

func TestClairvoyantReservesOnlyWhatIsUsed(t *testing.T) {
	got := compare(t, scenario(ms, 10*ms, 50*ms, trace.Step{Duration: time.Minute, Rate: 300}), Clairvoyant)[0]
	if !got.Met || math.Abs(got.MeanBandwidth/got.MeanUse-1) > 0.002 {
		t.Errorf("it reserves %.4f and uses %.4f, with %.4f in time", got.MeanBandwidth, got.MeanUse, got.WithinTarget)
	}
}

// knownRates plans for each step's true rate and the true service time.
type knownRates struct {
	step  int
	known map[float64]float64
}

func (k *knownRates) act(_ context.Context, p *playback) time.Duration {
	step := p.Steps[k.step]
	k.step++
	// Rates within a five-hundredth share an answer.
	rate := math.Exp(math.Ceil(math.Log(step.Rate)*500) / 500)
	if _, found := k.known[rate]; !found {
		k.known[rate] = p.leastBandwidth(rate)
	}
	p.setBandwidth(k.known[rate])
	return step.Duration
}

// playInformed is the yardstick for a policy that cannot see single requests coming: the plan for
// each true rate or, for recorded arrivals, the best fixed budget in hindsight.
func playInformed(t *testing.T, s Scenario) Result {
	stage := stage{s, s.countRequests(), 10}
	if len(s.Arrivals) > 0 {
		return stage.play(t.Context(), fixed(stage.leastFixed(t.Context())), false)
	}
	return stage.play(t.Context(), &knownRates{known: map[float64]float64{}}, false)
}
