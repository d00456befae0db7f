package mmn

import "math"

// Wait is the distribution of waiting time in seconds: P(W > x) = C·exp(-(nμ-λ)x).
type Wait struct {
	share     float64 // C
	drainRate float64 // nμ-λ
}

// Mean returns the mean over all requests, those that do not wait included.
func (w Wait) Mean() float64 { return w.share / w.drainRate }

// Survival returns the probability of a wait above x.
func (w Wait) Survival(x float64) float64 {
	if x < 0 {
		return 1
	}
	return w.share * math.Exp(-w.drainRate*x)
}

// CDF returns the probability of a wait of x or less.
func (w Wait) CDF(x float64) float64 { return 1 - w.Survival(x) }

// Density returns the density at x. It leaves out the requests that do not wait at all.
func (w Wait) Density(x float64) float64 {
	if x < 0 {
		return 0
	}
	return w.drainRate * w.Survival(x)
}

// Quantile returns the least x with CDF(x) ≥ p, for p from 0 to 1.
func (w Wait) Quantile(p float64) float64 {
	if 1-p >= w.share {
		return 0
	}
	return math.Log(w.share/(1-p)) / w.drainRate
}

// Sojourn is the distribution of waiting plus service time, in seconds.
type Sojourn struct {
	wait        Wait
	serviceRate float64
}

// Mean returns the mean.
func (s Sojourn) Mean() float64 { return s.wait.Mean() + 1/s.serviceRate }

// overlap returns (exp(-μx) - exp(-δx)) / (δ-μ) for δ = nμ-λ, in a form that neither overflows nor
// cancels. At λ/μ = n-1 the two rates are equal, and the limit is x·exp(-μx).
func (s Sojourn) overlap(x float64) float64 {
	slower := math.Exp(-min(s.serviceRate, s.wait.drainRate) * x)
	gap := math.Abs(s.wait.drainRate - s.serviceRate)
	switch {
	case slower == 0:
		return 0
	case gap == 0:
		return slower * x
	}
	return slower * -math.Expm1(-gap*x) / gap
}

// Survival returns the probability of a sojourn above x.
func (s Sojourn) Survival(x float64) float64 {
	if x <= 0 {
		return 1
	}
	return min(1, math.Exp(-s.serviceRate*x)+s.wait.share*s.serviceRate*s.overlap(x))
}

// CDF returns the probability of a sojourn of x or less.
func (s Sojourn) CDF(x float64) float64 { return 1 - s.Survival(x) }

// Density returns the density at x.
func (s Sojourn) Density(x float64) float64 {
	if x < 0 {
		return 0
	}
	direct := (1 - s.wait.share) * math.Exp(-s.serviceRate*x)
	return s.serviceRate * (direct + s.wait.share*s.wait.drainRate*s.overlap(x))
}

// Quantile returns the least x with CDF(x) ≥ p, for p from 0 to 1.
func (s Sojourn) Quantile(p float64) float64 {
	if p <= 0 {
		return 0
	}
	// If wait and service each exceed their bound with probability (1-p)/2, the sum is a bound too.
	low, high := 0.0, s.wait.Quantile((1+p)/2)-math.Log((1-p)/2)/s.serviceRate
	for high-low > 1e-14*high {
		if middle := (low + high) / 2; s.Survival(middle) > 1-p {
			low = middle
		} else {
			high = middle
		}
		if high < negligible {
			break
		}
	}
	return high
}
