package xenctl

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
)

const cfsNotice = "This is Linux bandwidth control, not RTDS: a budget is only a cap, kept to within a timer tick, " +
	"and guarantees nothing under contention. Leave the CPUs some room, or run the service as a Xen guest under RTDS."

// cfsLimits returns the limits of Linux bandwidth control under cgroup v2 or v1.
func cfsLimits(v2 bool) Limits {
	limits := Limits{
		MinPeriod: time.Millisecond, MaxPeriod: time.Second, MinBudget: time.Millisecond, Step: time.Microsecond,
		DefaultWeight: 1024, MaxWeight: 1 << 18,
	}
	if v2 {
		limits.DefaultWeight, limits.MaxWeight = 100, 10000
	}
	return limits
}

// cgroupHost presents Linux control groups as domains.
type cgroupHost struct {
	groups []namedGroup
}

type namedGroup struct{ name, path string }

// OpenCgroups returns a host whose domains are Linux control groups, v1 or v2, given by their folders.
// Each has one VCPU, and the folder as given for its name. A folder that does not exist at the time
// is left out of a snapshot. One whose CPU cannot be limited is put in a pool that says why.
func OpenCgroups(folders []string) (Host, error) {
	host := &cgroupHost{}
	for _, folder := range folders {
		path, err := filepath.Abs(folder)
		if err != nil || folder == "" {
			return nil, fmt.Errorf("%q is not the folder of a cgroup", folder)
		}
		i := slices.IndexFunc(host.groups, func(group namedGroup) bool { return group.path == path })
		if i < 0 {
			host.groups = append(host.groups, namedGroup{name: folder, path: path})
		} else if other := host.groups[i].name; other != folder {
			return nil, fmt.Errorf("%q and %q are the same cgroup", other, folder)
		}
	}
	return host, nil
}

func (h *cgroupHost) Close() error { return nil }

func (h *cgroupHost) Snapshot(ctx context.Context) (Snapshot, error) {
	if err := ctx.Err(); err != nil {
		return Snapshot{}, err
	}
	var snapshot Snapshot
	for _, named := range h.groups {
		domain, pool, err := named.read()
		if removed(err) {
			continue
		}
		if err != nil {
			return Snapshot{}, fmt.Errorf("reading the cgroup %s: %w", named.name, err)
		}
		snapshot.Domains = append(snapshot.Domains, domain)
		if _, known := snapshot.Pool(pool.Name); !known {
			pool.CPUs = onlineCPUs()
			snapshot.Pools = append(snapshot.Pools, pool)
		}
	}
	return snapshot, nil
}

// removed reports whether the error comes of a group that is not there, or went while it was open.
func removed(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENODEV)
}

func (n namedGroup) read() (Domain, Pool, error) {
	group, err := openCgroup(n.path)
	if err != nil {
		return Domain{}, Pool{}, err
	}
	defer group.Close()
	domain := Domain{
		ID: group.id, UUID: n.path, Name: n.name, Running: true, CPUTimeStep: time.Microsecond,
		VCPUs: []VCPU{{Online: true}}, Settings: Settings{VCPUs: make([]VCPUSettings, 1)},
	}
	if obstacle := group.obstacle(); obstacle != "" {
		domain.Pool = n.path
		// It can still be measured, if it has a CPU time at all.
		domain.VCPUs[0].CPUTime, _ = group.usage()
		_, err := os.Stat(n.path) // it may have lost its files by being removed
		return domain, Pool{Name: n.path, Scheduler: CFS, Notice: obstacle}, err
	}
	domain.Pool = "cgroup"
	if domain.Settings, err = group.settings(); err == nil {
		domain.VCPUs[0].CPUTime, err = group.usage()
	}
	return domain, Pool{Name: domain.Pool, Scheduler: CFS, Limits: cfsLimits(group.v2), Notice: cfsNotice}, err
}

func (h *cgroupHost) Apply(ctx context.Context, domain Domain, want Settings) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	err := h.apply(domain, want)
	if removed(err) {
		err = ErrDomainGone
	}
	return inDomain(domain, err)
}

func (h *cgroupHost) apply(domain Domain, want Settings) error {
	if !slices.ContainsFunc(h.groups, func(group namedGroup) bool { return group.path == domain.UUID }) {
		return ErrDomainGone
	}
	group, err := openCgroup(domain.UUID)
	if err != nil {
		return err
	}
	defer group.Close()
	if group.id != domain.ID {
		return ErrDomainGone
	}
	if obstacle := group.obstacle(); obstacle != "" {
		return errors.New(obstacle)
	}
	if err := cfsLimits(group.v2).check(domain, want); err != nil {
		return err
	}
	have, err := group.settings()
	if err != nil {
		return err
	}
	if err := group.write(have, want); err != nil {
		return err
	}
	got, err := group.settings()
	if err != nil {
		return err
	}
	return confirm(got, want, nil)
}

func onlineCPUs() []int {
	text, _ := os.ReadFile("/sys/devices/system/cpu/online")
	if cpus, _ := parseCPUs(strings.TrimSpace(string(text))); len(cpus) > 0 {
		return cpus
	}
	return firstCPUs(runtime.NumCPU())
}
