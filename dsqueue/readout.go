package dsqueue

import "math"

// supply is a server's timetable, in any one unit of time.
type supply struct {
	budget, off float64
	policy      Policy
}

func (s supply) period() float64 { return s.budget + s.off }

// stretch is a run of arrival times n, within a period, over which the work that the server can
// have done by n+t, counted from the start of that period, is base (if flat) or base+n.
type stretch struct {
	from, to float64
	base     float64
	flat     bool
}

// stretches splits a period's arrival times by where their deadlines, t later, fall.
func (s supply) stretches(t float64) []stretch {
	period := s.period()
	window := 0.0 // when in a period the server starts, if it has work
	if s.policy == Periodic {
		window = s.off
	}
	first := math.Floor((t - window) / period)
	stretches := make([]stretch, 0, 4)
	for k := first; k <= first+1; k++ {
		opens := k*period + window - t
		for _, next := range [...]stretch{
			{opens, opens + s.budget, k*s.budget - opens, false},
			{opens + s.budget, opens + period, (k + 1) * s.budget, true},
		} {
			if next.from, next.to = max(next.from, 0), min(next.to, period); next.from < next.to {
				stretches = append(stretches, next)
			}
		}
	}
	return stretches
}

// reading is one latency being read from a lattice. Times are in cells.
type reading struct {
	*lattice
	// wholeCPU, if not nil, gives the latency's CDF on a server with no budget, in nanoseconds.
	wholeCPU func(t float64) float64
}

// cdf returns P(latency ≤ t): the mean, over arrival times n, of the chance that the backlog and
// the request's own work fit in what the server can do by n+t.
func (r reading) cdf(t float64, policy Policy) float64 {
	budget := float64(r.budget)
	sum, handled := 0.0, 0.0
	if policy == Deferrable && t < budget {
		// Theorem 1 says nothing of deadlines inside the period. Before the budget can run out the
		// server is simply on; after that, the theorem holds for a period that ends at the deadline.
		r.buildShortLatencies()
		sum = r.whileServing(r.early, 0, budget-t, t) + r.off*r.beforeLastSlots(r.late, t)
		handled = budget + r.off - t
	}
	for _, s := range (supply{budget, r.off, policy}).stretches(t) {
		from := max(s.from, handled)
		offEnd, onStart, onEnd := min(s.to, r.off), max(from-r.off, 0), min(s.to-r.off, budget)
		if s.flat {
			work := int(math.Round(s.base))
			sum += r.offWithFixedWork(from, offEnd, work) + r.onWithFixedWork(onStart, onEnd, work)
		} else {
			sum += r.offWithGrowingWork(from, offEnd, s.base) + r.whileServing(r.on, onStart, onEnd, s.base+r.off)
		}
	}
	return sum / (budget + r.off)
}

// offWithFixedWork integrates P(V + own ≤ work) over part of the off time.
func (r reading) offWithFixedWork(from, to float64, work int) float64 {
	if from >= to {
		return 0
	}
	return r.integrateOff(r.own.upper, from, to, work) + r.integrateOff(r.own.lower, from-1, to-1, work)
}

func (r reading) integrateOff(own kernel, from, to float64, work int) (sum float64) {
	first, fromShare := r.offStep(from)
	last, toShare := r.offStep(to)
	left := own.term(r.offRows[first], work)
	for i := first; i <= last; i++ {
		right := own.term(r.offRows[i+1], work)
		end := 1.0
		if i == last {
			end = toShare
		}
		sum += (end - fromShare) * (r.offTimes[i+1] - r.offTimes[i]) * lerp(left, right, (fromShare+end)/2)
		left, fromShare = right, 0
	}
	return sum
}

// offWithGrowingWork integrates P(V + own ≤ base + n) over part of the off time.
func (r reading) offWithGrowingWork(from, to, base float64) float64 {
	return overCells(max(base+from, 0), base+to, func(cell int, _ float64) float64 {
		// Within a cell, the fraction of a cell gained makes up for the arrivals meanwhile.
		step, share := r.offStep(float64(cell) - base)
		return lerp(r.own.rounded.term(r.offRows[step], cell), r.own.rounded.term(r.offRows[step+1], cell), share)
	})
}

