package overflow

import "gonum.org/v1/gonum/floats"

// bandedChain is a continuous-time Markov chain whose transitions join states no more than reach
// apart. Every state must lead back to state zero.
type bandedChain struct {
	states, reach int
	rates         []float64
}

func newBandedChain(states, reach int) bandedChain {
	return bandedChain{states, reach, make([]float64, states*(2*reach+1))}
}

func (c bandedChain) index(from, to int) int { return from*(2*c.reach+1) + to - from + c.reach }

func (c bandedChain) add(from, to int, rate float64) { c.rates[c.index(from, to)] += rate }

// row returns the rates from a state to those from first up to, but not including, end.
func (c bandedChain) row(from, first, end int) []float64 {
	return c.rates[c.index(from, first):c.index(from, end)]
}

// stationary returns the steady-state probabilities, and uses up the chain. It is the state
// reduction of Grassmann, Taksar and Heyman. That never subtracts, so a blocking probability of
// 1e-40 keeps its digits, where an LU solve would return rounding noise.
func (c bandedChain) stationary() []float64 {
	downward := make([]float64, c.states)
	for k := c.states - 1; k > 0; k-- {
		first := max(0, k-c.reach)
		exits := c.row(k, first, k)
		downward[k] = floats.Sum(exits)
		lowest := first // most rows use only part of the band
		for ; exits[0] == 0 && lowest < k-1; lowest++ {
			exits = exits[1:]
		}
		for to, rate := range exits {
			if rate < tiny*downward[k] {
				exits[to] = 0
			}
		}
		for from := first; from < k; from++ {
			if share := c.rates[c.index(from, k)] / downward[k]; share > tiny {
				floats.AddScaled(c.row(from, lowest, k), share, exits)
			}
		}
	}
	weights := make([]float64, c.states)
	weights[0] = 1
	for k := 1; k < c.states; k++ {
		for from := max(0, k-c.reach); from < k; from++ {
			weights[k] += weights[from] * c.rates[c.index(from, k)]
		}
		if weights[k] /= downward[k]; weights[k] > 1e100 {
			floats.Scale(1/weights[k], weights[:k+1])
		}
	}
	floats.Scale(1/floats.Sum(weights), weights)
	return weights
}

// tiny is a ratio of rates that is dropped, to keep clear of the slow subnormal numbers.
const tiny = 1e-140
