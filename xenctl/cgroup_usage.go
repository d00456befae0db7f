package xenctl

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

const (
	usageFileV1 = "cpuacct.usage"
	usageFileV2 = "cpu.stat"
)

// usageFile finds the group's CPU time, which is in a twin group if cpuacct is mounted apart from cpu.
// It is empty if there is no such place.
func (s *survey) usageFile(g cgroup, realPath string) string {
	switch {
	case g.v2 || g.has("cgroup.controllers"):
		return filepath.Join(g.path, usageFileV2)
	case g.has(usageFileV1):
		return filepath.Join(g.path, usageFileV1)
	}
	var name string // the group's path within its hierarchy
	for _, mount := range controllerMounts(s.mounts(), "cpu") {
		if rest, inside := below(mount.MountPoint, realPath); inside {
			name = filepath.Join(mount.Root, rest)
		}
	}
	for _, mount := range controllerMounts(s.mounts(), "cpuacct") {
		if rest, inside := below(mount.Root, name); inside {
			return filepath.Join(mount.MountPoint, rest, usageFileV1)
		}
	}
	return ""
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

// accountingObstacle says why the usage file does not hold the CPU time of all the group's processes.
// It is empty if it does.
func (g cgroup) accountingObstacle(usageFile string) string {
	const fix = "Put its processes in a group of the same name under the cpuacct controller too."
	twinPath := filepath.Dir(usageFile)
	if twinPath == g.path {
		return ""
	}
	twin, err := openFolder(twinPath)
	if err == nil {
		defer twin.close()
	}
	if err != nil || usageFile == "" {
		return fmt.Sprintf("The CPU time of the cgroup %s cannot be read. %s", g.path, fix)
	}
	missing, counted := g.processes(), twin.processes()
	for process := range counted {
		delete(missing, process)
	}
	if len(missing) > 0 {
		// One that ended between the two readings is no sign.
		for process := range g.processes() {
			if missing[process] {
				return fmt.Sprintf("The cgroup %s has processes whose CPU time the accounting group %s does not count. %s", g.path, twinPath, fix)
			}
		}
	}
	return ""
}

// processes returns the ids of all processes in the group and within it.
func (f folder) processes() map[string]bool {
	processes := map[string]bool{}
	f.walk(func(inner string) {
		ids, _ := f.words(filepath.Join(inner, "cgroup.procs"))
		for _, id := range ids {
			processes[id] = true
		}
	})
	return processes
}

func (g cgroup) usage(file string) (time.Duration, error) {
	text, err := g.read(file)
	if err != nil {
		return 0, err
	}
	return parseUsage(filepath.Base(file), []byte(text))
}

func parseUsage(file string, text []byte) (time.Duration, error) {
	unit, value := time.Nanosecond, text
	if file == usageFileV2 {
		_, value, _ = bytes.Cut(text, []byte("usage_usec "))
		unit = time.Microsecond
	}
	value, _, _ = bytes.Cut(value, []byte("\n"))
	count, err := strconv.ParseInt(string(value), 10, 64)
	if used := time.Duration(count) * unit; err == nil && count >= 0 && used/unit == time.Duration(count) {
		return used, nil
	}
	return 0, fmt.Errorf("%s holds %.100q, not a CPU time", file, text)
}

// usageCounter is a group's usage file. It is kept open, so that a sample takes one system call.
type usageCounter struct {
	// id is that of the group.
	id   int
	path string
	file *os.File
}

func (c *usageCounter) read(buffer []byte) (used time.Duration, err error) {
	if c.file == nil {
		if c.file, err = os.Open(c.path); err != nil {
			return 0, err
		}
	}
	// File.ReadAt would make a second call, to fill the buffer.
	length, err := unix.Pread(int(c.file.Fd()), buffer, 0)
	if err != nil {
		return 0, err
	}
	return parseUsage(filepath.Base(c.path), buffer[:length])
}

func (c *usageCounter) close() {
	if c.file != nil {
		c.file.Close()
	}
}

// keepCounters takes the counters of a new snapshot, and keeps open those that it had already.
func (h *cgroupHost) keepCounters(counters map[string]*usageCounter) {
	for uuid, old := range h.counters {
		if counter := counters[uuid]; counter != nil && counter.id == old.id && counter.path == old.path {
			counters[uuid] = old
		} else {
			old.close()
		}
	}
	h.counters = counters
}

// CPUTimes implements sched.Sampler. It leaves out a group that cannot be read, and the next snapshot says why.
func (h *cgroupHost) CPUTimes(ctx context.Context) (map[string]time.Duration, error) {
	if h.counters == nil {
		if _, err := h.Snapshot(ctx); err != nil {
			return nil, err
		}
	}
	times, buffer := make(map[string]time.Duration, len(h.counters)), make([]byte, 1024)
	for uuid, counter := range h.counters {
		if used, err := counter.read(buffer); err == nil {
			times[uuid] = used
		}
	}
	return times, ctx.Err()
}
