package xenctl

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/prometheus/procfs"
)

// cgroup is an open group. Its files are reached through the open folder, so a new group of the same
// name is never mistaken for it.
type cgroup struct {
	*os.Root
	// id is the folder's inode, which changes when the group is made again.
	id int
	v2 bool
}

func openCgroup(path string) (cgroup, error) {
	root, err := os.OpenRoot(path)
	if err != nil {
		return cgroup{}, err
	}
	info, err := root.Stat(".")
	if err != nil {
		root.Close()
		return cgroup{}, err
	}
	group := cgroup{Root: root, id: int(info.Sys().(*syscall.Stat_t).Ino)}
	group.v2 = group.has("cpu.max")
	return group, nil
}

func (g cgroup) has(file string) bool {
	_, err := g.Stat(file)
	return err == nil
}

// obstacle says why the group cannot be tuned, and what to do about it. It is empty if it can be.
func (g cgroup) obstacle() string {
	switch {
	case g.v2:
		return ""
	case g.has("cgroup.controllers"):
		return fmt.Sprintf("The cgroup %s has no CPU controller. Give its systemd unit a CPUWeight=, "+
			"or write +cpu to cgroup.subtree_control in each folder above it.", g.Name())
	case !g.has("cpu.cfs_quota_us"):
		return fmt.Sprintf("%s is not a cgroup with a CPU controller: it has neither cpu.max nor cpu.cfs_quota_us. "+
			"Name a folder under /sys/fs/cgroup, or with cgroup v1 under /sys/fs/cgroup/cpu.", g.Name())
	}
	if _, err := os.Stat(g.usageFileV1()); err != nil {
		return fmt.Sprintf("The CPU time of the cgroup %s cannot be read. "+
			"Put its processes in a group of the same name under the cpuacct controller too.", g.Name())
	}
	return ""
}

// usageFileV1 finds the group's CPU time, which is in a twin group if cpuacct is mounted apart from cpu.
func (g cgroup) usageFileV1() string {
	const file = "cpuacct.usage"
	own := filepath.Join(g.Name(), file)
	if g.has(file) {
		return own
	}
	path, pathErr := filepath.EvalSymlinks(g.Name())
	mounts, mountsErr := procfs.GetMounts()
	if pathErr != nil || mountsErr != nil {
		return own
	}
	var name string // the group's path within its hierarchy
	for _, mount := range controllerMounts(mounts, "cpu") {
		if rest, inside := below(mount.MountPoint, path); inside {
			name = filepath.Join(mount.Root, rest)
		}
	}
	for _, mount := range controllerMounts(mounts, "cpuacct") {
		if rest, inside := below(mount.Root, name); inside {
			return filepath.Join(mount.MountPoint, rest, file)
		}
	}
	return own
}

func controllerMounts(mounts []*procfs.MountInfo, controller string) []*procfs.MountInfo {
	return slices.DeleteFunc(slices.Clone(mounts), func(mount *procfs.MountInfo) bool {
		_, has := mount.SuperOptions[controller]
		return mount.FSType != "cgroup" || !has
	})
}

func below(folder, path string) (rest string, inside bool) {
	rest, err := filepath.Rel(folder, path)
	return rest, err == nil && filepath.IsLocal(rest)
}

func (g cgroup) usage() (time.Duration, error) {
	if !g.v2 && !g.has("cgroup.controllers") {
		text, err := os.ReadFile(g.usageFileV1())
		if err != nil {
			return 0, err
		}
		nanoseconds, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
		return time.Duration(nanoseconds), err
	}
	words, err := g.words("cpu.stat")
	if err != nil {
		return 0, err
	}
	i := slices.Index(words, "usage_usec")
	if i < 0 || i+1 == len(words) {
		return 0, fmt.Errorf("cpu.stat has no usage_usec: %q", words)
	}
	microseconds, err := strconv.ParseInt(words[i+1], 10, 64)
	return time.Duration(microseconds) * time.Microsecond, err
}

// words returns the words of the files, one file after another.
func (g cgroup) words(files ...string) ([]string, error) {
	var words []string
	for _, file := range files {
		text, err := g.ReadFile(file)
		if err != nil {
			return nil, err
		}
		words = append(words, strings.Fields(string(text))...)
	}
	return words, nil
}

func (g cgroup) settings() (Settings, error) {
	files := []string{"cpu.cfs_quota_us", "cpu.cfs_period_us", "cpu.shares"}
	if g.v2 {
		files = []string{"cpu.max", "cpu.weight"}
	}
	words, err := g.words(files...)
	if err != nil {
		return Settings{}, err
	}
	var quota, period int64
	var weight int
	text := strings.Replace(strings.Join(words, " "), "max", "-1", 1)
	if _, err := fmt.Sscanf(text+"\n", "%d %d %d\n", &quota, &period, &weight); err != nil {
		return Settings{}, fmt.Errorf("%s hold %q, not a quota, a period and a weight", strings.Join(files, ", "), words)
	}
	vcpu := VCPUSettings{Budget: time.Duration(max(0, quota)) * time.Microsecond, Period: time.Duration(period) * time.Microsecond}
	return Settings{VCPUs: []VCPUSettings{vcpu}, Weight: weight}, nil
}

// write leaves alone what is right already: any write refills the quota and forgives its debt.
func (g cgroup) write(have, want Settings) error {
	weightFile, writeQuota := "cpu.shares", g.writeQuotaV1
	if g.v2 {
		weightFile, writeQuota = "cpu.weight", g.writeQuotaV2
	}
	if err := writeQuota(have.VCPUs[0], want.VCPUs[0]); err != nil {
		return err
	}
	return g.change(weightFile, strconv.Itoa(have.Weight), strconv.Itoa(want.Weight))
}

func (g cgroup) writeQuotaV2(have, want VCPUSettings) error {
	text := func(v VCPUSettings) string {
		return microsecondsOr(v.Budget, "max") + " " + microsecondsOr(v.Period, "")
	}
	return g.change("cpu.max", text(have), text(want))
}

// writeQuotaV1 takes two writes, in the order that passes through the lower share: the kernel refuses
// one above the parent group's.
func (g cgroup) writeQuotaV1(have, want VCPUSettings) error {
	first := func() error {
		return g.change("cpu.cfs_quota_us", microsecondsOr(have.Budget, "-1"), microsecondsOr(want.Budget, "-1"))
	}
	second := func() error {
		return g.change("cpu.cfs_period_us", microsecondsOr(have.Period, ""), microsecondsOr(want.Period, ""))
	}
	if want.Period > have.Period {
		first, second = second, first
	}
	if err := first(); err != nil {
		return err
	}
	return second()
}

func microsecondsOr(d time.Duration, zero string) string {
	if d == 0 {
		return zero
	}
	return strconv.FormatInt(d.Microseconds(), 10)
}

func (g cgroup) change(name, from, to string) error {
	if from == to {
		return nil
	}
	file, err := g.OpenFile(name, os.O_WRONLY|os.O_TRUNC, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteString(to + "\n")
	if err = cmp.Or(err, file.Close()); err != nil {
		return fmt.Errorf("the kernel refused %s (see the limits of the groups above and below, and its burst): %w", to, err)
	}
	return nil
}
