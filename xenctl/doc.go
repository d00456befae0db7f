// Package xenctl reads and sets the CPU scheduling of a host's guests.
//
// A [Host] has two operations: take a [Snapshot] of every pool and domain, and apply [Settings]
// to one domain. Each driver maps its scheduler's own parameters onto a budget and a period.
package xenctl
