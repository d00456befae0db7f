// Package loadgen puts open-loop load on a Redis or HTTP service, and has a synthetic service of
// its own.
//
// A [Schedule] fixes when each request is due, whatever the service does. Latency counts from that
// time, so a stall shows in every request that it held up.
package loadgen
