// Package dsqueue answers latency questions about one FIFO queue whose server may run for a budget
// of CPU time in every period, as a VCPU does under Xen's RTDS scheduler or a Linux CPU quota.
//
// The model is that of Li, Lu and Gill, "Predicting Latency Distributions of Aperiodic
// Time-Critical Services", widened to any service time and to bursty arrivals.
//
// The package is pure: it reads no clock, starts no goroutine and is given its randomness.
package dsqueue
