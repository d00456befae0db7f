package testenv

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"
)

// Confine moves a server into a new cgroup that may use budget in every period, or all the CPU if
// budget is zero. It returns the group's folder. When the test ends, it kills the server and
// removes the group.
func Confine(t testing.TB, server Server, budget, period time.Duration) string {
	t.Helper()
	roots := []string{"/sys/fs/cgroup"}
	settings := [][2]string{{"cpu.max", fmt.Sprint(budget.Microseconds(), period.Microseconds())}}
	if cpu, err := filepath.EvalSymlinks("/sys/fs/cgroup/cpu"); err == nil { // cgroup v1
		roots = []string{cpu}
		settings = [][2]string{{"cpu.cfs_period_us", fmt.Sprint(period.Microseconds())}, {"cpu.cfs_quota_us", fmt.Sprint(budget.Microseconds())}}
		if _, err := os.Stat(filepath.Join(cpu, "cpuacct.usage")); err != nil {
			roots = append(roots, "/sys/fs/cgroup/cpuacct")
		}
	}
	name := fmt.Sprintf("rtdstune-test-%d-%d", os.Getpid(), server.PID)
	for _, root := range roots {
		folder := filepath.Join(root, name)
		t.Cleanup(func() {
			server.Kill()
			if err := os.Remove(folder); err != nil && exists(folder) {
				t.Error(err)
			}
		})
		if os.Mkdir(folder, 0o755) != nil || os.WriteFile(filepath.Join(folder, "cgroup.procs"), []byte(strconv.Itoa(server.PID)), 0o644) != nil {
			Missing(t, "the right to make cgroups")
		}
	}
	folder := filepath.Join(roots[0], name)
	for _, setting := range settings {
		path := filepath.Join(folder, setting[0])
		if !exists(path) {
			Missing(t, "cgroups with a CPU controller")
		}
		if budget > 0 {
			if err := os.WriteFile(path, []byte(setting[1]), 0o644); err != nil {
				t.Fatal(err)
			}
		}
	}
	return folder
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
