package dsqueue

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"gonum.org/v1/gonum/stat/distuv"
)

// Dist is the distribution of the CPU time that one request needs. It is an immutable value that
// may be copied and compared. The zero Dist is not valid.
type Dist struct {
	// A time is scale times a draw from shape, so that rescaling shares the shape.
	shape shape
	scale float64 // nanoseconds
}

// shape is a distribution on [0, ∞) with no unit.
type shape interface {
	cdf(x float64) float64
	quantile(p float64) float64
	rand(rng *rand.Rand) float64
	// excess is E[max(S−x, 0)] for x ≥ 0. Its second differences put S on a grid with its mean kept.
	excess(x float64) float64
	meanSquare() float64
}

// Fixed returns the distribution in which every request takes d.
func Fixed(d time.Duration) Dist { return Dist{unit{}, float64(d)} }

// Exponential returns the exponential distribution with the given mean.
func Exponential(mean time.Duration) Dist { return Dist{exponential{}, float64(mean)} }

// Normal returns a normal distribution in which negative times count as zero. That lifts Mean above
// mean, by 0.4% when sd is half of it.
func Normal(mean, sd time.Duration) Dist {
	if sd <= 0 || mean <= 0 {
		return degenerate(mean, sd)
	}
	return Dist{clippedNormal{float64(sd) / float64(mean)}, float64(mean)}
}

// LogNormal returns the log-normal distribution whose own mean and deviation, not its logarithm's,
// are those given.
func LogNormal(mean, sd time.Duration) Dist {
	if sd <= 0 || mean <= 0 {
		return degenerate(mean, sd)
	}
	ratio := float64(sd) / float64(mean)
	return Dist{logNormal{math.Sqrt(math.Log1p(ratio * ratio))}, float64(mean)}
}

func degenerate(mean, sd time.Duration) Dist {
	if sd < 0 {
		return Dist{}
	}
	return Fixed(mean)
}

var errNoDist = errors.New("the service time must be above zero")

func (d Dist) check() error {
	if d.shape == nil || !(d.scale > 0) {
		return errNoDist
	}
	return nil
}

// Mean returns the mean time, which is zero for the zero Dist.
func (d Dist) Mean() time.Duration {
	if d.shape == nil {
		return 0
	}
	return nanoseconds(d.mean())
}

// StdDev returns the standard deviation.
func (d Dist) StdDev() time.Duration {
	return nanoseconds(math.Sqrt(max(0, d.meanSquare()-d.mean()*d.mean())))
}

// CDF returns the share of requests that need t or less.
func (d Dist) CDF(t time.Duration) float64 {
	// Rescaled times are rounded to a nanosecond when they are drawn.
	return d.shape.cdf((float64(t) + 0.499) / d.scale)
}

// Quantile returns the least time whose CDF is at least p, for p from 0 to 1.
func (d Dist) Quantile(p float64) time.Duration {
	return nanoseconds(d.scale * d.shape.quantile(p))
}

// Rand draws a time.
func (d Dist) Rand(rng *rand.Rand) time.Duration {
	return nanoseconds(d.scale * d.shape.rand(rng))
}

// WithMean returns the distribution of the same shape, stretched to have the given mean.
func (d Dist) WithMean(mean time.Duration) Dist {
	if d.shape == nil {
		return Fixed(mean)
	}
	return Dist{d.shape, float64(mean) / d.shape.excess(0)}
}

// String returns the form that ParseDist reads, or a summary for measured samples.
func (d Dist) String() string {
	scaled := func(x float64) string { return exactDuration(nanoseconds(x * d.scale)) }
	switch s := d.shape.(type) {
	case unit:
		return scaled(1)
	case exponential:
		return "exp:" + scaled(1)
	case clippedNormal:
		return fmt.Sprintf("normal:%s,%s", scaled(1), scaled(s.sd))
	case logNormal:
		return fmt.Sprintf("lognormal:%s,%s", scaled(1), scaled(math.Sqrt(math.Expm1(s.sigma*s.sigma))))
	case *atoms:
		return s.describe(d)
	}
	return ""
}

func (d Dist) mean() float64       { return d.scale * d.shape.excess(0) }
func (d Dist) meanSquare() float64 { return d.scale * d.scale * d.shape.meanSquare() }

// nanoseconds rounds to a Duration, and stops at the longest one.
func nanoseconds(ns float64) time.Duration {
	if ns >= math.MaxInt64 {
		return math.MaxInt64
	}
	return time.Duration(math.Round(ns))
}

type unit struct{}

func (unit) cdf(x float64) float64 {
	if x < 1 {
		return 0
	}
	return 1
}
func (unit) quantile(float64) float64 { return 1 }
func (unit) rand(*rand.Rand) float64  { return 1 }
func (unit) excess(x float64) float64 { return max(0, 1-x) }
func (unit) meanSquare() float64      { return 1 }

type exponential struct{}

func (exponential) cdf(x float64) float64       { return -math.Expm1(-max(x, 0)) }
func (exponential) quantile(p float64) float64  { return -math.Log1p(-p) }
func (exponential) rand(rng *rand.Rand) float64 { return rng.ExpFloat64() }
func (exponential) excess(x float64) float64    { return math.Exp(-x) }
func (exponential) meanSquare() float64         { return 2 }

// clippedNormal is max(0, N(1, sd²)).
type clippedNormal struct{ sd float64 }

func (n clippedNormal) cdf(x float64) float64 {
	if x < 0 {
		return 0
	}
	return gaussCDF((x - 1) / n.sd)
}

func (n clippedNormal) quantile(p float64) float64 {
	return max(0, 1+n.sd*distuv.UnitNormal.Quantile(p))
}
func (n clippedNormal) rand(rng *rand.Rand) float64 { return max(0, 1+n.sd*rng.NormFloat64()) }

func (n clippedNormal) excess(x float64) float64 {
	z := (1 - x) / n.sd
	return max(0, n.sd*(z*gaussCDF(z)+gaussDensity(z)))
}

func (n clippedNormal) meanSquare() float64 {
	return (1+n.sd*n.sd)*gaussCDF(1/n.sd) + n.sd*gaussDensity(1/n.sd)
}

// logNormal has mean 1, and its logarithm has deviation sigma.
type logNormal struct{ sigma float64 }

func (l logNormal) cdf(x float64) float64 {
	if x <= 0 {
		return 0
	}
	return gaussCDF(math.Log(x)/l.sigma + l.sigma/2)
}

func (l logNormal) at(z float64) float64        { return math.Exp(l.sigma * (z - l.sigma/2)) }
func (l logNormal) quantile(p float64) float64  { return l.at(distuv.UnitNormal.Quantile(p)) }
func (l logNormal) rand(rng *rand.Rand) float64 { return l.at(rng.NormFloat64()) }
func (l logNormal) meanSquare() float64         { return math.Exp(l.sigma * l.sigma) }

func (l logNormal) excess(x float64) float64 {
	if x <= 0 {
		return 1
	}
	z := l.sigma/2 - math.Log(x)/l.sigma
	return max(0, gaussCDF(z)-x*gaussCDF(z-l.sigma))
}

func gaussCDF(z float64) float64     { return math.Erfc(-z/math.Sqrt2) / 2 }
func gaussDensity(z float64) float64 { return math.Exp(-z*z/2) / (math.Sqrt2 * math.SqrtPi) }
