package dsqueue

import (
	"math"
	"slices"
)

// onBoundary is the relative slack that keeps a time on a cell boundary from rounding past it.
const onBoundary = 1 + 1e-12

// serviceGrid is a service time on cells of one width.
type serviceGrid struct {
	// jumps is the distribution of other requests' work, from one cell up. Some weights may be
	// negative: they take back the variance that rounding to cells adds.
	jumps []tap
	// positive is the chance of one cell or more. It includes requests too long to be in jumps,
	// which count in the load but only ever push the backlog out of the grid's reach.
	positive float64
	// A request's own time in the cell (i−1, i] is shared between upper[i] and lower[i], by how
	// near it is to each end.
	upper, lower []float64
}

// newServiceGrid covers own times up to reach cells. Past them, it takes spare more cells into
// jumps, fading the last half out so that no edge shows. Cells whose rounding adds less than the
// share ignoredVariance to their second moment are left uncorrected, and the longest times are left out
// of jumps once their share is below ignoredTail.
func newServiceGrid(service Dist, width float64, reach, spare int, ignoredVariance, ignoredTail float64) serviceGrid {
	g := serviceGrid{jumps: make([]tap, 0, 64), upper: make([]float64, reach), lower: make([]float64, reach)}
	above := service.above(0)
	g.lower[1] = 1 - above[0] // even a request that needs no time must reach the server
	start := service.nextAbove(0)
	for used := 0; used < spare && above[0] > 1e-14 && (used == 0 || above[0] > ignoredTail) && start < width*(1<<50); {
		cell := max(0, math.Ceil(start/width/onBoundary)-1)
		end := (cell + 1) * width * onBoundary
		next := service.above(end)
		mass := above[0] - next[0]
		// The first two moments of the position within the cell.
		first := (above[1]-next[1])/width - cell*mass
		second := (above[2]-next[2])/(width*width) - 2*cell*first - cell*cell*mass
		if first = min(max(first, 0), mass); first > mass*(1-1e-9) {
			first = mass
		}
		if i := int(cell) + 1; i < reach {
			g.upper[i] += first
			g.lower[i] += mass - first
		} else {
			used++
		}
		added := min(max(first-second, 0), first*(1-first/mass))
		if !(added > ignoredVariance*(mass*cell*cell+second)) {
			added = 0
		}
		g.addJump(int(cell), mass, first, added, min(1, 2*float64(spare-used)/float64(spare)))
		above, start = next, end*onBoundary
		if mass == 0 || service.discrete() {
			start = max(start, service.nextAbove(end))
		}
	}
	g.positive += above[0]
	g.jumps = slices.DeleteFunc(g.jumps, func(t tap) bool { return t.weight == 0 || t.at == 0 })
	return g
}

// addJump spreads one cell's mass over the boundaries around it, keeping its mean and taking back
// the added variance.
func (g *serviceGrid) addJump(cell int, mass, first, added, kept float64) {
	from := cell - 1
	// Work close to a boundary is corrected on its own side, so that none seems to fit a budget
	// that it overruns.
	var down, up float64
	if added > 0 {
		down = added / 2 * first / mass
		up = added/2 - down
	}
	weights := [4]float64{-down, mass - first + 2*down - up, first + 2*up - down, -up}
	if cell == 0 {
		from, weights = 0, [4]float64{mass - first - added/2, first + added, -added / 2, 0}
	}
	for at := from; at < from+len(weights); at++ {
		if len(g.jumps) == 0 || g.jumps[len(g.jumps)-1].at < at {
			g.jumps = append(g.jumps, tap{at: at})
		}
	}
	last := g.jumps[len(g.jumps)-len(weights):]
	for i, weight := range weights {
		last[i].weight += kept * weight
		if from+i > 0 {
			g.positive += weight
		}
	}
}
