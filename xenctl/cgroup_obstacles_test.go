package xenctl_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/internal/testing/hosttest"
	"github.com/rtdstune/rtdstune/xenctl"
)

const ms = time.Millisecond

func TestCgroupObstacles(t *testing.T) { runObstacleChecks(t, machineHierarchy(t)) }

func runObstacleChecks(t *testing.T, root hierarchy) {
	for name, run := range map[string]func(*testing.T, hierarchy){
		"pattern": followsAPattern, "bad-paths": goesOnPastBadPaths, "parent": namesTheParentsCap, "inner": namesAnInnerCap,
		"burst": namesTheBurst, "idle": leavesAnIdleGroupItsWeight, "twin": noticesAnEmptyTwin,
	} {
		t.Run(name, func(t *testing.T) { run(t, root.startParent(t, name)) })
	}
}

func (h hierarchy) has(file string) bool {
	_, err := os.Stat(filepath.Join(h[0], file))
	return err == nil
}

func (h hierarchy) isV2() bool { return h.has("cpu.max") }

func (h hierarchy) startParent(t *testing.T, name string) hierarchy {
	group := h.start(t, name)
	if group.isV2() {
		check(t, group.write("cgroup.subtree_control", "+cpu"))
	}
	return group
}

// limit gives the group that much CPU in the default period of 100 ms.
func (h hierarchy) limit(t *testing.T, quota time.Duration) {
	file := "cpu.cfs_quota_us"
	if h.isV2() {
		file = "cpu.max"
	}
	check(t, h.write(file, fmt.Sprint(quota.Microseconds())))
}

func (h hierarchy) open(t *testing.T) (xenctl.Host, xenctl.Domain) {
	host := opened(xenctl.OpenCgroups(h[:1]))(t)
	domain, _ := read(t, host, h[0])
	return host, domain
}

func expectRefusal(t *testing.T, host xenctl.Host, domain xenctl.Domain, want xenctl.Settings, cause string) {
	t.Helper()
	if err := host.Apply(t.Context(), domain, want); err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("got %v, want an error with %q", err, cause)
	}
	expectSettings(t, host, domain.Name, domain.Settings)
}

func expectApplied(t *testing.T, host xenctl.Host, domain xenctl.Domain, steps ...xenctl.Settings) {
	t.Helper()
	for _, want := range steps {
		check(t, host.Apply(t.Context(), domain, want))
		expectSettings(t, host, domain.Name, want)
	}
}

func followsAPattern(t *testing.T, root hierarchy) {
	const prefix = `my\x2dapp[1]?-`
	first, special := root.start(t, prefix+"1.scope"), root.start(t, prefix+"special.scope")
	root.start(t, `myx2dapp1x-2.scope`)
	pattern, files := root.child(prefix + "*.scope")[0], root.child("cpu.*")[0]
	host := opened(xenctl.OpenCgroups([]string{special[0], pattern, first[0], files}))(t)
	expectGroups := func(want ...string) {
		t.Helper()
		var got []string
		for _, domain := range snapshot(t, host).Domains {
			got = append(got, domain.Name, domain.UUID)
		}
		times, err := host.(sched.Sampler).CPUTimes(t.Context())
		if !slices.Equal(got, want) || err != nil || len(times) != len(want)/2 {
			t.Errorf("got %q, want %q; samples %v, %v", got, want, times, err)
		}
	}
	expectGroups(special[0], special[0], pattern, first[0])
	old, _ := read(t, host, pattern)

	second := root.start(t, prefix+"2.scope")
	expectGroups(special[0], special[0], pattern, first[0], pattern, second[0])
	first.remove(t)
	expectGroups(special[0], special[0], pattern, second[0])
	if err := host.Apply(t.Context(), old, capped(old, 5*ms, 10*ms)); !errors.Is(err, xenctl.ErrDomainGone) {
		t.Errorf("the group that has gone: got %v", err)
	}
	heir, _ := read(t, host, pattern)
	expectApplied(t, host, heir, capped(heir, 5*ms, 10*ms))
}

func goesOnPastBadPaths(t *testing.T, root hierarchy) {
	loop := filepath.Join(t.TempDir(), "loop")
	check(t, os.Symlink(loop, loop))
	bad := []string{root.child("cgroup.procs")[0], root.child("cgroup.procs/within")[0], loop, "/" + strings.Repeat("long", 100), "/nul\x00"}
	host := opened(xenctl.OpenCgroups(append(bad, root[0])))(t)
	shown := snapshot(t, host)
	for _, path := range bad {
		if domain, pool := hosttest.Find(t, shown, path); !strings.Contains(domain.Obstacle, path) || pool.Limits != (xenctl.Limits{}) {
			t.Errorf("got %+v in %+v", domain, pool)
		}
	}
	good, _ := hosttest.Find(t, shown, root[0])
	if good.Obstacle != "" {
		t.Error(good.Obstacle)
	}
	expectApplied(t, host, good, capped(good, 5*ms, 10*ms))
}

