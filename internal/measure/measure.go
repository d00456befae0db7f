// Package measure turns a service's own counters into samples of its traffic.
package measure

import (
	"context"
	"errors"
	"time"
)

// Source reads one service. Read is called from one goroutine at a time.
type Source interface {
	// Read returns what happened since the previous Read. After a first read, a failed read or a
	// reset of the counters, there is nothing to compare with, and the error is ErrNoBaseline.
	Read(ctx context.Context) (Sample, error)
	Close() error
}

// ErrNoBaseline means that the service answered, and that the next Read will have a sample.
var ErrNoBaseline = errors.New("counting starts afresh")

// Sample is a service's traffic between two reads.
type Sample struct {
	// Requests is how many were completed. Under overload that is fewer than arrived.
	Requests float64
	// Latency is empty where the source has none.
	Latency Histogram
	// Probed is true if Latency is of probes, which wait like a request but ask for no work.
	Probed bool
}

// maxReplyBytes bounds what a guest can make the daemon read.
const maxReplyBytes = 32 << 20

func isCount(value float64) bool { return value >= 0 && value < 1<<63 }

// Secret is text that must not be shown.
type Secret string

func (Secret) String() string { return "[hidden]" }

// MarshalText keeps the secret out of JSON and logs.
func (s Secret) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

const connectLimit = 5 * time.Second