// onWithFixedWork integrates P(V + own ≤ work − u) over slots u of the periodic server.
func (r reading) onWithFixedWork(from, to float64, work int) float64 {
	right := math.NaN()
	return overCells(from, min(to, float64(work)), func(slot int, middle float64) float64 {
		left := right
		if math.IsNaN(left) {
			left = r.fits(r.on, slot, work-slot)
		}
		right = r.fits(r.on, slot+1, work-slot-1)
		// For a request that finds the server idle, the mean over the slot is known.
		cell := work - slot - 1
		line := lerp(r.own.boundaryCDF[cell+1], r.own.boundaryCDF[cell], middle)
		mean := r.own.roundedCDF[cell] + (line-(r.own.boundaryCDF[cell+1]+r.own.boundaryCDF[cell])/2)*r.own.smoothness(cell)
		return lerp(left, right, middle) + r.on.idle(slot)*(mean-line)
	})
}

// smoothness is 1 if the work in the cell above a boundary is spread evenly, and 0 if it is all at
// one end.
func (o ownWork) smoothness(cell int) float64 {
	mass, early := o.boundaryCDF[cell+1]-o.boundaryCDF[cell], o.roundedCDF[cell]-o.boundaryCDF[cell]
	if mass <= 1e-12 {
		return 0
	}
	return min(max(4*early*(mass-early)/(mass*mass), 0), 1)
}

// fits returns P(V + own ≤ work) after the given number of slots.
func (r reading) fits(rows serving, slot, work int) float64 {
	return r.own.upper.term(rows[slot+1], work) + r.own.lower.term(rows[slot][1:], work)
}

// beforeLastSlots returns P(V + own ≤ t) when t slots of the budget are left.
func (r reading) beforeLastSlots(rows serving, t float64) float64 {
	cell := int(t)
	share, slot := t-float64(cell), r.budget-cell-1
	line := lerp(r.own.boundaryCDF[cell], r.own.boundaryCDF[cell+1], share)
	return lerp(r.fits(rows, slot+1, cell), r.fits(rows, slot, cell+1), share) +
		rows.idle(slot)*(r.own.cdf(t)-line+r.finerDetail(t))
}

// whileServing integrates P(V + own ≤ work) over slots of a server that is on.
func (r reading) whileServing(rows serving, from, to, work float64) float64 {
	if from >= to || work < 0 {
		return 0
	}
	idle := overCells(from, to, func(slot int, _ float64) float64 { return rows.idle(slot) })
	return idle*(r.idleCorrection(work)+r.finerDetail(work)) +
		overCells(from, to, func(slot int, _ float64) float64 { return r.roundedFit(rows[slot+1], work) })
}

func (r reading) roundedFit(row []float64, work float64) float64 {
	cell := int(work)
	return lerp(r.own.rounded.term(row, cell), r.own.rounded.term(row, cell+1), work-float64(cell))
}

// idleCorrection replaces roundedFit's answer by the exact one for a request that finds no backlog.
func (r reading) idleCorrection(work float64) float64 {
	cell := int(work)
	return r.own.cdf(work) - lerp(r.own.roundedCDF[cell], r.own.roundedCDF[cell+1], work-float64(cell))
}

// finerDetail restores what the cells hide of latencies only a few cells long, for each unit of
// the chance of an idle server. With that chance over 1−ρ, the backlog is the whole CPU's, whose
// distribution has a grid of its own.
func (r reading) finerDetail(work float64) float64 {
	const fewCells = 12
	if r.wholeCPU == nil || work >= fewCells || r.width < r.traffic.median/8 {
		return 0
	}
	// The whole CPU's backlog on this lattice, over its chance of being idle: the row that a slot keeps.
	row := make([]float64, int(work)+2)
	row[0] = 1
	for k := 1; k < len(row); k++ {
		row[k] = row[k-1]
		for _, term := range r.slot.taps[1:] {
			if term.at >= k {
				break
			}
			row[k] -= term.weight * row[k-term.at]
		}
		row[k] /= r.slot.taps[0].weight
	}
	return r.wholeCPU(work*r.width)/(1-r.traffic.utilization) - r.roundedFit(row, work) - r.idleCorrection(work)
}

// overCells integrates over [from, to], calling value once for each cell that it meets with the
// middle of the part covered, as a share of the cell.
func overCells(from, to float64, value func(cell int, middle float64) float64) (sum float64) {
	const sliver = 1e-9
	for cell := math.Floor(from); cell < to; cell++ {
		if start, end := max(from, cell), min(to, cell+1); end-start > sliver {
			sum += (end - start) * value(int(cell), (start+end)/2-cell)
		}
	}
	return sum
}
