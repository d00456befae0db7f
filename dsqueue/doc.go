// Package dsqueue answers latency questions about one FIFO queue whose server may run for a budget
// of CPU time in every period, as a VCPU does under Xen's RTDS scheduler or a Linux CPU quota.
//
// [Solve] gives the latency distribution of a [Workload] on a [Server], and [Plan] the least budget
// that meets a [Goal]. [Simulate] finds the same distribution by following each request, and
// [Replay] and [PlanReplay] answer for recorded arrival times.
//
// The model is that of Li, Lu and Gill, "Predicting Latency Distributions of Aperiodic
// Time-Critical Services", widened to any service time and to bursty arrivals. [SolveSlotted] is
// the paper's own discrete form. docs/model.md describes the method and its errors.
//
// The package is pure: it reads no clock, starts no goroutine, and gives the same answer to the
// same question.
package dsqueue
