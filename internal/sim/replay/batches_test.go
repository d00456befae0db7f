package replay

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestBatchesAreHeldOnLittleMoreThanTheBestFixedBudget(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	// The odd 3 ms let batches come at every point of the period.
	every := func(gap time.Duration) func() time.Duration { return func() time.Duration { return gap + 3*ms } }
	for _, c := range []struct {
		name string
		gap  func() time.Duration
		size func() int
		most float64
	}{
		{"of 2 to 20", every(3 * time.Second), func() int { return 2 + rng.IntN(19) }, 1.35},
		{"of 2 to 10", every(time.Second), func() int { return 2 + rng.IntN(9) }, 1.35},
		{"all of 8", every(2 * time.Second), func() int { return 8 }, 1.35},
		{
			"rare and of any size",
			func() time.Duration { return time.Duration(rng.ExpFloat64() * float64(2500*ms)) },
			func() int { return 1 + int(3*rng.ExpFloat64()) },
			1.5,
		},
	} {
		s := scenario(4*ms, 20*ms, 100*ms)
		s.NoHistogram, s.NoProfile = true, true
		for at := 500 * ms; at < 30*time.Minute; at += c.gap() {
			for range c.size() {
				s.Arrivals = append(s.Arrivals, at)
			}
		}
		model, fixed := compare(t, s, Model)[0], stage{s, s.countRequests(), 1}.leastFixed(t.Context())
		if t.Logf("batches %s: %.4f in time on %.3f CPUs; a fixed budget needs %.3f", c.name, model.WithinTarget, model.MeanBandwidth, fixed); !model.Met || model.MeanBandwidth > c.most*fixed {
			t.Fail()
		}
	}
}
