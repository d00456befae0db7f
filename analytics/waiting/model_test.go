package waiting

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rtdstune/rtdstune/analytics/internal/expect"
	"github.com/rtdstune/rtdstune/analytics/mmn"
)

func baseline(kind Kind) Model {
	return Model{0.2, 500 * time.Second, 3.84, 9.6, Policy{Kind: kind, MaxWait: 900 * time.Second, ShortJob: 180 * time.Second}}
}

func evaluate(t expect.T, model Model, servers int) Outcome {
	t.Helper()
	outcome, err := model.Evaluate(servers)
	expect.NoError(t, err)
	return outcome
}

func TestReferenceValues(t *testing.T) {
	njw, err := baseline(NoJobsWait).Cheapest(0)
	expect.NoError(t, err)
	expect.Near(t, "NJW servers", float64(njw.Servers), 108, 0)
	expect.Near(t, "NJW fraction", njw.OnDemandFraction, 0.034944009, 5e-10)
	expect.Near(t, "NJW price", njw.NormalizedPrice, 0.466944, 5e-7)
	expect.Near(t, "NJW dollars in 3 years", njw.HourlyCost*3*8760/100, 117_804, 0.5)

	expect.Near(t, "AJW wait at 101", evaluate(t, baseline(AllJobsWait), 101).MeanWaitSeconds, 441.657, 5e-4)
	expect.Near(t, "AJW wait at 108", evaluate(t, baseline(AllJobsWait), 108).MeanWaitSeconds, 20.5206, 5e-5)

	var peak Outcome
	for servers := range 150 {
		if outcome := evaluate(t, baseline(ShortWaitsWait), servers); outcome.MeanWaitSeconds > peak.MeanWaitSeconds {
			peak = outcome
		}
	}
	expect.Near(t, "SWW peak", float64(peak.Servers), 93, 0)
	expect.Near(t, "SWW peak wait", peak.MeanWaitSeconds, 770.573, 5e-4)
	sww := evaluate(t, baseline(ShortWaitsWait), 100)
	expect.Near(t, "SWW wait at full load", sww.MeanWaitSeconds, 419.233, 5e-4)
	expect.Near(t, "SWW fraction at full load", sww.OnDemandFraction, 0.00517572, 5e-9)

	ljw := evaluate(t, baseline(LongJobsWait), 101)
	expect.Near(t, "LJW fraction", ljw.OnDemandFraction, 0.302324, 5e-7)
	expect.Near(t, "LJW price", ljw.NormalizedPrice, 0.455160, 5e-7)
	expect.Near(t, "LJW wait", ljw.MeanWaitSeconds, 25.575, 5e-4)
}

func TestCompoundWaitAgainstEquation26(t *testing.T) {
	long := baseline(Compound).waiters()
	_, wait := impatientQueue(85, 0.2*long.share*long.mean, 900/long.mean)
	printed := wait * long.mean * long.variability
	expect.Near(t, "as printed", printed, 574, 0.5)
	expect.Near(t, "with the share of long jobs", printed*long.share, 400, 0.5)
	expect.Within(t, "our form against the simulated value", evaluate(t, baseline(Compound), 85).MeanWaitSeconds, 526, 0.015)
}

func TestThresholdsSpanThePolicies(t *testing.T) {
	same := func(name string, a, b Model) {
		got, want := evaluate(t, a, 104), evaluate(t, b, 104)
		expect.Near(t, name+" price", got.Price, want.Price, 1e-12)
		expect.Near(t, name+" wait", got.MeanWaitSeconds, want.MeanWaitSeconds, 1e-9)
	}
	with := func(kind Kind, change func(*Policy)) Model {
		model := baseline(kind)
		change(&model.Policy)
		return model
	}
	same("no patience", with(AllJobsWaitThreshold, func(p *Policy) { p.MaxWait = 0 }), baseline(NoJobsWait))
	same("endless patience", with(ShortWaitsWait, func(p *Policy) { p.MaxWait = math.MaxInt64 }), baseline(AllJobsWait))
	same("patient compound", with(Compound, func(p *Policy) { p.MaxWait = math.MaxInt64 }), baseline(LongJobsWait))
	same("no short jobs", with(Compound, func(p *Policy) { p.ShortJob = 0 }), baseline(ShortWaitsWait))
	same("all waits missed", with(ShortWaitsWait, func(p *Policy) { p.WaitMistakes.Under = 1 }), baseline(AllJobsWaitThreshold))
	same("all jobs thought long", with(LongJobsWait, func(p *Policy) { p.RunMistakes.Over = 1 }), baseline(AllJobsWait))
}

func TestCheapestIsCheapestAndFinite(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		share := func(name string) float64 { return rapid.SampledFrom([]float64{0, 0, 0.1, 1}).Draw(t, name) }
		span := func(name string) time.Duration { return time.Duration(rapid.Int64Range(0, 1e14).Draw(t, name)) }
		model := Model{rapid.Float64Range(0.01, 1e5).Draw(t, "load"), time.Second, rapid.Float64Range(0.01, 1.2).Draw(t, "price"), 1, Policy{
			rapid.SampledFrom(Kinds()).Draw(t, "kind"), span("b"), span("t"), Mistakes{share("a"), share("b")}, Mistakes{share("c"), share("d")},
		}}
		best, err := model.Cheapest(0)
		expect.NoError(t, err)
		for _, servers := range []int{best.Servers + 1, best.Servers - 1, rapid.IntRange(0, 200_000).Draw(t, "servers")} {
			if servers < model.fewestServers() {
				continue
			}
			other := evaluate(t, model, servers)
			expect.Near(t, "least price", min(other.Price, best.Price), best.Price, 1e-6*best.Price)
			expect.Near(t, "fraction", other.OnDemandFraction, 0.5, 0.5+1e-12)
			expect.Near(t, "wait", other.MeanWaitSeconds, 1e30, 1e30)
		}
	})
}

func TestLimitOnMeanWait(t *testing.T) {
	best, err := baseline(AllJobsWait).Cheapest(21 * time.Second)
	expect.NoError(t, err)
	expect.Near(t, "servers", float64(best.Servers), 108, 0)
	_, err = baseline(AllJobsWait).Evaluate(100)
	expect.Error(t, err, mmn.ErrUnstable)
}
