package replay

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/sim/simhost"
)

// fixed never changes its bandwidth.
type fixed float64

func (f fixed) act(_ context.Context, p *playback) time.Duration {
	p.setBandwidth(float64(f))
	return maxDuration
}

// usageSampler gives the usage-driven policies exact figures, as a cgroup would.
type usageSampler struct{ last simhost.Usage }

// sample returns the share of a CPU used, and of periods throttled, in the span that has just ended.
func (u *usageSampler) sample(p *playback, span time.Duration) (use, throttled float64) {
	now, before := p.guest.Usage(), u.last
	u.last = now
	return float64(now.CPUTime-before.CPUTime) / float64(span),
		float64(now.ThrottledPeriods-before.ThrottledPeriods) * float64(p.Period) / float64(span)
}

// vpa is the recommender of Kubernetes' Vertical Pod Autoscaler.
type vpa struct {
	usageSampler
	every, halfLife time.Duration
	// weights is a histogram of use, whose buckets start at 0.01 CPUs and widen by 5% each.
	weights [40]float64
}

// newVPA treats a trace shorter than a day as one day compressed, and shrinks its times to match.
func newVPA(trace time.Duration) *vpa {
	const day = 24 * time.Hour
	scale := min(1, float64(trace)/float64(day))
	return &vpa{every: max(time.Second, time.Duration(scale*float64(time.Minute))), halfLife: time.Duration(scale * float64(day))}
}

func (v *vpa) act(_ context.Context, p *playback) time.Duration {
	const firstBucket, growth, percentile, margin, floor = 0.01, 1.05, 0.9, 1.15, 0.025
	if p.host.Now() == 0 {
		return v.every
	}
	use, _ := v.sample(p, v.every)
	v.weights[int(math.Log(use*(growth-1)/firstBucket+1)/math.Log(growth))] += math.Exp2(float64(p.host.Now()) / float64(v.halfLife))
	var total, below float64
	for _, weight := range v.weights {
		total += weight
	}
	bucket := 0
	for ; below < percentile*total; bucket++ {
		below += v.weights[bucket]
	}
	bucketEnd := firstBucket * (math.Pow(growth, float64(bucket)) - 1) / (growth - 1)
	p.setBandwidth(max(floor, margin*bucketEnd))
	return v.every
}

// threshold keeps the highest recent use at a set share of the budget.
type threshold struct {
	usageSampler
	share        float64
	step, window time.Duration
	uses         []float64
}

func (t *threshold) act(_ context.Context, p *playback) time.Duration {
	if p.host.Now() > 0 {
		use, _ := t.sample(p, t.step)
		t.uses = keepLast(t.uses, use, int(t.window/t.step))
		p.setBandwidth(slices.Max(t.uses) / t.share)
	}
	return t.step
}

func keepLast(values []float64, value float64, limit int) []float64 {
	return append(values[max(0, len(values)+1-limit):], value)
}
