//go:build xen

package daemon

import (
	"fmt"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/testing/xenlab"
)

// All eight VCPUs share CPU 1, which is the worst case for a kernel whose VCPUs wait for each other.
func BenchmarkLabRTDS2EightVCPUs(b *testing.B) {
	const length, objective = 2 * time.Minute, 100 * time.Millisecond
	guest := xenlab.Start(b, xenlab.Spec{Name: "wide", Run: xenlab.Redis(), VCPUs: 8, CPUs: "1"})
	url := "redis://" + guest.Address
	d := startDaemonProcess(b, fmt.Sprintf("services: [{domain: wide, slo: p99=%v, source: {redis: '%s'}}]\n", objective, url))
	d.showLog = true
	load := startLoad(b, "--target", url, "--preset", "sort", "--items", "2500", "--seed", "1", "--rate", "15", "--duration", length.String())
	time.Sleep(length - interval)
	reserved := d.status(b).Services[0].ReservedCPUs
	_, requests := load.wait(b)
	share := inTime(requests, objective, always)
	b.ReportMetric(0, "ns/op")
	fmt.Printf("%d requests, %.2f%% in time; %.3f CPUs reserved at the end\n", len(requests), 100*share, reserved)
	if share < 0.99 {
		b.Error("the objective is missed")
	}
}

// The services and the hog share CPU 1, and dom0 has CPU 0.
func BenchmarkLabRTDS2ThreeServicesOnOneCPU(b *testing.B) {
	overloadThreeServices(b, "1", 2.5, [3]float64{3.75, 8.75, 15})
}

// All share both CPUs. The lab's CPUs slow each other when both are at work, so the overload also
// raises every service's demand by half.
func BenchmarkLabRTDS2ThreeServicesOnBothCPUs(b *testing.B) {
	overloadThreeServices(b, "", 3.5, [3]float64{3.5, 9, 12.5})
}

func overloadThreeServices(b *testing.B, cpus string, rate float64, overloads [3]float64) {
	const service, objective, phase = 40 * time.Millisecond, 600 * time.Millisecond, 400 * time.Second
	names := []string{"high", "middle", "low"}
	settings := "background: [hog]\nservices:\n"
	var guests []*xenlab.Guest
	for i, name := range names {
		guests = append(guests, xenlab.Start(b, xenlab.Spec{Name: name, Run: xenlab.Serve("--service", service.String()), CPUs: cpus}))
		settings += fmt.Sprintf("- {domain: %s, priority: %d, slo: p99=%v, source: {prometheus: 'http://%s/metrics'}}\n", name, len(names)-i, objective, guests[i].Address)
	}
	xenlab.Start(b, xenlab.Spec{Name: "hog", Run: xenlab.Hog(), CPUs: cpus})
	d := startDaemonProcess(b, settings)
	d.showLog = true
	var loads []*loadProcess
	for i, overload := range overloads {
		loads = append(loads, startLoad(b, "--target", "http://"+guests[i].Address+"/", "--seed", fmt.Sprint(i+1),
			// Few connections and patience keep the clients of a starved service from loading dom0.
			"--connections", "32", "--timeout", "1m", "--steps", fmt.Sprintf("%g:%v,%g:%[2]v", rate, phase, overload)))
	}
	for range 2 {
		time.Sleep(phase - interval)
		fmt.Print(xenlab.Run(b, "rtdstune", "status", "--config", d.settings))
	}
	b.ReportMetric(0, "ns/op")
	for i, load := range loads {
		_, requests := load.wait(b)
		roomy := inTime(requests, objective, func(due time.Duration) bool { return due < phase })
		overloaded := inTime(requests, objective, func(due time.Duration) bool { return due >= phase })
		fmt.Printf("%s: %.2f%% in time while there is room, %.2f%% under overload\n", names[i], 100*roomy, 100*overloaded)
		if roomy < 0.99 || i == 0 && overloaded < 0.99 {
			b.Errorf("%s missed its objective", names[i])
		}
	}
}
