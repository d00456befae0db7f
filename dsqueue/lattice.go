package dsqueue

import (
	"math"
	"math/cmplx"
	"sort"

	"gonum.org/v1/gonum/floats"
)

// latticeSpec says which lattice to build. Work and time are both counted in cells.
type latticeSpec struct {
	width  float64 // of a cell, in nanoseconds
	budget int
	off    float64 // the period less the budget
	reach  int     // how many levels of backlog are tracked
	// ignoredVariance is as for newServiceGrid. At +Inf no weight is negative, and the queue is
	// more variable than the true one.
	ignoredVariance float64
	// ignoredRequests is how many requests in a period may be too long to have a length.
	ignoredRequests float64
}

// offSteps is the number of steps through the off time. Less than a budget of work arrives in all of
// it, however long it is, and the backlog changes more smoothly the more cells there are.
func (s latticeSpec) offSteps() int {
	budget := float64(s.budget)
	return int(math.Ceil(min(s.off, budget, 2*math.Pow(budget, 0.7))))
}

// size is the number of float64s in the lattice and its scratch space, which also measures its work.
func (s latticeSpec) size() int {
	const scratchRows = 24
	return (s.offSteps()+s.budget+scratchRows)*s.reach + s.budget*s.budget/2
}

// lattice holds the distribution of the periodic server's backlog V through one period.
//
// Arrivals are truly Poisson, not Bernoulli. When service times and the budget are whole cells,
// ⌈V⌉ at whole slots is exactly a chain: it loses one cell, then gains the slot's arrivals. The
// chance that V is below k+f, for a fraction f, is that of ⌈V⌉ ≤ k with f slots fewer arrivals.
// So the steps that fixed service times put in the distribution stay sharp.
type lattice struct {
	latticeSpec
	traffic traffic
	own     ownWork
	slot    convolver // one slot's arrivals

	// offRows[i][k] is P(V ≤ k) at offTimes[i], which run from one slot before the period to the
	// end of the off time.
	offTimes []float64
	offRows  [][]float64
	on       serving
	// early and late serve latencies below the budget, and are built when first needed. Early runs
	// from the start of the period, and late from a time spread evenly over the off time.
	early, late serving
}

// serving follows a server that is on. Row j+1 is P(V ≤ k) after j slots. Row 0 is for a slot
// before the start, shifted up a cell as if that slot had served.
type serving [][]float64

func (s serving) idle(slot int) float64 { return s[slot+1][0] }

func newLattice(t traffic, spec latticeSpec) (*lattice, error) {
	const damping = 1e-8
	requests := max(1, t.batchRate()/t.batchEnd*spec.width*(float64(spec.budget)+spec.off)) // in a period
	grid := newServiceGrid(t.service, spec.width, spec.reach, spec.reach+16*spec.budget, spec.ignoredVariance, spec.ignoredRequests/requests)
	rate, p := t.batchRate()*spec.width, t.batchEnd
	// With s(z) for one request, a batch has p·s/(1 − (1−p)·s). Both are written in 1−s, which
	// keeps its digits when requests are far shorter than a cell.
	aheadInBatch := func(jumps complex128) complex128 {
		return divide(complex(p, 0), complex(p, 0)+scaled(1-p, complex(grid.positive, 0)-jumps))
	}
	logArrivals := func(jumps, ahead complex128) complex128 {
		return scaled(rate/p, (jumps-complex(grid.positive, 0))*ahead)
	}
	backlogChain := chain{spec.budget, float64(spec.budget) + spec.off, t.utilization, func(z complex128) (complex128, complex128) {
		jumps, slope := evaluate(grid.jumps, z)
		ahead := aheadInBatch(jumps)
		return logArrivals(jumps, ahead), scaled(rate/p, slope*ahead*ahead)
	}}

	on := newCircle(spec.reach, damping)
	defer on.release()
	jumps := on.values(grid.jumps)
	logs, arrivals := make([]complex128, len(jumps)), make([]complex128, len(jumps))
	for k, value := range jumps {
		logs[k] = logArrivals(value, aheadInBatch(value))
		arrivals[k] = cmplx.Exp(logs[k])
	}
	backlog, err := backlogChain.backlog(on, logs, arrivals)
	if err != nil {
		return nil, err
	}

	l := &lattice{latticeSpec: spec, traffic: t}
	var ahead []float64
	if p < 1 {
		ahead = on.series(func(k int) complex128 { return aheadInBatch(jumps[k]) })
	}
	l.own = newOwnWork(t, spec.width, grid, ahead)
	l.slot = newConvolver(on.series(func(k int) complex128 { return arrivals[k] }))
	l.offTimes, l.offRows = []float64{-1}, [][]float64{floats.CumSum(backlog, backlog)}
	if steps := spec.offSteps(); steps > 0 {
		length := spec.off / float64(steps)
		l.wait(steps, length, newConvolver(on.series(func(k int) complex128 { return cmplx.Exp(scaled(length, logs[k])) })))
	}
	l.on = l.serve(l.offRows[len(l.offRows)-1])
	l.offTimes, l.offRows = append(l.offTimes, spec.off), append(l.offRows, l.on[1])
	return l, nil
}

