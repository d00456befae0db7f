//go:build xen

package daemon

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/testing/xenlab"
)

func TestLabRTDS2TunesAwkwardGuestsThroughAReboot(t *testing.T) {
	const interval = 3 * time.Second
	// The first guest has id 1, and must not be taken for the guest that is named 1.
	bystander := xenlab.Start(t, xenlab.Spec{Name: "bystander", CPUs: "0"})
	if id := bystander.ID(t); id != "1" {
		t.Fatalf("the bystander has id %s: this must be the first test to start a guest", id)
	}
	web := xenlab.Start(t, xenlab.Spec{Name: "my web", Run: xenlab.Redis(), CPUs: "1"})
	wide := xenlab.Start(t, xenlab.Spec{Name: "1", Run: xenlab.Redis(), VCPUs: 8, CPUs: "1"})
	if online := wide.Exec(t, "cat /sys/devices/system/cpu/online"); online != "0-7\n" {
		t.Fatalf("the wide guest's online VCPUs are %q", online)
	}
	for guest, rate := range map[*xenlab.Guest]string{web: "10", wide: "20"} {
		startLoad(t, "--target", "redis://"+guest.Address, "--preset", "sort", "--items", "500", "--rate", rate, "--duration", "5m", "--seed", "1")
	}
	time.Sleep(interval)
	d := startDaemonProcess(t, fmt.Sprintf(`interval: %v
host: {lend: false}
services:
  - {name: web, domain: my web, slo: p99=100ms, period: 20ms, priority: 2, source: {redis: "redis://%s"}}
  - {name: wide, domain: 1, slo: p99=100ms, period: 30ms, source: {redis: "redis://%s"}}
`, interval, web.Address, wide.Address))

	// Status is asked just after an interval, so that no write falls between it and xl.
	agreed := func(service int, guest *xenlab.Guest) bool {
		s := d.status(t)
		time.Sleep(time.Until(s.Updated.Add(interval + interval/10)))
		s = d.status(t)
		if said := s.Services[service]; said.State != explain.Holding {
			t.Logf("%s is %s: %s", said.Name, said.State, said.Detail)
			return false
		}
		return slices.EqualFunc(s.Services[service].VCPUs, xlSettings(t, guest.ID(t)), func(said status.VCPU, set xlVCPU) bool {
			return said.Extratime == set.extratime && int(said.BudgetSeconds*1e6+0.5) == set.budget && int(said.PeriodSeconds*1e6+0.5) == set.period
		})
	}
	xenlab.Await(t, "my web to be held", func() bool { return agreed(0, web) })
	xenlab.Await(t, "the guest with 8 VCPUs to be held", func() bool { return agreed(1, wide) })
	vcpus := xlSettings(t, wide.ID(t))
	t.Logf("my web: %v; 1: %v", xlSettings(t, web.ID(t)), vcpus)
	if xlSettings(t, web.ID(t))[0].extratime {
		t.Error("my web still has extratime")
	}
	if len(vcpus) != 8 || slices.ContainsFunc(vcpus, func(v xlVCPU) bool { return v.period != 30_000 }) {
		t.Errorf("the guest named 1 has %v", vcpus)
	}

	web.Reboot(t)
	rebooted, id := time.Now(), web.ID(t)
	xenlab.Await(t, "the rebooted guest to be tuned", func() bool {
		vcpus := xlSettings(t, id)
		return vcpus[0].period == 20_000
	})
	t.Logf("tuned again %v after it got its new id", time.Since(rebooted))
	if time.Since(rebooted) > 2*interval {
		t.Error("that is more than two intervals")
	}
	xenlab.Await(t, "the status to explain it", func() bool {
		return strings.HasPrefix(d.status(t).Services[0].LastChange.Reason, "the guest restarted")
	})

	d.stop(t)
	for _, guest := range []*xenlab.Guest{bystander, web, wide} {
		if vcpus := xlSettings(t, guest.ID(t)); slices.ContainsFunc(vcpus, func(v xlVCPU) bool { return v != xenDefault }) {
			t.Errorf("%s is left with %v", guest.Name, vcpus)
		}
	}
	if log := d.log.String(); !strings.Contains(log, "the guest restarted") || strings.Contains(log, "bystander") || strings.Contains(log, "level=ERROR") {
		t.Error("the log should explain the reboot, and hold no error and no bystander")
	}
}

