package dsqueue

import (
	"math"
	"math/bits"
	"math/cmplx"
	"slices"
	"sync"

	"gonum.org/v1/gonum/dsp/fourier"
	"gonum.org/v1/gonum/floats"
)

// tap is one term of a sparse power series.
type tap struct {
	at     int
	weight float64
}

// transform is a real FFT with its scratch space. Setting one up costs as much as several
// transforms, so they are pooled by size.
type transform struct {
	fft      *fourier.FFT
	sequence []float64
	spectrum []complex128
	roots    []complex128 // e^(−2πik/n) for k = 0..n/2, the points at which fft evaluates a series
}

var transformPools sync.Map // from size to *sync.Pool

// getTransform returns a transform of at least the given size. Release it after use.
func getTransform(size int) *transform {
	step := max(2, 1<<bits.Len(uint(size-1))/8)
	if size = (size + step - 1) / step * step; size == 7*step {
		size += step // only 4, 5, 6 and 8 steps have fast factors
	}
	if t, ok := transformPool(size).Get().(*transform); ok {
		return t
	}
	t := &transform{fourier.NewFFT(size), make([]float64, size), make([]complex128, size/2+1), make([]complex128, size/2+1)}
	for k := range t.roots {
		t.roots[k] = cmplx.Rect(1, -2*math.Pi*float64(k)/float64(size))
	}
	return t
}

func transformPool(size int) *sync.Pool {
	pool, ok := transformPools.Load(size)
	if !ok {
		pool, _ = transformPools.LoadOrStore(size, new(sync.Pool))
	}
	return pool.(*sync.Pool)
}

func (t *transform) release() { transformPool(len(t.sequence)).Put(t) }

// circle holds power series by their values on a circle of radius below 1, where products and
// quotients are pointwise. Terms past the transform's size fold back onto the first ones, but
// shrunk by the damping.
type circle struct {
	*transform
	terms     int // how many terms are recovered
	logRadius float64
}

func newCircle(terms int, damping float64) circle {
	t := getTransform(2 * terms)
	return circle{t, terms, math.Log(damping) / float64(len(t.sequence))}
}

// values returns the series at each point of the circle.
func (c circle) values(series []tap) []complex128 {
	clear(c.sequence)
	radius, power, at := math.Exp(c.logRadius), 1.0, 0
	for _, term := range series {
		if term.at == at+1 {
			power *= radius
		} else {
			power = math.Exp(c.logRadius * float64(term.at))
		}
		at = term.at
		c.sequence[at%len(c.sequence)] += term.weight * power
	}
	return c.fft.Coefficients(nil, c.sequence)
}

// series returns the first terms of the series whose value at point k is value(k).
func (c circle) series(value func(k int) complex128) []float64 {
	for k := range c.spectrum {
		c.spectrum[k] = value(k)
	}
	c.fft.Sequence(c.sequence, c.spectrum)
	terms := make([]float64, c.terms)
	scale, growth := 1/float64(len(c.sequence)), math.Exp(-c.logRadius)
	for i := range terms {
		terms[i] = c.sequence[i] * scale
		scale *= growth
	}
	return terms
}

// sparse drops the terms that are only rounding noise.
func sparse(series []float64) []tap {
	const noise = 2e-11
	count := 0
	for _, weight := range series {
		if math.Abs(weight) > noise {
			count++
		}
	}
	taps := make([]tap, 0, count)
	for at, weight := range series {
		if math.Abs(weight) > noise {
			taps = append(taps, tap{at, weight})
		}
	}
	return taps
}

// convolver multiplies many series by one, term by term or through the FFT, whichever is cheaper.
type convolver struct {
	taps     []tap
	terms    int
	spectrum []complex128 // nil for term by term
}

func newConvolver(series []float64) convolver {
	const fftCostPerTerm = 120 // in vector multiply-adds
	c := convolver{taps: sparse(series), terms: len(series)}
	cost := 0
	for _, term := range c.taps {
		cost += c.terms - term.at
	}
	if cost > fftCostPerTerm*c.terms {
		t := c.transform()
		defer t.release()
		clear(t.sequence)
		floats.ScaleTo(t.sequence[:c.terms], 1/float64(len(t.sequence)), series)
		c.spectrum = t.fft.Coefficients(nil, t.sequence)
	}
	return c
}

func (c convolver) transform() *transform { return getTransform(2 * c.terms) }

// apply adds the first terms of the product to dst, which must be as long as src.
func (c convolver) apply(dst, src []float64) {
	if c.spectrum == nil {
		for _, term := range c.taps {
			if term.at < len(src) {
				floats.AddScaled(dst[term.at:], term.weight, src[:len(src)-term.at])
			}
		}
		return
	}
	t := c.transform()
	defer t.release()
	clear(t.sequence[copy(t.sequence, src):])
	t.fft.Coefficients(t.spectrum, t.sequence)
	for k, factor := range c.spectrum {
		t.spectrum[k] *= factor
	}
	floats.Add(dst, t.fft.Sequence(t.sequence, t.spectrum)[:len(dst)])
}

// kernel gives single terms of products with one series.
type kernel struct {
	taps     []tap
	reversed []float64 // from the last tap down to the first; nil when the taps are few
}

func newKernel(series []float64) kernel {
	k := kernel{taps: sparse(series)}
	if len(k.taps) < 8 {
		return k
	}
	first, last := k.taps[0].at, k.taps[len(k.taps)-1].at
	if last-first < 8*len(k.taps) {
		k.reversed = make([]float64, last-first+1)
		copy(k.reversed, series[first:])
		slices.Reverse(k.reversed)
	}
	return k
}

// term returns Σ kernel[i]·row[n−i].
func (k kernel) term(row []float64, n int) float64 {
	if k.reversed != nil {
		end := n - k.taps[0].at + 1
		count := min(end, len(k.reversed))
		if count <= 0 {
			return 0
		}
		return floats.Dot(k.reversed[len(k.reversed)-count:], row[end-count:end])
	}
	sum := 0.0
	for _, term := range k.taps {
		if term.at > n {
			break
		}
		sum += term.weight * row[n-term.at]
	}
	return sum
}

// evaluate returns a series and its derivative at z, where 0 < |z| ≤ 1.
func evaluate(series []tap, z complex128) (value, slope complex128) {
	power, at := complex(1, 0), 0
	for _, term := range series {
		if gap := term.at - at; gap == 1 {
			power *= z
		} else {
			power *= integerPower(z, gap)
		}
		at = term.at
		part := scaled(term.weight, power)
		value += part
		slope += scaled(float64(at), part)
		if squaredAbs(power) < 1e-32 {
			break
		}
	}
	return value, divide(slope, z)
}

func integerPower(z complex128, n int) complex128 {
	power := complex(1, 0)
	for ; n > 0; n >>= 1 {
		if n&1 == 1 {
			power *= z
		}
		z *= z
	}
	return power
}

func scaled(x float64, z complex128) complex128 { return complex(x*real(z), x*imag(z)) }
func squaredAbs(z complex128) float64           { return real(z)*real(z) + imag(z)*imag(z) }

// divide skips the language's care for overflow, which costs a call.
func divide(a, b complex128) complex128 { return scaled(1/squaredAbs(b), a*cmplx.Conj(b)) }

func lerp(a, b, share float64) float64 { return a + share*(b-a) }
