package estimate

import (
	"math"
	"slices"

	"github.com/rtdstune/rtdstune/internal/control/spec"
)

// stretch bounds the work that can have arrived at one instant. That work keeps the service busy
// from somewhere in one window to somewhere in a later one, and fills all the windows between.
type stretch struct {
	// work is that of the stretch under way, and most the largest in this interval, in seconds.
	work, most float64
}

func (s *stretch) add(window Glance) {
	const busyShare = 0.5
	work := window.Use * window.Span.Seconds()
	s.work += work
	s.most = max(s.most, s.work)
	limit := window.Budget
	if limit == 0 {
		limit = window.Reach
	}
	if window.Use < busyShare*limit {
		s.work = work
	}
}

// lump is an interval's requests, and the most of them that can have come together.
type lump struct{ requests, together float64 }

// lumps bounds the burstiness by the batches that there have been. The model's batches are
// geometric, so that a few are many times the mean. Real batches usually have a largest size, and
// planning for larger ones would take twice the budget.
type lumps []lump

func (l *lumps) observe(latest lump, params *spec.Params) {
	*l = appendBounded(*l, latest, params.Intervals(params.Grain.Memory, leastHistory))
}

// bound lowers a burstiness until the model's batches are no deeper than those that were seen.
func (l lumps) bound(burstiness, allowedLate float64, p spec.GrainParams) float64 {
	if len(l) == 0 || burstiness == 1 {
		return burstiness
	}
	depth := l.depthBeyond(p.DeepShare*allowedLate) * (1 + p.DepthMargin/math.Sqrt(float64(len(l))))
	meanBatch := 1 / (1 - math.Pow(allowedLate, 1/depth))
	return min(burstiness, 2*meanBatch-1)
}

// depthBeyond is the place in a batch behind which only this share of all requests have stood.
func (l lumps) depthBeyond(share float64) (depth float64) {
	sizes, allowed := make([]float64, len(l)), 0.0
	for i, past := range l {
		sizes[i], allowed = past.together, allowed+share*past.requests
	}
	slices.Sort(sizes)
	var largest float64
	for i, size := range slices.Backward(sizes) {
		largest += size
		depth = max(depth, (largest-allowed)/float64(len(sizes)-i))
	}
	return depth
}

// unseen is the part of the doubt about bursts that glances have not yet removed.
func (l lumps) unseen(p spec.GrainParams) float64 {
	return max(p.LastingDoubt, math.Exp(-float64(len(l))/p.DoubtIntervals))
}
