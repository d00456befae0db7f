// Package waiting answers how much capacity to own and how much to rent. A waiting policy says
// which jobs wait for a fixed (owned) server when all are busy, and which run on a rented one.
//
// Model gives the steady state for Poisson arrivals and exponential run times. Simulate replays any
// trace of jobs. Prices are for one hour, in any currency.
//
// The policies are those of Ambati, Bashir, Irwin and Shenoy, "Modeling and Analyzing Waiting
// Policies for Cloud-Enabled Schedulers".
package waiting
