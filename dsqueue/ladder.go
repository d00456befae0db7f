package dsqueue

import "math"

// estimate is a probability and how far off it may be.
type estimate struct{ value, err float64 }

var unknown = estimate{0.5, 0.5}

func between(low, high float64) estimate { return estimate{(low + high) / 2, math.Abs(high-low) / 2} }

func better(a, b estimate) estimate {
	if b.err < a.err {
		return b
	}
	return a
}

// precision says when an estimate is good enough.
type precision struct {
	tolerance float64
	// leastTail is the smallest tail probability whose relative error still matters.
	leastTail float64
	// threshold, if above zero, is a probability: only the side of it that the truth is on matters.
	threshold float64
}

// tailTightening is how many times the tolerance the relative error of a small tail may be.
const tailTightening = 20

func (p precision) allowed(value float64) float64 {
	return p.tolerance * min(1, tailTightening*max(1-value, p.leastTail))
}

func (p precision) metBy(e estimate) bool {
	const margin = 3
	return e.err <= p.allowed(e.value) || p.threshold > 0 && math.Abs(e.value-p.threshold) > margin*e.err
}

// forPart is the precision for an ingredient of the answer.
func (p precision) forPart() precision { return precision{p.tolerance / 2, p.leastTail, 0} }

// ladder answers for one latency on finer and finer lattices until they agree. A lattice only has
// to reach as much work as fits in that latency, so no tail is ever cut, and short and long
// latencies each get cells of a size to suit them.
type ladder struct {
	traffic   traffic
	server    supply  // in nanoseconds; zero for a whole CPU
	wholeCPU  *ladder // nil in the whole CPU's own ladder
	tolerance float64
	lattices  map[latticeSpec]*lattice
	stored    int       // the size of the lattices together
	arriving  *exponent // built when first needed
}

func (l *ladder) exponent() *exponent {
	if l.arriving == nil {
		l.arriving = newExponent(l.traffic, l.tolerance)
	}
	return l.arriving
}

// maxSize bounds a lattice, and with it the time and memory of an answer.
func (l *ladder) maxSize() int { return int(min(max(2500/l.tolerance, 400e3), 6e6)) }

// span returns the work that a lattice must reach for latency t, rounded up so that lattices are shared.
func (l *ladder) span(t float64) float64 {
	if l.wholeCPU == nil {
		return math.Exp2(math.Ceil(math.Log2(max(t, 1))))
	}
	return l.server.budget * math.Exp2(math.Ceil(math.Log2(1+max(1, math.Ceil(t/l.server.period())))))
}

// load is the share of the bandwidth that the requests need.
func (l *ladder) load() float64 {
	if l.wholeCPU == nil {
		return l.traffic.utilization
	}
	return l.traffic.utilization * l.server.period() / l.server.budget
}

// widestFaithful returns the widest cell that keeps the variability of the arriving work. Near
// saturation the backlog moves so slowly that cells may be wider than requests.
func (l *ladder) widestFaithful() float64 {
	load := l.load()
	return l.traffic.grain() * max(1, math.Sqrt(load/(8*(1-load))))
}

func (l *ladder) cdf(t float64, want precision) estimate {
	const farInTail = 10 // times the mean latency
	if l.wholeCPU == nil && t > farInTail*(l.traffic.batch[1]+l.traffic.meanWait()) {
		if late := l.exponent().lateOnWholeCPU(t); late < want.allowed(1)/10 {
			return estimate{1, late}
		}
	}
	span, faithful := l.span(t), l.widestFaithful()
	widest := span / 8
	if l.wholeCPU != nil {
		widest = l.server.budget / 2
	}
	first := min(widest, 4*faithful)
	best := l.bound(t, span, widest/8, first, want)
	previous, previousChange := math.NaN(), math.NaN()
	fallback := unknown // for when the limits stop the ladder early
	for width := l.align(first); !want.metBy(best); width = l.align(width / 1.6) {
		next, ok := l.read(t, span, width, l.tolerance/10, want)
		if !ok {
			return better(best, fallback)
		}
		change := math.Abs(next.value - previous)
		if width <= 2*faithful && !math.IsNaN(change) {
			fallback = estimate{next.value, next.err + 2*change}
		}
		// Halving the cells cuts the error to a quarter or so, so the last change overstates it.
		// The change before guards against two lattices that agree by chance, as they more often do
		// when both put a lump in the wrong place.
		doubt := lerp(0.2, 1, min((l.traffic.misalignment(width)+l.traffic.blur(width))/0.2, 1))
		if next.err += max(change, doubt*previousChange, l.misplaced(width, next.value)); width <= faithful*onBoundary && !math.IsNaN(next.err) {
			if fallback = unknown; next.err < 4*best.err {
				best = next
			}
		}
		previous, previousChange = next.value, change
	}
	return best
}

