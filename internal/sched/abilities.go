package sched

import (
	"context"
	"time"
)

// Requeuer is a host that can free a VCPU which RTDS has left waiting for its refill. Callers find
// it by type assertion.
type Requeuer interface {
	// Requeue sets the VCPU's present hard affinity again, unchanged, which makes Xen queue it
	// afresh. It reads that affinity from the host, not from the domain that it is given.
	Requeue(ctx context.Context, domain Domain, vcpu int) error
}

// Sampler is a host whose CPU times are exact, and cheap enough to read ten times a second. Callers
// find it by type assertion. Like the host's other methods, it is used from one goroutine at a time.
type Sampler interface {
	// CPUTimes returns, by UUID, the time that all of each domain's VCPUs have run. A domain that
	// has started since the last snapshot may be missing. The error wraps errors.ErrUnsupported
	// where the host has only xl.
	CPUTimes(ctx context.Context) (map[string]time.Duration, error)
}
