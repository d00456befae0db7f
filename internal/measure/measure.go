// Package measure turns a service's own counters into samples of its traffic.
package measure

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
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
	// Doubts are the reasons not to trust some of these figures.
	Doubts []Doubt
	// Notes are sentences on how figures that can be trusted were arrived at.
	Notes []string
	// ServiceTime is set by a source that cannot count. It is the CPU time that a request is taken
	// to cost, so that the guest's CPU time gives Requests.
	ServiceTime time.Duration
}

// Fixes returns the cures for all its doubts.
func (s Sample) Fixes() string {
	var fixes []string
	for _, doubt := range s.Doubts {
		fixes = append(fixes, doubt.Fix)
	}
	return strings.Join(fixes, "; ")
}

// Figure names a part of a sample.
type Figure int

// The figures that can be in doubt.
const (
	RequestsFigure Figure = iota
	LatencyFigure
)

// Doubt is one reason not to trust a figure. Such a figure never lowers a budget.
type Doubt struct {
	Figure Figure
	// Cause and Fix are sentences for the operator.
	Cause, Fix string
	// Backdated is true if the samples before it, which seemed sound, were as wrong.
	Backdated bool
}

// Problem is a failure to read a source, for which the cure is known.
type Problem struct {
	Cause, Fix string
	// Candidates are settings that may do, such as "histogram: wait_seconds", the likeliest first.
	Candidates []string
}

func (p *Problem) Error() string { return p.Cause + ": " + p.Fix }

// FixFor returns the cure for an error from Read, or nothing if none is known.
func FixFor(err error) string {
	if problem, ok := errors.AsType[*Problem](err); ok {
		return problem.Fix
	}
	return ""
}

func parseCount(text string) (float64, error) {
	count, err := strconv.ParseUint(text, 10, 63)
	if err != nil {
		return 0, fmt.Errorf("%.40q is not a count", text)
	}
	return float64(count), nil
}

// Secret is text that must not be shown.
type Secret string

func (Secret) String() string { return "[hidden]" }

// MarshalText keeps the secret out of JSON and logs.
func (s Secret) MarshalText() ([]byte, error) { return []byte(s.String()), nil }