// wait adds the rows for the off time.
func (l *lattice) wait(steps int, length float64, arrivals convolver) {
	space := make([]float64, steps*l.reach)
	for i := range steps {
		row := space[i*l.reach:][:l.reach]
		arrivals.apply(row, l.offRows[i])
		l.offTimes, l.offRows = append(l.offTimes, float64(i+1)*length-1), append(l.offRows, row)
	}
}

// serve runs a budget's worth of slots from the row for one slot before the start.
func (l *lattice) serve(start []float64) serving {
	rows := make(serving, l.budget+2)
	space := make([]float64, len(rows)*(len(start)+1)-len(rows)*(len(rows)-1)/2)
	for j := range rows {
		length := len(start) + 1 - j
		rows[j], space = space[:length], space[length:]
		if j == 0 {
			copy(rows[0][1:], start)
		} else {
			l.slot.apply(rows[j], rows[j-1][1:])
		}
	}
	return rows
}

func (l *lattice) buildShortLatencies() {
	if l.early != nil {
		return
	}
	levels := min(l.budget+3, l.reach)
	l.early = l.serve(l.offRows[0][:levels])
	steps := l.offSteps()
	mean := make([]float64, levels)
	for i := range steps {
		floats.AddScaled(mean, 0.5/float64(steps), l.offRows[i][:levels])
		floats.AddScaled(mean, 0.5/float64(steps), l.offRows[i+1][:levels])
	}
	l.late = l.serve(mean)
}

// offStep returns the step of the off time that holds a time, and how far into it the time is.
func (l *lattice) offStep(time float64) (step int, share float64) {
	step = min(max(sort.SearchFloat64s(l.offTimes, time)-1, 0), len(l.offTimes)-2)
	return step, (time - l.offTimes[step]) / (l.offTimes[step+1] - l.offTimes[step])
}

// ownWork is the work that a request brings, with that of the requests ahead of it in its batch.
type ownWork struct {
	upper, lower kernel    // as in serviceGrid
	rounded      kernel    // the work rounded to the nearest boundaries, with its mean kept
	roundedCDF   []float64 // which is also the mean of the true CDF over each cell
	boundaryCDF  []float64 // the true CDF at each boundary
	cdf          func(cells float64) float64
}

func newOwnWork(t traffic, width float64, grid serviceGrid, ahead []float64) ownWork {
	upper, lower := grid.upper, grid.lower
	serviceCDF := func(cells float64) float64 { return t.service.cdf(cells * width * onBoundary) }
	own := ownWork{cdf: serviceCDF}
	if ahead != nil {
		batch := newConvolver(ahead)
		upper, lower = make([]float64, len(upper)), make([]float64, len(lower))
		batch.apply(upper, grid.upper)
		batch.apply(lower, grid.lower)
		own.cdf = func(cells float64) (sum float64) {
			if _, fixed := t.service.shape.(unit); fixed {
				return 1 - math.Pow(1-t.batchEnd, math.Floor(cells*width*onBoundary/t.service.scale))
			}
			for _, term := range batch.taps {
				sum += term.weight * serviceCDF(cells-float64(term.at))
			}
			return sum
		}
	}
	rounded := append([]float64(nil), upper...)
	floats.Add(rounded[:len(rounded)-1], lower[1:])
	whole := floats.AddTo(make([]float64, len(upper)), upper, lower)
	own.upper, own.lower, own.rounded = newKernel(upper), newKernel(lower), newKernel(rounded)
	own.roundedCDF = floats.CumSum(make([]float64, len(rounded)), rounded)
	own.boundaryCDF = floats.CumSum(whole, whole)
	return own
}
