package tuner

import (
	"math"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/measure"
)

const (
	// chanceCorrection is how far the integral wanders when the model is right. That much is ignored.
	chanceCorrection = 0.04
	// maxCorrection stops a latency that budget cannot cure from taking ever more.
	maxCorrection = 8
	// latencyMemory is the weight that the measured distribution keeps from interval to interval.
	latencyMemory = 0.9
)

// feedback corrects the model by measured latency. It only ever adds to the model's answer.
type feedback struct {
	logCorrection float64
	// usualCount is the running mean of the latencies measured in an interval.
	usualCount float64
	// debt is the late requests beyond the allowed ones, in intervals' worth of allowance.
	debt   float64
	recent measure.Histogram
}

func (f *feedback) correction() float64 { return math.Exp(max(0, f.logCorrection-chanceCorrection)) }

// remember keeps the distribution for reports.
func (f *feedback) remember(latency measure.Histogram) {
	if latency.Total > 0 {
		f.recent = latency.Plus(f.recent, latencyMemory)
	}
}

// correct integrates the excess of late requests. Measured latencies lack the given time, and the
// late share falls with the power steepness of the budget.
func (f *feedback) correct(latency measure.Histogram, objectives []dsqueue.Objective, unmeasured time.Duration, steepness float64) {
	// Late requests come in clusters, so a few of them are weak evidence.
	const gain, cluster, largestStep = 0.06, 8, 0.5
	const repaymentScale, mostDebt = 30, 200
	if latency.Total == 0 {
		return
	}
	if f.usualCount == 0 {
		f.usualCount = latency.Total
	}
	f.usualCount += 0.1 * (latency.Total - f.usualCount)
	excess, allowance := math.Inf(-1), 0.0
	for _, objective := range objectives {
		late := latency.Late(max(objective.Latency-unmeasured, objective.Latency/4))
		allowed := allowedLate(objective) * latency.Total
		scale := max(allowedLate(objective)*f.usualCount, cluster)
		if (late-allowed)/scale > excess {
			excess, allowance = (late-allowed)/scale, allowed/scale
		}
	}
	// The objective is over all requests, so after a bad spell it aims lower until that is made up.
	f.debt = min(max(0, f.debt+excess), mostDebt)
	excess += allowance * (0.05 + 0.5*min(1, max(0, f.debt-cluster)/repaymentScale))
	step := min(largestStep, gain*excess/min(steepness, 10))
	f.logCorrection = min(max(0, f.logCorrection+step), math.Log(maxCorrection)+chanceCorrection)
}

// missed returns an objective that recent requests clearly missed, and the share that was late.
func (f *feedback) missed(objectives []dsqueue.Objective) (dsqueue.Objective, float64, bool) {
	for _, objective := range objectives {
		late := f.recent.Late(objective.Latency)
		if allowed := allowedLate(objective) * f.recent.Total; late > min(2*allowed, (allowed+f.recent.Total)/2)+10 {
			return objective, late / f.recent.Total, true
		}
	}
	return dsqueue.Objective{}, 0, false
}
