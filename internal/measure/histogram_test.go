package measure

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

func TestLateFollowsAnExponentialTailBetweenBounds(t *testing.T) {
	const count, mean = 200_000, 5 * time.Millisecond
	rng := rand.New(rand.NewPCG(1, 1))
	var recorder Recorder
	for range count {
		recorder.Record(time.Duration(rng.ExpFloat64() * float64(mean)))
	}
	histogram := recorder.Take()
	for _, means := range []float64{0.3, 1, 4, 4.6} {
		target, want := time.Duration(means*float64(mean)), math.Exp(-means)
		if late := histogram.Late(target); math.Abs(late/count/want-1) > 0.05 {
			t.Errorf("%.5f late at %v, want %.5f", late/count, target, want)
		}
		if got := histogram.Quantile(1 - want); (got - target).Abs() > target/20 {
			t.Errorf("quantile %v, want %v", got, target)
		}
	}
	if recorder.Take().Total != 0 {
		t.Error("Take did not start afresh")
	}
}

func TestWideBucketsCountOnlyWhatIsCertainlyLate(t *testing.T) {
	histogram := Histogram{Bounds: []time.Duration{100 * time.Millisecond, time.Second}, Within: []float64{90, 98}, Total: 100}
	for target, want := range map[time.Duration]float64{20 * time.Millisecond: 10, 300 * time.Millisecond: 2, time.Minute: 0} {
		if late := histogram.Late(target); late != want {
			t.Errorf("%v late at %v, want %v", late, target, want)
		}
	}
}
