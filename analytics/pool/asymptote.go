package pool

import (
	"fmt"
	"math"
)

// Asymptote describes two resources in the limit of many places and far more tasks. Throughout,
// alpha is class A's share of the tasks and beta its share of the places, both from 0 to 1.
type Asymptote struct {
	// first is class A's bottleneck and second is class B's. Without a switch they are the same.
	first, second Demand
}

// NewAsymptote returns the limit for exactly two resources.
func NewAsymptote(demands []Demand) (Asymptote, error) {
	if len(demands) != 2 {
		return Asymptote{}, fmt.Errorf("the asymptotic results need two resources, not %d", len(demands))
	}
	if err := checkDemands(demands); err != nil {
		return Asymptote{}, err
	}
	one, two := demands[0], demands[1]
	switch {
	case one.A >= two.A && one.B >= two.B:
		return Asymptote{one, one}, nil
	case one.A <= two.A && one.B <= two.B:
		return Asymptote{two, two}, nil
	case one.A > two.A:
		return Asymptote{one, two}, nil
	}
	return Asymptote{two, one}, nil
}

// Sector describes the mixes that saturate both resources at once.
type Sector struct {
	Low, High  float64    // the edges, as values of beta (equation 3)
	Throughput Throughput // the same throughout the sector (equation 4)
	BetaStar   float64    // the mix that uses both resources equally (equation 2)
	AlphaStar  float64    // the pool that depletes soonest for its size (equation 15)
}

// Sector returns the common saturation sector. There is none when both classes have the same
// bottleneck, and then every mix takes the same time.
func (s Asymptote) Sector() (Sector, bool) {
	if s.first == s.second {
		return Sector{}, false
	}
	one, two := s.first, s.second
	leadA, leadB := one.A-two.A, two.B-one.B
	// D1A·D2B - D2A·D1B, as a sum of positive terms so that it cannot cancel to zero.
	determinant := leadA*two.B + leadB*two.A
	x := Throughput{leadB / determinant, leadA / determinant}
	logA, logB := math.Log1p(leadA/two.A), math.Log1p(leadB/one.B)
	return Sector{
		Low: two.A * x.A, High: one.A * x.A, Throughput: x,
		BetaStar: logB / (logA + logB), AlphaStar: x.A / (x.A + x.B),
	}, true
}

// Throughput returns each class's throughput under the mix (equations 4 and 5).
func (s Asymptote) Throughput(beta float64) Throughput {
	sector, _ := s.Sector()
	bottleneck := s.first
	switch {
	case beta <= sector.Low:
		bottleneck = s.second
	case beta < sector.High:
		return sector.Throughput
	}
	return Throughput{beta / bottleneck.A, (1 - beta) / bottleneck.B}
}

// Time returns the depletion time for each task in the pool (equation 10).
func (s Asymptote) Time(alpha, beta float64) Phases {
	return fluidTime(alpha, 1-alpha, s.Throughput(beta), Throughput{1 / s.first.A, 1 / s.second.B})
}

// fluidTime runs both classes at their mixed throughputs until one is done, then the other alone.
func fluidTime(tasksA, tasksB float64, mixed, alone Throughput) Phases {
	together := 0.0
	if tasksA > 0 && tasksB > 0 {
		together = min(tasksA/mixed.A, tasksB/mixed.B)
	}
	leftA, leftB := max(0, tasksA-together*mixed.A), max(0, tasksB-together*mixed.B)
	return Phases{Mixed: together, Single: leftA/alone.A + leftB/alone.B}
}

// BetaPlus returns the mix under which both classes end together (equation 21). No mix is better.
func (s Asymptote) BetaPlus(alpha float64) float64 {
	bottleneck := s.first
	if sector, ok := s.Sector(); ok && alpha == sector.AlphaStar {
		return sector.BetaStar
	} else if alpha < sector.AlphaStar {
		bottleneck = s.second
	}
	return alpha * bottleneck.A / (alpha*bottleneck.A + (1-alpha)*bottleneck.B)
}

// Gain returns how much longer the worst mix takes than the best, as a share (equation 16).
func (s Asymptote) Gain(alpha float64) float64 {
	worst := alpha*s.first.A + (1-alpha)*s.second.B
	best := max(alpha*s.first.A+(1-alpha)*s.first.B, alpha*s.second.A+(1-alpha)*s.second.B)
	return max(0, worst/best-1)
}
