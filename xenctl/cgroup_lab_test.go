//go:build xen

package xenctl_test

import (
	"testing"

	"github.com/rtdstune/rtdstune/internal/testing/hosttest"
	"github.com/rtdstune/rtdstune/internal/testing/xenlab"
)

func TestLabLinuxCgroupV2Conformance(t *testing.T) {
	xenlab.Require(t)
	check(t, hierarchy{"/sys/fs/cgroup"}.write("cgroup.subtree_control", "+cpu"))
	root := machineHierarchy(t)
	hosttest.Run(t, root.rig())
	runObstacleChecks(t, root)
}

// This is on a machine of its own because a controller cannot serve both versions.
func TestLabStockCgroupV1Conformance(t *testing.T) {
	mount := t.TempDir()
	xenlab.Run(t, "mount", "-t", "cgroup", "-o", "cpu,cpuacct", "cgroup", mount)
	t.Cleanup(func() { xenlab.Run(t, "umount", mount) })
	hosttest.Run(t, hierarchy{mount}.rig())
	runObstacleChecks(t, hierarchy{mount})
}
