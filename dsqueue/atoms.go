package dsqueue

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sort"
	"strings"
	"time"
)

// Part is one kind of request in a mix.
type Part struct {
	Time  time.Duration
	Share float64
}

// Mix returns the distribution that takes each part's time with its share. The shares must add up
// to 1, give or take 0.001 a part for rounding.
func Mix(parts ...Part) (Dist, error) {
	total := 0.0
	for _, part := range parts {
		if part.Time <= 0 {
			return Dist{}, errNoDist
		}
		if !(part.Share > 0) {
			return Dist{}, fmt.Errorf("the share of %s must be above zero", exactDuration(part.Time))
		}
		total += part.Share
	}
	if math.Abs(total-1) > min(0.001*float64(len(parts)), 0.01) {
		return Dist{}, fmt.Errorf("the shares add up to %.6g, not 1", total)
	}
	parts = slices.SortedFunc(slices.Values(parts), func(a, b Part) int { return cmp.Compare(a.Time, b.Time) })
	table := &atoms{}
	for _, part := range parts {
		table.add(part.Time, part.Share)
	}
	return table.dist(), nil
}

// Samples returns the distribution that takes each measured time equally often. It keeps no
// reference to times.
func Samples(times []time.Duration) (Dist, error) {
	if len(times) == 0 {
		return Dist{}, errors.New("there are no samples")
	}
	times = slices.Clone(times)
	slices.Sort(times)
	if times[0] < 0 {
		return Dist{}, fmt.Errorf("the sample %s is negative", exactDuration(times[0]))
	}
	if times[len(times)-1] == 0 {
		return Dist{}, errors.New("every sample is zero")
	}
	table := &atoms{samples: len(times)}
	for _, t := range times {
		table.add(t, 1)
	}
	return table.dist(), nil
}

// atoms is a distribution on finitely many values.
type atoms struct {
	values  []float64    // rising
	upTo    []float64    // P(S ≤ values[i])
	from    [][3]float64 // E[Sᵏ; S ≥ values[i]]
	cube    float64
	samples int // how many measurements it stands for; 0 for a mix
}

// add takes values in rising order.
func (a *atoms) add(t time.Duration, weight float64) {
	last := len(a.values) - 1
	if last >= 0 {
		weight += a.upTo[last]
		if a.values[last] == float64(t) {
			a.upTo[last] = weight
			return
		}
	}
	a.values = append(a.values, float64(t))
	a.upTo = append(a.upTo, weight)
}

func (a *atoms) dist() Dist {
	count := len(a.values)
	if count == 1 {
		return Fixed(nanoseconds(a.values[0]))
	}
	total := a.upTo[count-1]
	for i := range a.upTo {
		a.upTo[i] /= total
	}
	a.from = make([][3]float64, count+1)
	for i, value := range slices.Backward(a.values) {
		work := a.share(i) * value
		a.from[i] = [3]float64{1 - a.below(i), a.from[i+1][1] + work, a.from[i+1][2] + work*value}
		a.cube += work * value * value
	}
	return Dist{a, 1}
}

func (a *atoms) below(i int) float64 {
	if i == 0 {
		return 0
	}
	return a.upTo[i-1]
}

func (a *atoms) share(i int) float64 { return a.upTo[i] - a.below(i) }

func (a *atoms) firstAbove(x float64) int {
	return sort.Search(len(a.values), func(i int) bool { return a.values[i] > x })
}

func (a *atoms) above(x float64) [3]float64  { return a.from[a.firstAbove(x)] }
func (a *atoms) rand(rng *rand.Rand) float64 { return a.quantile(rng.Float64()) }
func (a *atoms) meanCube() float64           { return a.cube }

func (a *atoms) quantile(p float64) float64 {
	const rounding = 1e-12
	return a.values[min(sort.SearchFloat64s(a.upTo, p-rounding), len(a.values)-1)]
}

func (a *atoms) describe(d Dist) string {
	if a.samples > 0 {
		return fmt.Sprintf("%d samples with mean %s", a.samples, shortDuration(d.Mean()))
	}
	parts := make([]string, len(a.values))
	for i, value := range a.values {
		parts[i] = fmt.Sprintf("%s@%.10g", exactDuration(nanoseconds(value*d.scale)), a.share(i))
	}
	return "mix:" + strings.Join(parts, ",")
}