func namesTheParentsCap(t *testing.T, root hierarchy) {
	root.limit(t, 20*ms)
	host, domain := root.startParent(t, "pod").start(t, "service").open(t)
	if domain.Ceiling.CPUs != 0.2 || !strings.HasSuffix(domain.Ceiling.Cause, root[0]) || domain.Floor != (sched.Bound{}) {
		t.Errorf("got %+v", domain)
	}
	if !root.isV2() {
		expectRefusal(t, host, domain, capped(domain, 300*ms, time.Second), "parent group "+root[0])
	}
	expectApplied(t, host, domain, capped(domain, 2*ms, 10*ms), domain.Settings)
}

func namesAnInnerCap(t *testing.T, root hierarchy) {
	root.limit(t, 90*ms)
	pod := root.startParent(t, "pod")
	pod.start(t, "sidecar").limit(t, 10*ms)
	container := pod.startParent(t, "between").start(t, "container")
	container.limit(t, 80*ms)
	host, domain := pod.open(t)
	if root.isV2() {
		if domain.Floor != (sched.Bound{}) {
			t.Errorf("v2 accepts any cap above an inner one: got %+v", domain.Floor)
		}
		return
	}
	if domain.Floor.CPUs != 0.8 || !strings.HasSuffix(domain.Floor.Cause, container[0]) {
		t.Errorf("got %+v", domain.Floor)
	}
	expectRefusal(t, host, domain, capped(domain, 7*ms, 10*ms), "inner group "+container[0])
	// Neither order of two writes stays between 0.8 and 0.9.
	expectApplied(t, host, domain, capped(domain, 8*ms, 10*ms), capped(domain, 900*ms, time.Second), capped(domain, 17*ms, 20*ms), domain.Settings)
}

func namesTheBurst(t *testing.T, root hierarchy) {
	file := "cpu.cfs_burst_us"
	if root.isV2() {
		file = "cpu.max.burst"
	}
	if !root.has(file) {
		t.Skip("Linux has bursts since 5.14")
	}
	root.limit(t, 50*ms)
	check(t, root.write(file, "30000"))
	host, domain := root.open(t)
	if domain.Floor.CPUs != 0.3 || domain.Floor.Budget != 30*ms || !strings.Contains(domain.Floor.Cause, file) {
		t.Errorf("got %+v", domain.Floor)
	}
	expectRefusal(t, host, domain, capped(domain, 20*ms, 200*ms), file)
	expectApplied(t, host, domain, capped(domain, 30*ms, 200*ms), capped(domain, 0, 10*ms), domain.Settings)
}

func leavesAnIdleGroupItsWeight(t *testing.T, root hierarchy) {
	if !root.has("cpu.idle") {
		t.Skip("Linux has idle groups since 5.15")
	}
	check(t, root.write("cpu.idle", "1"))
	host, domain := root.open(t)
	if !strings.Contains(domain.Obstacle, "cpu.idle") {
		t.Errorf("got %+v", domain)
	}
	expectRefusal(t, host, domain, xenctl.Settings{Weight: 50, VCPUs: domain.Settings.VCPUs}, "cpu.idle")
	// A cap from before it became idle must still be put back.
	expectApplied(t, host, domain, capped(domain, 5*ms, 10*ms), domain.Settings)
}

func noticesAnEmptyTwin(t *testing.T, root hierarchy) {
	if len(root) == 1 {
		t.Skip("cpuacct is not mounted apart from cpu")
	}
	counted, uncounted, alone := root.start(t, "counted"), root.start(t, "uncounted"), root[:1].start(t, "alone")
	counted.start(t, "inner").burn(t)
	uncounted.burn(t)
	uncounted[:1].start(t, "inner").burn(t)
	if _, domain := counted.open(t); domain.Obstacle != "" {
		t.Error(domain.Obstacle)
	}
	for _, group := range []hierarchy{uncounted, alone} {
		host, domain := group.open(t)
		if !strings.Contains(domain.Obstacle, "cpuacct") {
			t.Errorf("got %+v", domain)
		}
		expectApplied(t, host, domain, capped(domain, 5*ms, 10*ms))
	}
}
