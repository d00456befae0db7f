package estimate

import (
	"math"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/measure"
)

// feedback corrects the model by measured latency. It only ever adds to the model's answer.
type feedback struct {
	params        *spec.Params
	logCorrection float64
	// usualRate is the running mean of the latencies measured in a second.
	usualRate float64
	// debt is the late requests beyond the allowed ones, in seconds' worth of allowance.
	debt   float64
	recent measure.Histogram
}

func (f *feedback) correction() float64 {
	return math.Exp(max(0, f.logCorrection-f.params.Feedback.ChanceCorrection))
}

// remember keeps the distribution for reports.
func (f *feedback) remember(latency measure.Histogram) {
	f.recent = latency.Plus(f.recent, 1-f.params.Gain(f.params.Feedback.Memory))
}

// correct integrates the excess of late requests. The late share falls with the power steepness of the budget.
func (f *feedback) correct(tallies []Tally, objectives []dsqueue.Objective, steepness float64) {
	const largestStep = 0.5
	p, span := f.params.Feedback, f.params.Interval.Seconds()
	// A cluster of late requests is taken to come once in the span over which trends are judged.
	clusterSpan := f.params.Rate.TrendSpan.Seconds()
	if rate := tallies[0].Requests / span; f.usualRate == 0 {
		f.usualRate = rate
	} else {
		f.usualRate += f.params.Gain(p.Memory) * (rate - f.usualRate)
	}
	excess, allowance := math.Inf(-1), 0.0
	for i, objective := range objectives {
		allowed := spec.AllowedLate(objective) * tallies[i].Requests
		perSecond := max(spec.AllowedLate(objective)*f.usualRate, p.Cluster/clusterSpan)
		if (tallies[i].Late-allowed)/perSecond > excess {
			excess, allowance = (tallies[i].Late-allowed)/perSecond, allowed/perSecond
		}
	}
	// The objective is over all requests, so after a bad spell it plans for a stricter percentile.
	f.debt = min(max(0, f.debt+excess), p.MostDebt.Seconds())
	excess += allowance * (0.05 + 0.5*min(1, max(0, f.debt-p.Cluster*clusterSpan)/p.Repayment.Seconds()))
	step := min(largestStep, excess/p.Response.Seconds()/min(steepness, 10))
	f.logCorrection = min(max(0, f.logCorrection+step), math.Log(p.MaxCorrection)+p.ChanceCorrection)
}
