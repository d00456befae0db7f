package replay

import (
	"context"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"
)

// autothrottle is the local controller of Wang et al., "Autothrottle: A Practical Bi-Level
// Approach to Resource Management for SLO-Targeted Microservices". It steers the share of
// throttled periods towards a target.
type autothrottle struct {
	usageSampler
	target, margin  float64
	uses, throttles []float64
	ticks           int
	// loweredFrom is the limit before a lowering that may yet be taken back, or zero.
	loweredFrom float64
}

func newAutothrottle(target float64) *autothrottle { return &autothrottle{target: target, margin: 3} }

func (a *autothrottle) act(_ context.Context, p *playback) time.Duration {
	const tick, ticksADecision, useSamples = 100 * time.Millisecond, 10, 50
	if p.host.Now() == 0 {
		return tick
	}
	use, throttled := a.sample(p, tick)
	a.uses, a.throttles = keepLast(a.uses, use, useSamples), keepLast(a.throttles, throttled, ticksADecision)
	ratio := stat.Mean(a.throttles, nil)
	if a.loweredFrom > 0 && ratio > 3*a.target {
		p.setBandwidth(2*a.loweredFrom - p.bandwidth)
		a.margin += ratio - a.target
		a.loweredFrom = 0
	}
	if a.ticks++; a.ticks%ticksADecision != 0 {
		return tick
	}
	a.margin, a.loweredFrom = max(0, a.margin+ratio-a.target), 0
	if ratio > 3*a.target {
		p.setBandwidth(p.bandwidth * (1 + ratio - 3*a.target))
	} else if need := slices.Max(a.uses) + a.margin*stat.PopStdDev(a.uses, nil); need <= 0.9*p.bandwidth {
		a.loweredFrom = p.bandwidth
		p.setBandwidth(max(p.bandwidth/2, need))
	}
	return tick
}
