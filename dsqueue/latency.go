package dsqueue

import "time"

// Latency is the distribution of the time from a request's arrival to its completion. It is safe
// for concurrent use.
type Latency struct {
	source latencySource
	delay  time.Duration
}

type latencySource interface {
	cdf(t time.Duration) estimate
	quantile(p float64) time.Duration
	mean() time.Duration
}

// CDF returns the share of requests that take t or less.
func (l *Latency) CDF(t time.Duration) float64 { return l.source.cdf(max(t, 0) - l.delay).value }

// ErrorAt returns how far off CDF(t) may be: the solver's estimate of its numerical error, or two
// standard errors of a simulation.
func (l *Latency) ErrorAt(t time.Duration) float64 { return l.source.cdf(max(t, 0) - l.delay).err }

// Quantile returns the least latency whose CDF is at least p, such as 0.99. The solver takes p
// above 0.999999 as 0.999999.
func (l *Latency) Quantile(p float64) time.Duration { return l.delayed(l.source.quantile(p)) }

// Mean returns the mean latency. For the solver it costs about as much as ten quantiles.
func (l *Latency) Mean() time.Duration { return l.delayed(l.source.mean()) }

// delayed stops at the longest Duration.
func (l *Latency) delayed(t time.Duration) time.Duration { return max(t, t+l.delay) }
