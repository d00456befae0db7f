//go:build xen

package daemon

import (
	"strings"
	"testing"

	"github.com/rtdstune/rtdstune/internal/testing/xenlab"
)

// xlVCPU is a line of xl sched-rtds, read apart from the driver under test.
type xlVCPU struct {
	period, budget int
	extratime      bool
}

func (v xlVCPU) bandwidth() float64 { return float64(v.budget) / float64(v.period) }

var xenDefault = xlVCPU{10_000, 4_000, true}

func xlSettings(t testing.TB, id string) (vcpus []xlVCPU) {
	t.Helper()
	for _, line := range strings.Split(strings.TrimSpace(xenlab.Run(t, "xl", "sched-rtds", "-d", id, "-v", "all")), "\n")[1:] {
		fields := strings.Fields(line)
		fields = fields[len(fields)-3:]
		vcpus = append(vcpus, xlVCPU{int(number(t, fields[0])), int(number(t, fields[1])), fields[2] == "yes"})
	}
	return vcpus
}

func xlCPUSeconds(t testing.TB, id string) float64 {
	t.Helper()
	fields := strings.Fields(xenlab.Run(t, "xl", "list", id))
	return number(t, fields[len(fields)-1])
}
