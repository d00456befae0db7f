package xenctl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/prometheus/procfs"

	"github.com/rtdstune/rtdstune/internal/sched"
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

// cgroupPool is the pool of every group whose settings can be read.
const cgroupPool = "cgroup"

// cgroupHost presents Linux control groups as domains.
type cgroupHost struct {
	groups []namedGroup
	// counters are those of the latest snapshot, by UUID.
	counters map[string]*usageCounter
}

// OpenCgroups returns a host whose domains are Linux control groups, v1 or v2, given by their folders.
// Each has one VCPU, the folder as given for its name, and its whole path for its UUID. A * in a folder
// stands for any text within one name, and every group that matches is a domain. A group that is given
// more than once goes by the first of its names.
//
// A folder that does not exist at the time is left out of a snapshot. One that cannot be tuned has an
// Obstacle, and if its CPU cannot be limited at all it is also put in a pool that says why.
func OpenCgroups(folders []string) (Host, error) {
	groups, err := nameGroups(folders)
	if err != nil {
		return nil, err
	}
	return &cgroupHost{groups: groups}, nil
}

func (h *cgroupHost) Close() error {
	h.keepCounters(nil)
	return nil
}

// survey is one reading of the groups. It reads once what they have in common.
type survey struct {
	mounts func() []*procfs.MountInfo
	// ceilings holds, by folder, the lowest cap of that group and those around it.
	ceilings map[string]sched.Bound
	counters map[string]*usageCounter
}

func newSurvey() *survey {
	mounts := func() []*procfs.MountInfo {
		mounts, _ := procfs.GetMounts()
		return mounts
	}
	return &survey{mounts: sync.OnceValue(mounts), ceilings: map[string]sched.Bound{}, counters: map[string]*usageCounter{}}
}

func (h *cgroupHost) Snapshot(ctx context.Context) (Snapshot, error) {
	if err := ctx.Err(); err != nil {
		return Snapshot{}, err
	}
	var snapshot Snapshot
	s, cpus, seen, pools := newSurvey(), onlineCPUs(), map[string]bool{}, map[string]bool{}
	for _, named := range h.groups {
		for _, path := range named.paths() {
			if seen[path] {
				continue
			}
			seen[path] = true
			domain, pool, exists := s.describe(named.name, path)
			if !exists {
				continue
			}
			snapshot.Domains = append(snapshot.Domains, domain)
			if !pools[pool.Name] {
				pools[pool.Name], pool.CPUs = true, cpus
				snapshot.Pools = append(snapshot.Pools, pool)
			}
		}
	}
	h.keepCounters(s.counters)
	return snapshot, nil
}

// removed reports whether the error comes of a group that is not there, or went while it was open.
func removed(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENODEV)
}

// describe turns any failure into the group's obstacle, so that it holds up no other group.
func (s *survey) describe(name, path string) (domain Domain, pool Pool, exists bool) {
	domain = Domain{
		UUID: path, Name: name, Pool: cgroupPool, Running: true, CPUTimeStep: time.Microsecond,
		VCPUs: []VCPU{{Online: true}}, Settings: Settings{VCPUs: make([]VCPUSettings, 1)},
	}
	limits, err := s.read(&domain)
	if err != nil || domain.Obstacle != "" {
		// It may have lost its files by being removed, or made again.
		info, statErr := os.Stat(path)
		if removed(statErr) || statErr == nil && domain.ID != 0 && int(info.Sys().(*syscall.Stat_t).Ino) != domain.ID {
			return Domain{}, Pool{}, false
		}
	}
	if err != nil {
		domain.Obstacle = fmt.Sprintf("%s cannot be read as a cgroup: %v. Name a group's folder under /sys/fs/cgroup.", path, err)
	}
	if limits == (Limits{}) {
		domain.Pool = path
		return domain, Pool{Name: path, Scheduler: CFS, Notice: domain.Obstacle}, true
	}
	return domain, Pool{Name: cgroupPool, Scheduler: CFS, Limits: limits, Notice: cfsNotice}, true
}

// read fills in the domain. It returns limits if the settings could be read, since they can then be
// put back whatever else is wrong.
func (s *survey) read(domain *Domain) (Limits, error) {
	group, err := openCgroup(domain.UUID)
	if err != nil {
		return Limits{}, err
	}
	defer group.close()
	domain.ID = group.id
	realPath := group.realPath()
	usageFile := s.usageFile(group, realPath)
	used, usageErr := group.usage(usageFile)
	// A group that cannot be limited can still be measured.
	if domain.VCPUs[0].CPUTime = used; usageErr == nil {
		s.counters[domain.UUID] = &usageCounter{id: group.id, path: usageFile}
	}
	if domain.Obstacle = group.controllerObstacle(); domain.Obstacle != "" {
		return Limits{}, nil
	}
	settings, err := group.settings()
	if err != nil {
		return Limits{}, err
	}
	domain.Settings, domain.Floor, domain.Ceiling = settings, group.floor(settings.VCPUs[0].Period), s.ceiling(realPath)
	if domain.Obstacle = cmp.Or(group.accountingObstacle(usageFile), group.idleObstacle()); domain.Obstacle != "" {
		usageErr = nil
	}
	return cfsLimits(group.v2), usageErr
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
	if !slices.ContainsFunc(h.groups, func(group namedGroup) bool { return group.covers(domain.UUID) }) {
		return ErrDomainGone
	}
	group, err := openCgroup(domain.UUID)
	if err != nil {
		return err
	}
	defer group.close()
	if group.id != domain.ID {
		return ErrDomainGone
	}
	if obstacle := group.controllerObstacle(); obstacle != "" {
		return errors.New(obstacle)
	}
	have, err := group.settings()
	if err != nil {
		return err
	}
	limits, checked := cfsLimits(group.v2), want
	if want.Weight == have.Weight {
		checked.Weight = limits.DefaultWeight // With cpu.idle the weight reads as 0, which cannot be set.
	}
	if err := checkLimits(limits, domain, checked); err != nil {
		return err
	}
	if err := group.writeSettings(have, want); err != nil {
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
