package dsqueue

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"time"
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
	quantile(p float64) float64
	rand(rng *rand.Rand) float64
	// above returns E[Sᵏ; S > x] for k = 0, 1 and 2, where x ≥ 0.
	above(x float64) [3]float64
	// meanCube is E[S³], or close to it: it only sizes corrections.
	meanCube() float64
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
	return Dist{logNormal{math.Sqrt(math.Log1p(ratio * ratio)), 1 + ratio*ratio}, float64(mean)}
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
	return d.cdf(float64(t) + 0.499)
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
	return Dist{d.shape, float64(mean) / d.shape.above(0)[1]}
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

// The methods below work in nanoseconds.

func (d Dist) mean() float64       { return d.above(0)[1] }
func (d Dist) meanSquare() float64 { return d.above(0)[2] }
func (d Dist) meanCube() float64   { return d.scale * d.scale * d.scale * d.shape.meanCube() }

func (d Dist) cdf(x float64) float64 {
	if x < 0 {
		return 0
	}
	return 1 - d.above(x)[0]
}

func (d Dist) above(x float64) [3]float64 {
	m := d.shape.above(x / d.scale)
	return [3]float64{m[0], m[1] * d.scale, m[2] * d.scale * d.scale}
}

// nextAbove returns a time, x or more, below which no value above x lies.
func (d Dist) nextAbove(x float64) float64 {
	if a, ok := d.shape.(*atoms); ok {
		return d.scale * a.values[min(a.firstAbove(x/d.scale), len(a.values)-1)]
	}
	return max(x, d.scale*d.shape.quantile(1e-15))
}

// lump is a time at which a share of requests sits, exactly or nearly.
type lump struct{ at, share, spread float64 }

// lumps returns the times to which a grid should be aligned, if there are any.
func (d Dist) lumps() []lump {
	const fewValues, narrow = 32, 0.1
	if a, ok := d.shape.(*atoms); ok && len(a.values) <= fewValues {
		lumps := make([]lump, len(a.values))
		for i, value := range a.values {
			lumps[i] = lump{d.scale * value, a.share(i), 0}
		}
		return lumps
	}
	if median, spread := d.shape.quantile(0.5), d.shape.quantile(0.7)-d.shape.quantile(0.3); spread < narrow*median {
		return []lump{{d.scale * median, 1, d.scale * spread}}
	}
	return nil
}

// nanoseconds rounds a time from zero up to a Duration, and stops at the longest one.
func nanoseconds(ns float64) time.Duration {
	if ns >= math.MaxInt64 {
		return math.MaxInt64
	}
	return time.Duration(ns + 0.5)
}

func (d Dist) discrete() bool {
	_, ok := d.shape.(*atoms)
	return ok
}
