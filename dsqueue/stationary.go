package dsqueue

import (
	"fmt"
	"math"
	"math/cmplx"

	"gonum.org/v1/gonum/floats"
)

// chain is the backlog, in whole cells of work, of a periodic server that does one cell in each
// of the last budget slots of a period. By Theorem 1 of the paper, a deferrable server ends every
// period with the same backlog.
//
// Let a(z) generate the work that arrives in one slot, and q[u] be the chance that the server is
// idle in its slot u. The backlog X at the end of a period then has
//
//	X(z)·(1 − a(z)^period / z^budget) = (1 − 1/z) · Σ q[u]·(a(z)/z)^(budget−1−u).
//
// The left side vanishes at budget−1 points of the unit disc besides 1, which fixes q up to a
// factor, and the idle time of a period fixes that. Nothing iterates towards the steady state, so
// the cost does not depend on the load.
type chain struct {
	budget      int
	period      float64 // in slots
	utilization float64
	// logArrivals returns log a(z) and its derivative.
	logArrivals func(z complex128) (value, slope complex128)
}

// idleChances returns q.
func (c chain) idleChances() ([]float64, error) {
	zeros, err := c.zeros()
	if err != nil {
		return nil, err
	}
	// Multiplying the factors out would cancel badly, so the product is interpolated instead.
	t := getTransform(c.budget)
	defer t.release()
	exponents := make([]int, len(t.spectrum))
	for k := range t.spectrum {
		t.spectrum[k] = 1
	}
	for i, zero := range zeros {
		multiplyByZeros(t.spectrum, t.roots, zero, 2*(i+1) < c.budget)
		if i%16 == 15 {
			rescale(t.spectrum, exponents)
		}
	}
	idleSlots := float64(c.budget) - c.utilization*c.period
	scale := idleSlots / real(t.spectrum[0]) / float64(len(t.sequence))
	for k, value := range t.spectrum {
		t.spectrum[k] = scaled(math.Ldexp(scale, exponents[k]-exponents[0]), value)
	}
	return append([]float64(nil), t.fft.Sequence(t.sequence, t.spectrum)[:c.budget]...), nil
}

// multiplyByZeros multiplies a polynomial's values at points by w−zero, and by w−conj(zero) if paired.
func multiplyByZeros(values, points []complex128, zero complex128, paired bool) {
	for k, w := range points {
		factor := w - zero
		if paired {
			factor *= w - cmplx.Conj(zero)
		}
		values[k] *= factor
	}
}

// rescale moves powers of two from values to exponents, before a long product overflows.
func rescale(values []complex128, exponents []int) {
	for k, value := range values {
		if size := squaredAbs(value); size > 1e60 || size < 1e-60 {
			_, exponent := math.Frexp(math.Abs(real(value)) + math.Abs(imag(value)))
			values[k] = complex(math.Ldexp(real(value), -exponent), math.Ldexp(imag(value), -exponent))
			exponents[k] += exponent
		}
	}
}

// zeros returns those zeros of Σ q[u]·w^u that lie in the upper half plane, where w = z/a(z).
func (c chain) zeros() ([]complex128, error) {
	zeros := make([]complex128, c.budget/2)
	stretch := c.period / float64(c.budget)
	ratio := complex(0.5, 0) // z over its root of unity, which changes slowly from one to the next
	for k := range zeros {
		turn := cmplx.Rect(1, 2*math.Pi*float64(k+1)/float64(c.budget))
		z, logA, ok := c.fixedPoint(turn, stretch, turn*ratio)
		if !ok {
			return nil, fmt.Errorf("%w: zero %d of %d was not found", ErrNoConvergence, k+1, c.budget)
		}
		ratio = z * cmplx.Conj(turn)
		zeros[k] = z * cmplx.Exp(-logA)
	}
	return zeros, nil
}

// fixedPoint solves z = turn·a(z)^stretch. That map sends the unit disc into itself, so plain
// iteration converges, and serves whenever a step of Newton's method would leave the disc.
func (c chain) fixedPoint(turn complex128, stretch float64, z complex128) (root, logA complex128, ok bool) {
	const newtonSteps, allSteps = 50, 5000
	for i := range allSteps {
		logA, slope := c.logArrivals(z)
		image := turn * cmplx.Exp(scaled(stretch, logA))
		step := divide(image-z, 1-scaled(stretch, image*slope))
		if squaredAbs(step)*(1+squaredAbs(slope)) < 1e-19 {
			return z + step, logA + step*slope, true
		}
		if squaredAbs(image-z) < 1e-29 { // only rounding is left
			return z, logA, true
		}
		// With a fixed service time some roots lie on the unit circle, and steps land just outside it.
		next := z + step
		if size := squaredAbs(next); size < 1.01 && (i < newtonSteps || squaredAbs(step) < 1e-8) {
			z = scaled(1/math.Sqrt(max(size, 1)), next)
		} else {
			z = image
		}
	}
	return 0, 0, false
}

// backlog returns the first terms of X's distribution, given log a(z) and a(z) on the circle.
func (c chain) backlog(on circle, logArrivals, arrivals []complex128) ([]float64, error) {
	idle, err := c.idleChances()
	if err != nil {
		return nil, err
	}
	// Under load the first slots are never idle.
	for least := 1e-14 * floats.Max(idle); len(idle) > 1 && idle[0] < least; {
		idle = idle[1:]
	}
	inverseRadius := math.Exp(-on.logRadius)
	ratios := make([]complex128, len(arrivals))
	for k, a := range arrivals {
		ratios[k] = scaled(inverseRadius, a*cmplx.Conj(on.roots[k]))
	}
	sums := make([]complex128, len(ratios))
	for _, q := range idle {
		for k, ratio := range ratios {
			sums[k] = sums[k]*ratio + complex(q, 0)
		}
	}
	size := len(on.sequence)
	return on.series(func(k int) complex128 {
		// The angle of z^−budget is reduced in whole numbers, where no digits are lost.
		logShift := complex(-float64(c.budget)*on.logRadius, 2*math.Pi*float64(k*c.budget%size)/float64(size))
		denominator := 1 - cmplx.Exp(scaled(c.period, logArrivals[k])+logShift)
		return divide((1-scaled(inverseRadius, cmplx.Conj(on.roots[k])))*sums[k], denominator)
	}), nil
}