// While the hog has extratime, Xen stops refilling one of three busy services for good.
func TestLabRTDS2FullPoolDeliversEveryBudgetBesideAHog(t *testing.T) {
	const span = 40 * time.Second
	began := time.Now()
	counter := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, "# TYPE served counter\nserved %d\n", time.Since(began)/(5*time.Millisecond))
	}))
	defer counter.Close()
	settings := "background: [hog]\nservices:\n"
	var ids []string
	for i, period := range []string{"80.3ms", "101.7ms", "151.1ms"} {
		name := fmt.Sprint("busy", i)
		ids = append(ids, xenlab.Start(t, xenlab.Spec{Name: name, Run: xenlab.Hog(), CPUs: "1"}).ID(t))
		settings += fmt.Sprintf("- {domain: %s, slo: p99=1s, period: %s, max_bandwidth: 0.34, source: {prometheus: '%s', counter: served}}\n", name, period, counter.URL)
	}
	hog := xenlab.Start(t, xenlab.Spec{Name: "hog", Run: xenlab.Hog(), CPUs: "1"})
	d := startDaemonProcess(t, settings)
	xenlab.Await(t, "the pool to fill", func() bool {
		time.Sleep(5 * time.Second)
		return d.status(t).Pools[0].TunedCPUs > 0.98 && !xlSettings(t, hog.ID(t))[0].extratime
	})
	time.Sleep(5 * time.Second)
	before := map[string]float64{}
	for _, id := range ids {
		before[id] = xlCPUSeconds(t, id)
	}
	time.Sleep(span)
	for _, id := range ids {
		got, budget := (xlCPUSeconds(t, id)-before[id])/span.Seconds(), xlSettings(t, id)[0]
		if t.Logf("guest %s got %.3f CPUs of %.3f", id, got, budget.bandwidth()); got < 0.95*budget.bandwidth() || budget.extratime {
			t.Errorf("guest %s has %v", id, budget)
		}
	}
}

func TestLabStockXenIsNamedWithItsFix(t *testing.T) {
	xenlab.Start(t, xenlab.Spec{Name: "web"})
	d := startDaemonProcess(t, "interval: 1s\nservices: [{domain: web, slo: p99=20ms, source: {redis: 'redis://127.0.0.1:6379'}}]\n")
	shown := xenlab.Run(t, "rtdstune", "status", "--config", d.settings)
	d.stop(t)
	t.Log(d.log.String())
	for _, want := range []string{"built without", "RTDS", "CONFIG_SCHED_RTDS=y"} {
		if !strings.Contains(d.log.String(), want) || !strings.Contains(shown, want) {
			t.Errorf("the log or the status lacks %q:\n%s", want, shown)
		}
	}
}

// The lab is where a test may mount a small disk and fill it.
func TestLabRTDS2FullDiskChangesNothingNewAndStillRestores(t *testing.T) {
	r := newRig(t, 2)
	state := filepath.Join(r.folder, "state")
	xenlab.Run(t, "mount", "--mkdir", "-t", "tmpfs", "-o", "size=64k", "state", state)
	t.Cleanup(func() { xenlab.Run(t, "umount", state) })
	early, late := r.guest("early", phase(forever, 20, ms)), r.guest("late", phase(3, 0, ms), phase(forever, 20, ms))
	r.start(services("early", "late"))
	r.run(2)
	if err := os.WriteFile(filepath.Join(state, "filler"), make([]byte, 64<<10), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("filling the disk gave %v", err)
	}
	r.run(4)
	r.wantTuned(early, true)
	r.wantTuned(late, false)
	r.wantLogged("no space left on device", 1)
	must(t, r.daemon.Restore(t.Context()))
	r.wantTuned(early, false)
}
