//go:build xen

package daemon

import (
	"fmt"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/rtdstune/rtdstune/internal/xenlab"
)

const (
	labInterval = 5 * time.Second
	// settling is left out after the start and after each step.
	settling = 3 * labInterval
)

func BenchmarkLabRTDS2RedisThroughATripledLoad(b *testing.B) {
	guest := xenlab.Start(b, xenlab.Spec{Name: "service", Run: xenlab.Redis(), CPUs: "1"})
	url := "redis://" + guest.Address
	// On the emulated CPU, this many items take about as long as the paper's 20,000 on its own.
	tripleLoad(b, guest, "redis: "+url, "--target", url, "--preset", "sort", "--items", "2500")
}

func BenchmarkLabRTDS2ServeThroughATripledLoad(b *testing.B) {
	guest := xenlab.Start(b, xenlab.Spec{Name: "service", Run: xenlab.Serve("--service", "8.55ms"), CPUs: "1"})
	url := "http://" + guest.Address + "/"
	tripleLoad(b, guest, "prometheus: "+url+"metrics", "--target", url)
}

func tripleLoad(b *testing.B, guest *xenlab.Guest, source string, target ...string) {
	const phase, objective = 2 * time.Minute, 100 * time.Millisecond
	hog := xenlab.Start(b, xenlab.Spec{Name: "hog", Run: xenlab.Hog(), CPUs: "1"})
	guestID, hogID := guest.ID(b), hog.ID(b)
	startDaemonProcess(b, fmt.Sprintf("background: [hog]\nservices:\n- domain: service\n  slo: [p99=%v]\n  source:\n    %s\n", objective, source)).showLog = true
	load := startLoad(b, append(target, "--seed", "1", "--steps", fmt.Sprintf("15:%v,45:%[1]v,15:%[1]v", phase))...)

	began, guestCPU, hogCPU := time.Now(), xlCPUSeconds(b, guestID), xlCPUSeconds(b, hogID)
	budgets := map[time.Time]float64{}
	for now := range time.Tick(labInterval) {
		budgets[now] = xlSettings(b, guestID)[0].bandwidth()
		if fmt.Printf("%3.0f s: xl shows a bandwidth of %.3f\n", now.Sub(began).Seconds(), budgets[now]); now.Sub(began) >= 3*phase {
			break
		}
	}
	seconds := time.Since(began).Seconds()
	guestShare, hogShare := (xlCPUSeconds(b, guestID)-guestCPU)/seconds, (xlCPUSeconds(b, hogID)-hogCPU)/seconds
	start, requests := load.wait(b)

	var all []float64
	var byPhase [3][]float64
	for at, bandwidth := range budgets {
		all = append(all, bandwidth)
		if since := at.Sub(start); since%phase >= settling && since < 3*phase {
			byPhase[since/phase] = append(byPhase[since/phase], bandwidth)
		}
	}
	mean, before, peak, after := stat.Mean(all, nil), stat.Mean(byPhase[0], nil), stat.Mean(byPhase[1], nil), stat.Mean(byPhase[2], nil)
	settled := inTime(requests, objective, func(due time.Duration) bool { return due%phase >= settling })
	b.ReportMetric(0, "ns/op")
	for unit, value := range map[string]float64{
		"requests": float64(len(requests)), "%-in-time-settled": 100 * settled,
		"%-in-time-all":  100 * inTime(requests, objective, func(time.Duration) bool { return true }),
		"mean-bandwidth": mean, "bandwidth-before": before, "bandwidth-at-peak": peak, "bandwidth-after": after,
		"service-CPUs": guestShare, "hog-CPUs": hogShare,
	} {
		b.ReportMetric(value, unit)
		fmt.Printf("%s %.4g; ", unit, value)
	}
	fmt.Println()
	if settled < 0.99 || mean >= peak || peak < 1.5*max(before, after) || guestShare+hogShare < 0.97 {
		b.Error("the objective must be met, the budget follow the load, and the hog get the rest")
	}
}

// All eight VCPUs share CPU 1, which is the worst case for a kernel whose VCPUs wait for each other.
func BenchmarkLabRTDS2EightVCPUs(b *testing.B) {
	const length, objective = 2 * time.Minute, 100 * time.Millisecond
	guest := xenlab.Start(b, xenlab.Spec{Name: "wide", Run: xenlab.Redis(), VCPUs: 8, CPUs: "1"})
	url := "redis://" + guest.Address
	d := startDaemonProcess(b, fmt.Sprintf("services: [{domain: wide, slo: p99=%v, source: {redis: '%s'}}]\n", objective, url))
	d.showLog = true
	load := startLoad(b, "--target", url, "--preset", "sort", "--items", "2500", "--seed", "1", "--rate", "15", "--duration", length.String())
	time.Sleep(length - labInterval)
	reserved := d.status(b).Services[0].ReservedCPUs
	_, requests := load.wait(b)
	settled := inTime(requests, objective, func(due time.Duration) bool { return due >= settling })
	b.ReportMetric(0, "ns/op")
	fmt.Printf("%d requests, %.2f%% in time once settled; %.3f CPUs reserved at the end\n", len(requests), 100*settled, reserved)
	if settled < 0.99 {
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

// Each interval the daemon and xl keep the lab's dom0 busy for half a second, and that halves the
// speed of the other CPU, as it would not on real hardware. All times are long beside that.
func overloadThreeServices(b *testing.B, cpus string, rate float64, overloads [3]float64) {
	const service, objective = 40 * time.Millisecond, 600 * time.Millisecond
	const interval, settling, phase = 20 * time.Second, time.Minute, 400 * time.Second
	names := []string{"high", "middle", "low"}
	settings := fmt.Sprintf("interval: %v\nbackground: [hog]\nservices:\n", interval)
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
		time.Sleep(phase - labInterval)
		fmt.Print(xenlab.Run(b, "rtdstune", "status", "--config", d.settings))
	}
	b.ReportMetric(0, "ns/op")
	for i, load := range loads {
		_, requests := load.wait(b)
		roomy := inTime(requests, objective, func(due time.Duration) bool { return due >= settling && due < phase })
		overloaded := inTime(requests, objective, func(due time.Duration) bool { return due >= phase+settling })
		fmt.Printf("%s: %.2f%% in time while there is room, %.2f%% under overload\n", names[i], 100*roomy, 100*overloaded)
		if roomy < 0.99 || i == 0 && overloaded < 0.99 {
			b.Errorf("%s missed its objective", names[i])
		}
	}
}
