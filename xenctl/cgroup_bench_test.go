//go:build bench

package xenctl_test

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/xenctl"
)

// reportCPU returns a function that reports the CPU time used since, which a busy machine changes little.
func reportCPU(b *testing.B) func() {
	used := func() float64 {
		var usage syscall.Rusage
		check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
		return float64(usage.Utime.Nano()+usage.Stime.Nano()) / 1e6
	}
	before := used()
	return func() { b.ReportMetric((used()-before)/float64(b.N), "CPU-ms/op") }
}

func BenchmarkThousandCgroups(b *testing.B) {
	const groups = 1000
	root := machineHierarchy(b)
	for i := range groups {
		root.start(b, fmt.Sprint("service-", i))
	}
	host, err := xenctl.OpenCgroups(root.child("service-*")[:1])
	check(b, err)
	defer host.Close()
	b.Run("snapshot", func(b *testing.B) {
		defer reportCPU(b)()
		for b.Loop() {
			if shown, err := host.Snapshot(b.Context()); len(shown.Domains) != groups {
				b.Fatal(len(shown.Domains), err)
			}
		}
	})
	b.Run("sample", func(b *testing.B) {
		defer reportCPU(b)()
		for b.Loop() {
			if times, err := host.(sched.Sampler).CPUTimes(b.Context()); len(times) != groups {
				b.Fatal(len(times), err)
			}
		}
	})
}
