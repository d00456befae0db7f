// Package dsqueue answers latency questions about one FIFO queue whose server may run for a budget
// of CPU time in every period, as a VCPU does under Xen's RTDS scheduler or a Linux CPU quota.
//
// [Solve] gives the latency distribution of a [Workload] on a [Server], and [Plan] the least budget
// that meets a [Goal]. [Simulate] finds the same distribution by following each request, and
// [Replay] and [PlanReplay] answer for recorded arrival times.
//
// The model is that of Li, Lu and Gill, "Predicting Latency Distributions of Aperiodic
// Time-Critical Services", widened to any service time and to bursty arrivals. [SolveSlotted] is
// the paper's own discrete form. docs/model.md gives the errors and the limits.
//
// The package is pure: it reads no clock, starts no goroutine, and gives the same answer to the
// same question.
//
// # Method
//
// The backlog is the work that is waiting. By the paper's Theorem 1, a deferrable and a periodic
// server end every period with the same backlog, so the budget left need not be tracked. With a budget
// B and a period P, the solver takes for each latency the first of these whose error is small enough:
//
//  1. For a latency of 32 times P − B or more: a whole CPU, slowed to the bandwidth. The latency is
//     within twice P − B.
//  2. For over 100 requests in a period: a whole CPU, with a normal approximation for the budget. The
//     error is the effect of one more request and its wait.
//  3. For over 5 requests in a budget: a whole CPU, with the backlog's exact transform summed along a
//     contour. The error is mostly the requests that are late for both reasons.
//  4. A grid of work and time, refined until its answers agree. The error is the change between grids.
//
// On a grid, the zeros of the backlog's generating function give its distribution at the start of a
// period, and one pass gives it through the period. Nothing iterates towards the steady state, and no
// tail is cut.
//
// The tests hold the paper's Algorithms 1 and 2 with two misprints put right: equation 4's last line
// is for l ≥ d−1, and line 29 of Algorithm 2 tests l+d ≤ M.
package dsqueue
