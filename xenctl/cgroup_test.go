package xenctl_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/testing/hosttest"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
	"github.com/rtdstune/rtdstune/xenctl"
)

// hierarchy lists a group's folders: that of the cpu controller, then that of cpuacct if it is apart.
type hierarchy []string

// machineHierarchy makes a group of the test's own on this machine.
func machineHierarchy(t testing.TB) hierarchy {
	root := hierarchy{"/sys/fs/cgroup"}
	if cpu, err := filepath.EvalSymlinks("/sys/fs/cgroup/cpu"); err == nil {
		root = hierarchy{cpu}
		if _, err := os.Stat(filepath.Join(cpu, "cpuacct.usage")); err != nil {
			root = append(root, "/sys/fs/cgroup/cpuacct")
		}
	}
	own := root.child(fmt.Sprintf("rtdstune-test-%d", os.Getpid()))
	t.Cleanup(func() { own.remove(t) })
	if own.make() != nil || len(own) == 1 && root[0] == "/sys/fs/cgroup" && own.write("cgroup.subtree_control", "+cpu") != nil {
		testenv.Missing(t, "the right to make cgroups with a CPU controller")
	}
	return own
}

func (h hierarchy) child(name string) (child hierarchy) {
	for _, folder := range h {
		child = append(child, filepath.Join(folder, name))
	}
	return child
}

func (h hierarchy) make() (err error) {
	for _, folder := range h {
		err = errors.Join(err, os.Mkdir(folder, 0o755))
	}
	return err
}

func (h hierarchy) remove(t testing.TB) {
	for _, folder := range h {
		if _, err := os.Stat(folder); err == nil {
			check(t, os.Remove(folder))
		}
	}
}

func (h hierarchy) write(file, text string) error {
	return os.WriteFile(filepath.Join(h[0], file), []byte(text), 0o644)
}

func (h hierarchy) start(t testing.TB, name string) hierarchy {
	group := h.child(name)
	check(t, group.make())
	t.Cleanup(func() { group.remove(t) })
	return group
}

// burn keeps a process busy in the group, for at most two minutes of CPU.
func (h hierarchy) burn(t *testing.T) {
	cmd := exec.Command("sh", "-c", "ulimit -t 120; command -v hog >/dev/null && exec hog; while :; do :; done")
	check(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	for _, folder := range h {
		check(t, hierarchy{folder}.write("cgroup.procs", strconv.Itoa(cmd.Process.Pid)))
	}
}

func (h hierarchy) rig() hosttest.Rig {
	return hosttest.Rig{
		Scheduler: xenctl.CFS,
		Samples:   true,
		Open:      func(t *testing.T, names []string) xenctl.Host { return opened(xenctl.OpenCgroups(names))(t) },
		Start: func(t *testing.T, spec hosttest.Spec) hosttest.Guest {
			group := h.start(t, spec.Name)
			if spec.Busy {
				group.burn(t)
			}
			return hosttest.Guest{
				Name: group[0], VCPUs: 1,
				Destroy: func() { group.remove(t) },
				Revive:  func() { check(t, group.make()) },
			}
		},
	}
}

func TestCgroupConformance(t *testing.T) {
	hosttest.Run(t, machineHierarchy(t).rig())
}

func capped(domain xenctl.Domain, budget, period time.Duration) xenctl.Settings {
	return xenctl.Settings{Weight: domain.Settings.Weight, VCPUs: []xenctl.VCPUSettings{{Budget: budget, Period: period}}}
}

// Under cgroup v1 no step on the way may exceed the parent's share.
func TestCgroupChangesPeriodUnderALimitedParent(t *testing.T) {
	parent := machineHierarchy(t)
	child := parent.start(t, "child")
	host := opened(xenctl.OpenCgroups([]string{parent[0], child[0]}))(t)
	above, _ := read(t, host, parent[0])
	check(t, host.Apply(t.Context(), above, capped(above, 150*ms, 100*ms)))
	domain, _ := read(t, host, child[0])
	for _, want := range []xenctl.Settings{
		capped(domain, 14*ms, 10*ms), capped(domain, 1400*ms, 1000*ms), capped(domain, 7*ms, 5*ms), domain.Settings,
	} {
		check(t, host.Apply(t.Context(), domain, want))
		expectSettings(t, host, child[0], want)
	}
}

func TestCgroupFoldersThatCannotBeTuned(t *testing.T) {
	for file, fix := range map[string]string{
		"cgroup.controllers": "cgroup.subtree_control",
		"notes.txt":          "is not a cgroup",
	} {
		folder := t.TempDir()
		check(t, hierarchy{folder}.write(file, "\n"))
		host := opened(xenctl.OpenCgroups([]string{folder, filepath.Join(folder, "stopped.service")}))(t)
		shown := snapshot(t, host)
		domain, pool := hosttest.Find(t, shown, folder)
		if len(shown.Domains) != 1 || pool.Limits != (xenctl.Limits{}) || !strings.Contains(pool.Notice, fix) || domain.Obstacle != pool.Notice {
			t.Errorf("with only %s: want one domain, no limits and a notice with %q, got %+v", file, fix, shown)
		}
		if err := host.Apply(t.Context(), domain, capped(domain, time.Millisecond, time.Second)); err == nil || !strings.Contains(err.Error(), fix) {
			t.Errorf("with only %s: Apply returned %v, want an error with %q", file, err, fix)
		}
	}
}

func TestCgroupFilesThatMakeNoSense(t *testing.T) {
	for _, files := range [][3]string{
		{"", "100", "usage_usec 5"}, {"max", "100", "usage_usec 5"}, {"max 1000 7", "100", "usage_usec 5"},
		{"max 1000", "heavy", "usage_usec 5"}, {"max 1000", "100", "usage_usec"}, {"max 1000", "100", "user_usec 5"},
	} {
		group := hierarchy{t.TempDir()}
		check(t, errors.Join(group.write("cpu.max", files[0]), group.write("cpu.weight", files[1]), group.write("cpu.stat", files[2])))
		if domain, _ := read(t, opened(xenctl.OpenCgroups(group))(t), group[0]); !strings.Contains(domain.Obstacle, group[0]) {
			t.Errorf("%q: want an obstacle that names the group, got %+v", files, domain)
		}
	}
}

func TestOpenCgroupsRefusesTwoNamesForOneGroup(t *testing.T) {
	for _, folders := range [][]string{{"/a/b", "/a/b/"}, {""}, {"/a", "/a"}} {
		if _, err := xenctl.OpenCgroups(folders); (err == nil) != slices.Equal(folders, []string{"/a", "/a"}) {
			t.Errorf("OpenCgroups(%q): %v", folders, err)
		}
	}
}
