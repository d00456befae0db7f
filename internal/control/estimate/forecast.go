package estimate

import (
	"math"

	"github.com/rtdstune/rtdstune/internal/control/spec"
)

// smoother is Holt's level and trend, in requests a second and their change an interval.
type smoother struct {
	level, trend float64
	// loss is the fading sum of its squared, standardised errors.
	loss float64
}

// forecaster predicts the next interval's rate. It runs several smoothers, and weighs them by how
// well they did of late.
type forecaster struct {
	smoothers [len(spec.RateParams{}.Smoothers)]smoother
	// intervals counts those since the load last jumped.
	intervals float64
}

// newForecaster starts with a leaning to the steadiest smoother.
func newForecaster() (f forecaster) {
	for i := 1; i < len(f.smoothers); i++ {
		f.smoothers[i].loss = 1
	}
	return f
}

func (s smoother) next() float64 { return max(0, s.level+s.trend) }

func (f *forecaster) next() (rate, trend float64) {
	best := math.Inf(1)
	for _, s := range f.smoothers {
		best = min(best, s.loss)
	}
	var total float64
	for _, s := range f.smoothers {
		weight := math.Exp((best - s.loss) / 2)
		rate += weight * s.next()
		trend += weight * s.trend
		total += weight
	}
	return rate / total, trend / total
}

// restart forgets the level, after a jump.
func (f *forecaster) restart(rate float64) {
	f.intervals = 1
	for i := range f.smoothers {
		f.smoothers[i].level, f.smoothers[i].trend = rate, 0
	}
}

// update learns from an interval's rate; standardise turns a forecast into its error in deviations.
func (f *forecaster) update(rate float64, standardise func(forecast float64) float64, params *spec.Params) {
	f.intervals++
	p := params.Rate
	for i, memory := range p.Smoothers {
		s := &f.smoothers[i]
		forecast := s.next()
		z := standardise(forecast)
		// The loss is bounded so that a smoother which did badly can win again.
		s.loss = (1-params.Gain(p.LossMemory))*s.loss + min(z*z, 25)
		s.level = forecast + max(params.Gain(memory.Level), 1/f.intervals)*(rate-forecast)
		if memory.Trend > 0 {
			gain := params.Gain(memory.Trend) * min(1, float64(params.Interval)/float64(p.TrendSpan))
			s.trend = (1-params.Gain(p.TrendMemory))*s.trend + gain*(rate-forecast)
		}
	}
}
