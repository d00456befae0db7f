package tuner

import "math"

// smoother is Holt's level and trend, in requests a second and their change an interval.
type smoother struct {
	levelGain, trendGain float64
	level, trend         float64
	// loss is the fading sum of its squared, standardised errors.
	loss float64
}

// forecaster predicts the next interval's rate. No one gain suits both steady and moving load, so
// it runs several smoothers and weighs them by how well they did of late.
type forecaster struct {
	smoothers [6]smoother
	// intervals counts those since the load last jumped.
	intervals float64
}

const (
	lossMemory = 0.95
	// trendDamping keeps a trend from being extrapolated for ever.
	trendDamping = 0.9
)

func newForecaster() forecaster {
	return forecaster{smoothers: [...]smoother{
		{levelGain: 0.02},
		{levelGain: 0.1, loss: 1},
		{levelGain: 0.35, loss: 1},
		{levelGain: 0.9, loss: 1},
		{levelGain: 0.3, trendGain: 0.05, loss: 1},
		{levelGain: 0.75, trendGain: 0.3, loss: 1},
	}}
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
func (f *forecaster) update(rate float64, standardise func(forecast float64) float64) {
	f.intervals++
	for i := range f.smoothers {
		s := &f.smoothers[i]
		forecast := s.next()
		z := standardise(forecast)
		// The loss is bounded so that a smoother which did badly can win again.
		s.loss = lossMemory*s.loss + min(z*z, 25)
		s.level = forecast + max(s.levelGain, 1/f.intervals)*(rate-forecast)
		s.trend = trendDamping*s.trend + s.trendGain*(rate-forecast)
	}
}
