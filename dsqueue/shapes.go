package dsqueue

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/stat/distuv"
)

// unit is always 1.
type unit struct{}

func (unit) quantile(float64) float64 { return 1 }
func (unit) rand(*rand.Rand) float64  { return 1 }
func (unit) meanCube() float64        { return 1 }

func (unit) above(x float64) [3]float64 {
	if x < 1 {
		return [3]float64{1, 1, 1}
	}
	return [3]float64{}
}

// exponential has mean 1.
type exponential struct{}

func (exponential) quantile(p float64) float64  { return -math.Log1p(-p) }
func (exponential) rand(rng *rand.Rand) float64 { return rng.ExpFloat64() }
func (exponential) meanCube() float64           { return 6 }

func (exponential) above(x float64) [3]float64 {
	tail := math.Exp(-x)
	return [3]float64{tail, tail * (x + 1), tail * (x*x + 2*x + 2)}
}

// clippedNormal is max(0, N(1, sd²)).
type clippedNormal struct{ sd float64 }

func (n clippedNormal) quantile(p float64) float64 {
	return max(0, 1+n.sd*distuv.UnitNormal.Quantile(p))
}

func (n clippedNormal) rand(rng *rand.Rand) float64 { return max(0, 1+n.sd*rng.NormFloat64()) }

func (n clippedNormal) meanCube() float64 {
	m := n.above(0)
	return m[2] + 2*n.sd*n.sd*m[1]
}

func (n clippedNormal) above(x float64) [3]float64 {
	z := (1 - x) / n.sd
	tail, edge := gaussCDF(z), n.sd*gaussDensity(z)
	return [3]float64{tail, tail + edge, (1+n.sd*n.sd)*tail + (1+x)*edge}
}

// logNormal has mean 1, and its logarithm has deviation sigma.
type logNormal struct{ sigma, meanSquare float64 }

func (l logNormal) at(z float64) float64        { return math.Exp(l.sigma * (z - l.sigma/2)) }
func (l logNormal) quantile(p float64) float64  { return l.at(distuv.UnitNormal.Quantile(p)) }
func (l logNormal) rand(rng *rand.Rand) float64 { return l.at(rng.NormFloat64()) }
func (l logNormal) meanCube() float64           { return math.Exp(3 * l.sigma * l.sigma) }

func (l logNormal) above(x float64) [3]float64 {
	z := l.sigma/2 - math.Log(x)/l.sigma
	return [3]float64{gaussCDF(z - l.sigma), gaussCDF(z), l.meanSquare * gaussCDF(z+l.sigma)}
}

func gaussCDF(z float64) float64     { return math.Erfc(-z/math.Sqrt2) / 2 }
func gaussDensity(z float64) float64 { return math.Exp(-z*z/2) / (math.Sqrt2 * math.SqrtPi) }