// misplaced is an error that can stay the same over several lattices. Moving a lump by a share of
// the period moves that share of its requests to another period.
func (l *ladder) misplaced(width, value float64) float64 {
	if l.wholeCPU == nil {
		return 0
	}
	return l.traffic.displacement(width) / l.server.period() * min(1, 4*value, 4*(1-value))
}

// bound tries cells wider than faithful ones. They overstate the variability, so the truth lies
// between their answer and the best possible; that settles a budget that almost never runs out,
// and a latency far out in the tail.
func (l *ladder) bound(t, span, from, to float64, want precision) estimate {
	best := unknown
	for width := from; width > 2*to && !want.metBy(best); width /= 8 {
		low, ok := l.read(t, span, width, math.Inf(1), want)
		if !ok {
			break
		}
		high := estimate{value: 1}
		if l.wholeCPU != nil {
			high = l.wholeCPU.cdf(t, want.forPart())
		}
		best = estimate{lerp(low.value, high.value, 0.5), math.Abs(high.value-low.value)/2 + high.err}
	}
	return best
}

// align returns a width, from the one given down to half of it, that divides the budget and puts
// the service time's lumps on or near cell boundaries.
func (l *ladder) align(widest float64) float64 {
	const mostTried = 512
	whole := l.server.budget
	if l.wholeCPU == nil {
		whole = 0
		for _, lump := range l.traffic.lumps {
			whole = max(whole, lump.at)
		}
		if whole < widest/2 {
			return 0.8 * widest
		}
	}
	least := math.Ceil(whole / widest / onBoundary)
	if len(l.traffic.lumps) == 0 || l.traffic.lumps[len(l.traffic.lumps)-1].at < widest/2 {
		return whole / math.Floor(1.25*least)
	}
	best, bestScore := least, math.Inf(1)
	for i := range int(min(least, mostTried)) {
		count := least + float64(i)
		if score := (l.traffic.misalignment(whole/count) + 1e-9) * count * count; score < bestScore {
			best, bestScore = count, score
		}
	}
	return whole / best
}

// read returns the answer of one lattice, or false if that lattice is beyond the limits. The error
// is only that of the answer's ingredients.
func (l *ladder) read(t, span, width, ignoredVariance float64, want precision) (estimate, bool) {
	const negligibleRequests = 1e-4
	if span/width > float64(l.maxSize()) {
		return unknown, false
	}
	spec := latticeSpec{width: width, budget: 1, reach: int(span/width) + 5, ignoredVariance: ignoredVariance}
	spec.ignoredRequests = l.tolerance * negligibleRequests * (1 - l.load())
	if l.wholeCPU != nil {
		spec.budget, spec.off = int(math.Round(l.server.budget/width)), l.server.off/width
	}
	grid := l.lattice(spec)
	if grid == nil {
		return unknown, false
	}
	var answer estimate
	if l.wholeCPU == nil {
		answer.value = reading{lattice: grid}.whileServing(grid.on, 0, 1, t/width)
	} else {
		answer.value = reading{grid, func(t float64) float64 {
			part := l.wholeCPU.cdf(t, want.forPart())
			answer.err = max(answer.err, part.err)
			return part.value
		}}.cdf(t/width, l.server.policy)
	}
	return answer, !math.IsNaN(answer.value)
}

func (l *ladder) lattice(spec latticeSpec) *lattice {
	if grid, ok := l.lattices[spec]; ok || spec.size() > l.maxSize() {
		return grid
	}
	if l.stored += spec.size(); l.lattices == nil || l.stored > 2*l.maxSize() {
		l.lattices, l.stored = map[latticeSpec]*lattice{}, spec.size()
	}
	// A lattice that fails ends the ladder, and the answer's error then says how far it got.
	grid, _ := newLattice(l.traffic, spec)
	l.lattices[spec] = grid
	return grid
}
