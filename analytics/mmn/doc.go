// Package mmn solves the M/M/n queue: Poisson arrivals, exponential service times, and n servers
// that share one first-come, first-served queue. It answers how many servers an objective needs.
//
// Rates are per second. Results are in seconds, not time.Duration, because a mean wait can be far
// below a nanosecond or, near saturation, above the range of a Duration.
//
// # The formulas
//
// They follow the appendix "Deadline Constrained Job Scheduler", with two repairs:
//
//   - Its equations 10, 11, 14 and 15 mix two meanings of ρ. With C for Erlang C, the mean queue is Cρ/(1−ρ),
//     and P(wait > x) = C·exp(−(nμ−λ)x).
//   - Its equations 18 and 19 divide by zero at λ/μ = n−1. There the limit is P(sojourn > x) = (1 +
//     Cμx)·exp(−μx).
package mmn
