package xenctl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"time"
)

const (
	snapshotAttempts = 3
	retryPause       = 100 * time.Millisecond
)

// xlHost drives Xen through the xl program.
type xlHost struct {
	xl, hypfs runner

	// build is read once, when a pool that is not under RTDS is first seen.
	build *xenBuild
	// pools are kept for as long as their CPU lists read the same.
	pools    []Pool
	cpuLists string
	// refilled is when every RTDS period that was running at a write has ended.
	refilled time.Time
	// applied holds, by id, the settings written since the last snapshot. They are empty after a
	// failure, which leaves them unknown.
	applied map[int]Settings
}

// OpenXL returns the Xen host that this program runs on, driven through xl, which needs root.
// An empty program means the xl on PATH.
func OpenXL(program string) (Host, error) {
	host, err := openXL(program)
	if err != nil {
		return nil, err
	}
	return host, nil
}

func openXL(program string) (*xlHost, error) {
	path, err := exec.LookPath(cmp.Or(program, "xl"))
	if err != nil {
		return nil, fmt.Errorf("cannot run Xen's xl, which is for root in Domain-0 of a Xen host: %w", err)
	}
	return &xlHost{xl: command(path, callLimit), hypfs: command("xenhypfs", callLimit), applied: map[int]Settings{}}, nil
}

func (h *xlHost) Close() error { return nil }

// Snapshot tries again when xl's tables disagree, as they do if a domain comes or goes between them.
func (h *xlHost) Snapshot(ctx context.Context) (Snapshot, error) {
	for attempt := 1; ; attempt++ {
		snapshot, err := h.readSnapshot(ctx)
		if err == nil {
			clear(h.applied)
			return snapshot, nil
		}
		h.cpuLists = ""
		if attempt == snapshotAttempts || errors.Is(err, context.DeadlineExceeded) || sleep(ctx, retryPause) != nil {
			return Snapshot{}, err
		}
	}
}

// ask runs xl and parses what it prints.
func ask[T any](ctx context.Context, xl runner, parse func(string) (T, error), args ...string) (T, error) {
	output, err := xl(ctx, args...)
	if err != nil {
		var none T
		return none, err
	}
	return parse(output)
}

// xlTables holds the rows of xl's tables by domain id.
type xlTables struct {
	vcpus   map[int][]listedVCPU
	rtds    map[int][]VCPUSettings
	credit2 map[int]credit2Share
}

func (h *xlHost) readSnapshot(ctx context.Context) (Snapshot, error) {
	if err := h.readPools(ctx); err != nil {
		return Snapshot{}, err
	}
	listed, err := ask(ctx, h.xl, parseDomains, "list", "-v", "-c")
	if err != nil {
		return Snapshot{}, err
	}
	tables, err := h.readTables(ctx)
	if err != nil {
		return Snapshot{}, err
	}

	snapshot := Snapshot{Pools: slices.Clone(h.pools)}
	for _, row := range listed {
		domain, complete := tables.join(row, h.pools)
		delete(tables.vcpus, row.id)
		switch {
		case row.dying():
			// It can linger for good, under the UUID of the guest that replaced it.
		case complete:
			snapshot.Domains = append(snapshot.Domains, domain)
		case row.onlineVCPUs > 0:
			return Snapshot{}, fmt.Errorf("xl lists the domain %q, but not its pool or all its VCPUs and settings", row.name)
		}
	}
	if len(tables.vcpus) > 0 {
		return Snapshot{}, errors.New("xl lists the VCPUs of a domain that it does not list")
	}
	return snapshot, nil
}

func (h *xlHost) readTables(ctx context.Context) (tables xlTables, err error) {
	if usesScheduler(h.pools, RTDS) {
		// Without -v, xl prints the defaults whatever was set.
		if tables.rtds, err = ask(ctx, h.xl, parseRTDS, "sched-rtds", "-v", "all"); err != nil {
			return tables, err
		}
	}
	if usesScheduler(h.pools, Credit2) {
		if tables.credit2, err = ask(ctx, h.xl, parseCredit2, "sched-credit2"); err != nil {
			return tables, err
		}
	}
	// Last, so that the CPU times are as near as can be to the caller's reading of its clock.
	tables.vcpus, err = ask(ctx, h.xl, parseVCPUs, "vcpu-list")
	return tables, err
}

// join puts a domain together, and reports whether every table had its part.
func (t xlTables) join(row listedDomain, pools []Pool) (Domain, bool) {
	pool, found := row.pool(pools)
	vcpus := t.vcpus[row.id]
	if !found || len(vcpus) < max(1, row.onlineVCPUs) {
		return Domain{}, false
	}
	domain := Domain{ID: row.id, UUID: row.uuid, Name: row.name, Pool: pool.Name, Control: row.id == 0, Running: row.running()}
	switch pool.Scheduler {
	case RTDS:
		domain.Settings.VCPUs = t.rtds[row.id]
	case Credit2:
		if share, found := t.credit2[row.id]; found {
			domain.Settings = share.settings(len(vcpus), pool.Limits.MaxPeriod)
		}
	default:
		domain.Settings.VCPUs = make([]VCPUSettings, len(vcpus))
	}
	if len(domain.Settings.VCPUs) != len(vcpus) {
		return Domain{}, false
	}
	for i, vcpu := range vcpus {
		domain.VCPUs = append(domain.VCPUs, vcpu.VCPU)
		domain.Settings.VCPUs[i].Affinity = vcpu.affinity
		domain.CPUTimeStep = max(domain.CPUTimeStep, cpuTimeStep(vcpu.CPUTime))
	}
	return domain, true
}
