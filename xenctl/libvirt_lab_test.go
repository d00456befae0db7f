//go:build xen

package xenctl_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/internal/testing/hosttest"
	"github.com/rtdstune/rtdstune/internal/testing/xenlab"
	"github.com/rtdstune/rtdstune/xenctl"
)

func openLibvirt(t *testing.T) xenctl.Host { return opened(xenctl.OpenLibvirt("", ""))(t) }

func libvirtRig(t *testing.T, scheduler xenctl.Scheduler) hosttest.Rig {
	daemon := xenlab.StartLibvirtd(t)
	return hosttest.Rig{
		Scheduler: scheduler,
		Samples:   true,
		Open:      func(t *testing.T, _ []string) xenctl.Host { return openLibvirt(t) },
		Start: func(t *testing.T, spec hosttest.Spec) hosttest.Guest {
			guest := daemon.StartGuest(t, labSpec(spec))
			return hosttest.Guest{
				Name: spec.Name, VCPUs: spec.VCPUs,
				Destroy: func() { guest.Destroy(t) },
				Revive:  func() { guest.Create(t) },
			}
		},
	}
}

func TestLabRTDS2LibvirtConformance(t *testing.T) { hosttest.Run(t, libvirtRig(t, xenctl.RTDS)) }
func TestLabStockLibvirtConformance(t *testing.T) { hosttest.Run(t, libvirtRig(t, xenctl.Credit2)) }
func TestLabLinuxKVMConformance(t *testing.T)     { hosttest.Run(t, libvirtRig(t, xenctl.CFS)) }

// On a host booted with credit2, libvirt takes a guest in an RTDS pool for a credit2 one.
// The pool is left in place, because taking its CPU away crashes Xen.
func TestLabCredit2LibvirtFollowsAGuestIntoAnRTDSPool(t *testing.T) {
	const poolName = "a pool with a long name 2"
	expectNotice(t, "although this Xen has RTDS", "sched=rtds")
	xenlab.StartLibvirtd(t).StartGuest(t, xenlab.Spec{Name: "web", VCPUs: 2})
	host := openLibvirt(t)
	before, credit2 := read(t, host, "web")

	xenlab.Run(t, "xl", "cpupool-cpu-remove", "Pool-0", "1")
	xenlab.Run(t, "xl", "cpupool-create", fmt.Sprintf("name=%q", poolName), `sched="rtds"`, `cpus=["1"]`)
	xenlab.Run(t, "xl", "cpupool-migrate", "web", poolName)
	if err := host.Apply(t.Context(), before, hosttest.Share(before, credit2, 30)); err == nil {
		t.Error("credit2 settings were accepted for a guest that has moved")
	}

	domain, pool := read(t, host, "web")
	if pool.Name != poolName || pool.Scheduler != xenctl.RTDS || len(pool.CPUs) != 1 || pool.CPUs[0] != 1 {
		t.Fatalf("the guest is in %+v", pool)
	}
	want := hosttest.Share(domain, pool, 30)
	want.VCPUs[0].Affinity = pool.CPUs
	check(t, host.Apply(t.Context(), domain, want))
	expectSettings(t, host, "web", want)
	if xml := xenlab.Run(t, "virsh", "-c", "xen:///system", "dumpxml", "web"); !strings.Contains(xml, "<vcpupin vcpu='0' cpuset='1'/>") {
		t.Errorf("libvirt does not know of the pin:\n%s", xml)
	}
}

func TestLabRTDS2Libvirt(t *testing.T) {
	daemon := xenlab.StartLibvirtd(t)
	daemon.StartGuest(t, xenlab.Spec{Name: "web"})
	xenlab.Start(t, xenlab.Spec{Name: "foreign"})

	t.Run("times its own guests exactly and shows the rest", func(t *testing.T) {
		shown := snapshot(t, openLibvirt(t))
		for name, step := range map[string]time.Duration{"Domain-0": 1, "web": 1, "foreign": 100 * time.Millisecond} {
			if domain, _ := hosttest.Find(t, shown, name); domain.CPUTimeStep != step || step == 1 && domain.VCPUs[0].CPUTime == 0 {
				t.Errorf("want CPU time in steps of %v: %+v", step, domain)
			}
		}
	})

	t.Run("with hypercalls times every guest exactly, and still pins through libvirt", func(t *testing.T) {
		host := opened(byHypercall.OpenLibvirt(""))(t)
		foreign, _ := read(t, host, "foreign")
		times, err := host.(sched.Sampler).CPUTimes(t.Context())
		if err != nil || foreign.CPUTimeStep != 1 || times[foreign.UUID] == 0 {
			t.Errorf("got %v, %v for %+v", times, err, foreign)
		}
		web, pool := read(t, host, "web")
		want := hosttest.Share(web, pool, 30)
		want.VCPUs[0].Affinity = []int{0}
		check(t, host.Apply(t.Context(), web, want))
		check(t, host.(sched.Requeuer).Requeue(t.Context(), web, 0))
		if xml := xenlab.Run(t, "virsh", "-c", "xen:///system", "dumpxml", "web"); !strings.Contains(xml, "<vcpupin vcpu='0' cpuset='0'/>") {
			t.Errorf("libvirt does not know of the pin:\n%s", xml)
		}
		check(t, host.Apply(t.Context(), web, web.Settings))
		expectSettings(t, host, "web", web.Settings)
	})

	t.Run("knows Domain-0 when /proc/xen is hidden", func(t *testing.T) {
		xenlab.Run(t, "mount", "-t", "tmpfs", "cover", "/proc/xen")
		host, err := xenctl.OpenLibvirt("", "")
		xenlab.Run(t, "umount", "/proc/xen")
		read(t, opened(host, err)(t), "web")
	})

	t.Run("prefers the modular socket", func(t *testing.T) {
		const single, modular = "/run/libvirt/libvirt-sock", "/run/libvirt/virtxend-sock"
		check(t, os.Rename(single, modular))
		defer func() { check(t, os.Rename(modular, single)) }()
		read(t, openLibvirt(t), "web")
	})

	t.Run("survives silence", func(t *testing.T) {
		defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
		host := openLibvirt(t)
		defer host.Close()
		read(t, host, "web")
		thaw := daemon.Freeze()
		for _, stage := range []string{"on an open connection", "while connecting"} {
			start := time.Now()
			if _, err := host.Snapshot(t.Context()); !errors.Is(err, context.DeadlineExceeded) || time.Since(start) > 11*time.Second {
				t.Errorf("%s: got %v after %v, want a timeout after 10s", stage, err, time.Since(start))
			}
		}
		thaw()
		read(t, host, "web")
	})

	t.Run("survives restarts and still hears of new guests", func(t *testing.T) {
		host := openLibvirt(t)
		read(t, host, "web")
		daemon.Kill()
		if _, err := host.Snapshot(t.Context()); err == nil || !strings.Contains(err.Error(), "is libvirtd running?") {
			t.Errorf("with libvirtd down: got %v", err)
		}
		daemon.Start(t)
		domain, pool := read(t, host, "web")

		daemon.Kill()
		daemon.Start(t)
		want := hosttest.Share(domain, pool, 30)
		want.VCPUs[0].Affinity = []int{1}
		check(t, host.Apply(t.Context(), domain, want))
		expectSettings(t, host, "web", want)

		changes := host.(xenctl.Watcher).Changes()
		if len(changes) > 0 {
			t.Error("a change was reported before there was any")
		}
		daemon.StartGuest(t, xenlab.Spec{Name: "newcomer"})
		xenlab.Await(t, "a lifecycle event", func() bool { return len(changes) > 0 })
	})
}
