package measure

import (
	"context"
	"time"
)

// CPUTime is the source of a guest that exports nothing, or that cannot be reached. It reads
// nothing itself: its samples tell the controller to count requests from the guest's CPU time.
type CPUTime struct {
	// ServiceTime is the mean CPU time of a request.
	ServiceTime time.Duration
}

// Read implements Source.
func (c CPUTime) Read(context.Context) (Sample, error) {
	return Sample{ServiceTime: c.ServiceTime}, nil
}

// Close implements Source.
func (CPUTime) Close() error { return nil }
