package xenctl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/sched"
)

const (
	snapshotAttempts = 3
	retryPause       = 100 * time.Millisecond
)

// Xen says how to reach the Xen host that this program runs on. That needs root in Domain-0.
type Xen struct {
	// XL is the xl program. Empty means the one on PATH.
	XL string
	// Hypercalls lets the driver ask the hypervisor itself, which is exact and far cheaper. It does so
	// only if XL is empty, and once it has seen that Xen's own xl shows the same host.
	Hypercalls bool
}

// Open returns the host.
func (x Xen) Open() (Host, error) {
	host, err := x.open()
	if err != nil {
		return nil, err
	}
	return host, nil
}

// OpenXL returns the Xen host that this program runs on, driven through xl alone, which needs root.
// An empty program means the xl on PATH.
func OpenXL(program string) (Host, error) { return Xen{XL: program}.Open() }

func (x Xen) open() (*xenHost, error) {
	path, err := exec.LookPath(cmp.Or(x.XL, "xl"))
	if err != nil {
		return nil, fmt.Errorf("cannot run Xen's xl, which is for root in Domain-0 of a Xen host: %w", err)
	}
	host := newXenHost(command(path, callLimit), command("xenhypfs", callLimit))
	if inControlDomain() {
		host.direct, host.whyXL = x.openDirect(path)
	}
	return host, nil
}

// xenAccess is a way to Xen: xl, or hypercalls. Domains are addressed by id, because xl takes a name
// of digits for one.
type xenAccess interface {
	// pools gives each pool's name, scheduler and CPUs.
	pools(ctx context.Context) ([]Pool, error)
	// domains leaves out those that are dying, which can linger for good under the UUID of the guest
	// that replaced them, and those that are only half built.
	domains(ctx context.Context, pools []Pool) ([]Domain, error)
	// locate gives a domain's UUID and the name of its pool, or ErrDomainGone.
	locate(ctx context.Context, id int, pools []Pool) (uuid, pool string, err error)

	budgets(ctx context.Context, id, vcpus int) ([]VCPUSettings, error)
	// setBudgets writes the VCPUs that are listed as changed, in that order.
	setBudgets(ctx context.Context, id int, want []VCPUSettings, changed []int) error
	share(ctx context.Context, id int, scheduler Scheduler) (creditShare, error)
	setShare(ctx context.Context, id int, scheduler Scheduler, share creditShare) error
	affinities(ctx context.Context, id, vcpus int) ([][]int, error)
	// pin sets one VCPU's hard affinity. No CPUs means all.
	pin(ctx context.Context, id, vcpu int, cpus []int) error
}

// xenHost drives Xen by hypercall where that has been seen to work, and otherwise through xl.
type xenHost struct {
	// access is the way in use.
	access xenAccess
	xl     *xlAccess
	hypfs  runner
	// direct is nil where hypercalls are not to be tried. On a real Xen host, whyXL then says why.
	direct *directAccess
	whyXL  error

	// build is read once.
	build *xenBuild
	// pools are kept for as long as their names, schedulers and CPUs stay the same.
	pools []Pool
	keys  domainKeys
	// refilled is when every RTDS period that was running at a write has ended.
	refilled time.Time
	// applied holds, by id, the settings written since the last snapshot. They are empty after a
	// failure, which leaves them unknown.
	applied map[int]Settings
}

func newXenHost(xl, hypfs runner) *xenHost {
	access := &xlAccess{run: xl}
	return &xenHost{access: access, xl: access, hypfs: hypfs, applied: map[int]Settings{}}
}

func (h *xenHost) usesHypercalls() bool { return h.access != h.xl }

func (h *xenHost) Close() error { return h.keepToXL(h.whyXL) }

// keepToXL gives up hypercalls for good.
func (h *xenHost) keepToXL(why error) (err error) {
	if h.direct != nil {
		err = h.direct.close()
	}
	h.access, h.direct, h.whyXL = h.xl, nil, why
	return err
}

func (h *xenHost) Snapshot(ctx context.Context) (Snapshot, error) {
	if h.direct != nil && !h.usesHypercalls() {
		if err := h.tryHypercalls(ctx); err != nil {
			return Snapshot{}, err
		}
	}
	snapshot, err := h.readSteadily(ctx)
	if err != nil && h.usesHypercalls() && worthRetrying(ctx, err) {
		// The next snapshot checks the hypercalls afresh.
		h.access = h.xl
		snapshot, err = h.readSteadily(ctx)
	}
	if err != nil {
		return Snapshot{}, err
	}
	clear(h.applied)
	h.keys.assign(snapshot.Domains)
	if h.whyXL != nil {
		snapshot.Warnings = []string{fmt.Sprintf(
			"%s, which is slower than hypercalls and shows CPU time only to 0.1 s, because %v.", sched.XLWarning, h.whyXL)}
	}
	return snapshot, nil
}

// readSteadily tries again when the parts of a snapshot disagree, as they do if a domain comes or goes
// between them.
func (h *xenHost) readSteadily(ctx context.Context) (Snapshot, error) {
	for attempt := 1; ; attempt++ {
		snapshot, err := h.read(ctx, h.access)
		if err == nil || attempt == snapshotAttempts || !worthRetrying(ctx, err) || sleep(ctx, retryPause) != nil {
			return snapshot, err
		}
	}
}

func worthRetrying(ctx context.Context, err error) bool {
	return ctx.Err() == nil && !errors.Is(err, context.DeadlineExceeded)
}

func (h *xenHost) read(ctx context.Context, access xenAccess) (Snapshot, error) {
	if err := h.readPools(ctx, access); err != nil {
		return Snapshot{}, err
	}
	domains, err := access.domains(ctx, h.pools)
	if err != nil {
		return Snapshot{}, err
	}
	return Snapshot{Pools: slices.Clone(h.pools), Domains: domains}, nil
}

// CPUTimes implements sched.Sampler.
func (h *xenHost) CPUTimes(ctx context.Context) (map[string]time.Duration, error) {
	if h.direct != nil && !h.usesHypercalls() {
		if _, err := h.Snapshot(ctx); err != nil {
			return nil, err
		}
	}
	if h.direct == nil {
		return nil, fmt.Errorf("xl is too slow and too coarse to sample CPU time: %w", errors.ErrUnsupported)
	}
	return h.direct.cpuTimes(ctx, h.keys.byID)
}
