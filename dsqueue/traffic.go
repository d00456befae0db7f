package dsqueue

import "math"

// traffic is a workload as the solver sees it: Poisson batches, with times in nanoseconds.
//
// Batch sizes are geometric, so a request's place in its batch has the same distribution as the
// size. The work that it must see done, its own included, is thus distributed as a whole batch's.
type traffic struct {
	service     Dist
	batchEnd    float64    // the chance that a request is the last of its batch
	utilization float64    // ρ
	batch       [4]float64 // E[workᵏ] of one batch
	lumps       []lump
	median      float64 // of the service time
}

func newTraffic(w Workload) traffic {
	const leastUtilization = 1e-18 // keeps an idle workload from dividing by zero
	p := w.batchEnd()
	more := (1 - p) / p
	s1, s2, s3 := w.Service.mean(), w.Service.meanSquare(), w.Service.meanCube()
	return traffic{
		service:     w.Service,
		batchEnd:    p,
		utilization: max(w.Utilization(), leastUtilization),
		batch:       [4]float64{1, s1 / p, (s2 + 2*more*s1*s1) / p, (s3 + 6*more*s1*s2 + 6*more*more*s1*s1*s1) / p},
		lumps:       w.Service.lumps(),
		median:      w.Service.scale * w.Service.shape.quantile(0.5),
	}
}

// batchRate is in batches a nanosecond.
func (t traffic) batchRate() float64 { return t.utilization / t.batch[1] }

// grain is the variance of arriving work over its mean: the size of a job, if all are alike.
func (t traffic) grain() float64 { return t.batch[2] / t.batch[1] }

// meanWait is the mean wait on a whole CPU, by the Pollaczek-Khinchine formula.
func (t traffic) meanWait() float64 { return t.utilization * t.grain() / (2 * (1 - t.utilization)) }

// misalignment says how badly cells of the given width fit the lumps: 0 if all lie on boundaries.
func (t traffic) misalignment(width float64) float64 {
	sum := 0.0
	for _, l := range t.lumps {
		cells := l.at / width
		sum += math.Sqrt(l.share) * math.Abs(cells-max(1, math.Round(cells)))
	}
	return sum
}

// blur says how much of a cell is covered by lumps that are neither sharp nor wider than a cell.
func (t traffic) blur(width float64) (sum float64) {
	for _, l := range t.lumps {
		if l.spread < width {
			sum += 4 * l.spread / width
		}
	}
	return sum
}

// displacement is how far, on average, cells of the given width move a lump.
func (t traffic) displacement(width float64) (sum float64) {
	for _, l := range t.lumps {
		sum += l.share * math.Abs(math.Remainder(l.at, width))
	}
	return sum
}

// stride is about the widest step in which sums of many service times may come. It is zero if they
// are smooth.
func (t traffic) stride() float64 {
	if len(t.lumps) == 0 && !t.service.discrete() {
		return 0
	}
	return t.service.meanCube() / t.service.meanSquare()
}
