// Package mmn solves the M/M/n queue: Poisson arrivals, exponential service times, and n servers
// that share one first-come, first-served queue. It answers how many servers an objective needs.
//
// Rates are per second. Results are in seconds, not time.Duration, because a mean wait can be far
// below a nanosecond or, near saturation, above the range of a Duration.
package mmn
