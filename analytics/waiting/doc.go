// Package waiting answers how much capacity to own and how much to rent. A waiting policy says
// which jobs wait for a fixed (owned) server when all are busy, and which run on a rented one.
//
// Model gives the steady state for Poisson arrivals and exponential run times. Simulate replays any
// trace of jobs. Prices are for one hour, in any currency.
//
// The policies are those of Ambati, Bashir, Irwin and Shenoy, "Modeling and Analyzing Waiting
// Policies for Cloud-Enabled Schedulers".
//
// # The formulas
//
// They are exact for ajw, njw, ajw-t and sww. The ljw wait scales that of M/M/s by k = (1 + CV²)/2, as the
// paper does. The formulas for mispredicted run times are ours: the same, for the mixture of jobs that then
// waits.
//
// The compound wait departs from the paper's equation 26. We use (share of long jobs) × k × (the sww wait of
// long jobs at a limit of b/k). At 85 servers, 0.2 jobs a second of 500 s, b = 900 s and t = 180 s, equation
// 26 gives 574 s as printed and 400 s with the share that it omits. Ours gives 529 s, and a replay 526 s.
package waiting
