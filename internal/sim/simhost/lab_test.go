//go:build xen

package simhost

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/testing/hosttest"
	"github.com/rtdstune/rtdstune/internal/testing/xenlab"
	"github.com/rtdstune/rtdstune/xenctl"
)

// The lab's CPUs 1 and 2 stand for the simulated host's 0 and 1.
func TestLabRTDS3SharesCPUsAsTheSimulatedHostDoes(t *testing.T) {
	const span = 10 * time.Second
	for i := range 3 {
		xenlab.Start(t, xenlab.Spec{Name: fmt.Sprint("hog", i), Run: xenlab.Hog(), CPUs: "1-2"})
	}
	xen, err := xenctl.OpenXL("")
	if err != nil {
		t.Fatal(err)
	}
	hogs := func() (domains []xenctl.Domain) {
		snapshot, err := xen.Snapshot(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		for i := range 3 {
			domain, _ := hosttest.Find(t, snapshot, fmt.Sprint("hog", i))
			domains = append(domains, domain)
		}
		return domains
	}
	for _, c := range contests {
		for i, domain := range hogs() {
			settings := c.settings[i]
			if settings.Affinity = []int{1, 2}; len(c.settings[i].Affinity) > 0 {
				settings.Affinity = []int{c.settings[i].Affinity[0] + 1}
			}
			if err := xen.Apply(t.Context(), domain, xenctl.Settings{VCPUs: []xenctl.VCPUSettings{settings}}); err != nil {
				t.Fatal(err)
			}
		}
		before, began := hogs(), time.Now()
		time.Sleep(span)
		var measured []float64
		for i, domain := range hogs() {
			measured = append(measured, float64(domain.VCPUs[0].CPUTime-before[i].VCPUs[0].CPUTime)/float64(time.Since(began)))
		}
		simulated := c.simulate(t)
		t.Logf("%s: Xen %.3f, simulated %.3f", c.name, measured, simulated)
		if !slices.EqualFunc(measured, simulated, func(a, b float64) bool { return math.Abs(a-b) <= 0.04 }) {
			t.Errorf("%s: they differ by more than 0.04 CPUs", c.name)
		}
	}
}
