//go:build xen

package xenctl_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/internal/testing/hosttest"
	"github.com/rtdstune/rtdstune/internal/testing/xenlab"
	"github.com/rtdstune/rtdstune/xenctl"
)

var byHypercall = xenctl.Xen{Hypercalls: true}

// openByHypercall fails unless the driver has taken hypercalls into use.
func openByHypercall(t *testing.T) xenctl.Host {
	t.Helper()
	xenlab.Require(t)
	host := opened(byHypercall.Open())(t)
	if shown := snapshot(t, host); shown.Warnings != nil || shown.Domains[0].CPUTimeStep != time.Nanosecond {
		t.Fatalf("hypercalls are not in use: %q", shown.Warnings)
	}
	return host
}

func hypercallRig(pool string, scheduler xenctl.Scheduler) hosttest.Rig {
	rig := xlRigIn(pool, scheduler)
	rig.Samples, rig.Open = true, func(t *testing.T, _ []string) xenctl.Host { return openByHypercall(t) }
	return rig
}

func TestLabRTDS2HypercallConformance(t *testing.T) { hosttest.Run(t, hypercallRig("", xenctl.RTDS)) }
func TestLabStockHypercallConformance(t *testing.T) {
	hosttest.Run(t, hypercallRig("", xenctl.Credit2))
}

func TestLabStockCreditConformance(t *testing.T) {
	const pool = "older pool"
	xenlab.Run(t, "xl", "cpupool-cpu-remove", "Pool-0", "1")
	xenlab.Run(t, "xl", "cpupool-create", fmt.Sprintf("name=%q", pool), `sched="credit"`, `cpus=["1"]`)
	t.Cleanup(func() {
		xenlab.Run(t, "xl", "cpupool-destroy", pool)
		xenlab.Run(t, "xl", "cpupool-cpu-add", "Pool-0", "1")
	})
	xenlab.Run(t, "xl", "sched-credit", "-s", "-p", pool, "-t", "20")
	if shown, _ := snapshot(t, openByHypercall(t)).Pool(pool); shown.Limits.MaxPeriod != 20*time.Millisecond {
		t.Errorf("want the pool's time slice for its period: %+v", shown)
	}
	t.Run("xl", func(t *testing.T) { hosttest.Run(t, xlRigIn(pool, xenctl.Credit)) })
	t.Run("hypercalls", func(t *testing.T) { hosttest.Run(t, hypercallRig(pool, xenctl.Credit)) })
}

// The lab's cores have one thread each, so it takes a socket to have siblings. The pool is left in place.
func TestLabCredit2NewPoolOfSiblingsIsLeftAlone(t *testing.T) {
	host := openByHypercall(t)
	xenlab.Run(t, "xl", "cpupool-create", `name="new"`, `sched="rtds"`, `cpus=[]`)
	folders := strings.Fields(xenlab.Run(t, "xenhypfs", "ls", "/cpupool"))
	xenlab.Run(t, "xenhypfs", "write", "/cpupool/"+folders[len(folders)-1]+"/sched-gran", "socket")
	xenlab.Run(t, "xl", "cpupool-rename", "new", "sockets")
	for _, reader := range []xenctl.Host{host, opened(xenctl.OpenXL(""))(t)} {
		shown := snapshot(t, reader)
		if pool, _ := shown.Pool("sockets"); pool.Limits != (xenctl.Limits{}) || !strings.Contains(pool.Notice, "sched-gran=socket") || !shown.Pools[0].Limits.Pins {
			t.Errorf("got %+v", shown.Pools)
		}
	}
}

// startChurn starts and destroys guests for a few seconds. The channel then receives the outcome.
func startChurn(t *testing.T, rounds int) <-chan error {
	churn := exec.Command("sh", "-ec", fmt.Sprintf(`for i in $(seq %d); do
		xl create -qe /dev/null 'name="brief"' 'type="pv"' 'kernel="/guest/idle"' memory=8 vcpus=4
		sleep 0.$i; xl destroy brief; sleep 0.$i
	done`, rounds))
	check(t, churn.Start())
	ended := make(chan error, 1)
	go func() { ended <- churn.Wait() }()
	return ended
}

// expectAgreement compares every field of the guests, as xl shows them between two readings by hypercall.
func expectAgreement(t *testing.T, before, byXL, after xenctl.Snapshot, names ...string) {
	t.Helper()
	for _, name := range names {
		first, _ := hosttest.Find(t, before, name)
		shown, shownPool := hosttest.Find(t, byXL, name)
		last, pool := hosttest.Find(t, after, name)
		if len(shown.VCPUs) != len(last.VCPUs) {
			t.Fatalf("%q: xl shows %d VCPUs, hypercalls %d", name, len(shown.VCPUs), len(last.VCPUs))
		}
		for i, vcpu := range shown.VCPUs {
			if step := shown.CPUTimeStep; vcpu.CPUTime < first.VCPUs[i].CPUTime-step || vcpu.CPUTime > last.VCPUs[i].CPUTime+step {
				t.Errorf("%q, VCPU %d: xl shows %v between %v and %v", name, i, vcpu.CPUTime, first.VCPUs[i].CPUTime, last.VCPUs[i].CPUTime)
			}
			shown.VCPUs[i].CPUTime = last.VCPUs[i].CPUTime
		}
		shown.CPUTimeStep = last.CPUTimeStep
		if a, b := fmt.Sprintf("%+v in %+v", shown, shownPool), fmt.Sprintf("%+v in %+v", last, pool); a != b {
			t.Errorf("xl shows\n%s\nhypercalls show\n%s", a, b)
		}
	}
}

func TestLabRTDS2HypercallsAgreeWithXLWhileGuestsComeAndGo(t *testing.T) {
	names := []string{"Domain-0", "paused"}
	xenlab.Run(t, "xl", "pause", xenlab.Start(t, xenlab.Spec{Name: "paused"}).ID(t))
	for _, vcpus := range []int{1, 8, 70} {
		names = append(names, xenlab.Start(t, xenlab.Spec{Name: fmt.Sprint(vcpus, " wide"), VCPUs: vcpus}).Name)
	}
	xl := opened(xenctl.OpenXL(""))(t)
	ended := startChurn(t, 9)
	host := openByHypercall(t)
	rounds, xlFailures, sawBrief := 0, 0, 0
	for ; len(ended) == 0; rounds++ {
		for _, name := range names[2:] {
			domain, pool := read(t, host, name)
			want := hosttest.Share(domain, pool, 1)
			for i := range want.VCPUs {
				vcpu, n := &want.VCPUs[i], i+rounds
				vcpu.Budget += time.Duration(n) * time.Microsecond
				vcpu.Period += time.Duration(3*n) * time.Microsecond
				vcpu.Extratime, vcpu.Affinity = n%2 == 0, [][]int{nil, {0}, {1}}[n%3]
			}
			check(t, host.Apply(t.Context(), domain, want))
		}
		time.Sleep(50 * time.Millisecond)
		before := snapshot(t, host)
		byXL, err := xl.Snapshot(t.Context())
		after := snapshot(t, host)
		if err != nil {
			xlFailures++
			continue
		}
		expectAgreement(t, before, byXL, after, names...)
		if after.Domains[0].CPUTimeStep != time.Nanosecond {
			t.Errorf("a snapshot fell back on xl: %q", after.Warnings)
		}
		if len(after.Domains) > len(names) {
			sawBrief++
		}
	}
	check(t, <-ended)
	t.Logf("%d rounds, %d with a brief guest; xl failed in %d", rounds, sawBrief, xlFailures)
	if sawBrief == 0 || rounds-xlFailures < 5 {
		t.Error("too little was compared")
	}
}

// hideXL makes xl fail for hosts that are already open.
func hideXL(t *testing.T) (genuine string) {
	link, err := exec.LookPath("xl")
	check(t, err)
	genuine, err = os.Readlink(link)
	check(t, errors.Join(err, os.Remove(link)))
	t.Cleanup(func() { check(t, os.Symlink(genuine, link)) })
	return genuine
}

func TestLabRTDS2HypercallsNoticeChangesWithoutXL(t *testing.T) {
	id := xenlab.Start(t, xenlab.Spec{Name: "web", VCPUs: 2}).ID(t)
	host := openByHypercall(t)
	xl := hideXL(t)
	xenlab.Run(t, xl, "rename", id, " two\nlines")
	xenlab.Run(t, xl, "vcpu-pin", id, "1", "1")
	xenlab.Run(t, xl, "sched-rtds", "-d", id, "-v", "0", "-p", "20000", "-b", "3000", "-e", "0")
	domain, pool := read(t, host, " two\nlines")
	if got := domain.Settings.VCPUs; got[0].Budget != 3*time.Millisecond || got[0].Extratime || !slices.Equal(got[1].Affinity, []int{1}) {
		t.Errorf("got %+v", got)
	}
	check(t, host.Apply(t.Context(), domain, hosttest.Share(domain, pool, 20)))
	check(t, host.(sched.Requeuer).Requeue(t.Context(), domain, 0))
	xenlab.Run(t, xl, "destroy", id)
	if left := snapshot(t, host).Domains; len(left) != 1 {
		t.Errorf("after its end: %+v", left)
	}
}

func TestLabRTDS2HypercallsReadNamesThroughTheKernel(t *testing.T) {
	const socket = "/run/xenstored/socket"
	xenlab.Start(t, xenlab.Spec{Name: "web"})
	check(t, os.Rename(socket, socket+".away"))
	defer func() { check(t, os.Rename(socket+".away", socket)) }()
	read(t, openByHypercall(t), "web")
}

func TestLabRTDS2HypercallsGiveWayToXL(t *testing.T) {
	xenlab.Start(t, xenlab.Spec{Name: "web", VCPUs: 2})
	genuine, err := exec.LookPath("xl")
	check(t, err)
	wrapper := filepath.Join(t.TempDir(), "xl")
	check(t, os.WriteFile(wrapper, fmt.Appendf(nil, "#!/bin/sh\nexec %s \"$@\"\n", genuine), 0o755))

	for cause, open := range map[string]func(*testing.T) (xenctl.Host, error){
		"host.hypercalls is false":              func(*testing.T) (xenctl.Host, error) { return xenctl.Xen{}.Open() },
		"host.xl names a program":               func(*testing.T) (xenctl.Host, error) { return xenctl.Xen{XL: genuine, Hypercalls: true}.Open() },
		"refuses the interface of release 4.16": func(*testing.T) (xenctl.Host, error) { return xenctl.OpenAsRelease(4, 16) },
		"refuses the interface of release 4.19": func(*testing.T) (xenctl.Host, error) { return xenctl.OpenAsRelease(4, 19) },
		"Xen 5.0 is not known":                  func(*testing.T) (xenctl.Host, error) { return xenctl.OpenAsRelease(5, 0) },
		"disagree on the name of domain":        func(*testing.T) (xenctl.Host, error) { return xenctl.OpenWithAlteredXL("Domain-0", "Domain-1") },
		"is not Xen's own xl": func(t *testing.T) (xenctl.Host, error) {
			t.Setenv("PATH", filepath.Dir(wrapper))
			return byHypercall.Open()
		},
	} {
		t.Run(cause, func(t *testing.T) {
			host := opened(open(t))(t)
			shown := snapshot(t, host)
			domain, pool := hosttest.Find(t, shown, "web")
			if len(shown.Warnings) != 1 || !strings.Contains(shown.Warnings[0], cause) || domain.CPUTimeStep != 100*time.Millisecond {
				t.Errorf("got the warnings %q and a step of %v", shown.Warnings, domain.CPUTimeStep)
			}
			if _, err := host.(sched.Sampler).CPUTimes(t.Context()); !errors.Is(err, errors.ErrUnsupported) {
				t.Errorf("CPUTimes: got %v", err)
			}
			if want := (xenctl.VCPUSettings{Budget: 4 * time.Millisecond, Period: 10 * time.Millisecond, Extratime: true}); !domain.Settings.VCPUs[0].Equal(want) {
				t.Errorf("the guest was left with %+v", domain.Settings)
			}
			check(t, host.Apply(t.Context(), domain, hosttest.Share(domain, pool, 20)))
			check(t, host.Apply(t.Context(), domain, domain.Settings))
		})
	}

	t.Run("but not for Debian's own script", func(t *testing.T) {
		t.Setenv("PATH", "/usr/sbin:/usr/bin")
		openByHypercall(t)
	})
}

// xl applies xl.conf's mask to every pin unless it is told not to.
func TestLabRTDS2PinsAndRequeuesAreExactUnderACPUMask(t *testing.T) {
	id := xenlab.Start(t, xenlab.Spec{Name: "web", Run: xenlab.Hog()}).ID(t)
	conf, err := os.ReadFile("/etc/xen/xl.conf")
	check(t, errors.Join(err, os.WriteFile("/etc/xen/xl.conf", []byte("vm.cpumask=\"1\"\n"), 0o644)))
	defer func() { check(t, os.WriteFile("/etc/xen/xl.conf", conf, 0o644)) }()

	for _, host := range []xenctl.Host{opened(xenctl.OpenXL(""))(t), openByHypercall(t)} {
		domain, _ := read(t, host, "web")
		check(t, host.(sched.Requeuer).Requeue(t.Context(), domain, 0))
		expectSettings(t, host, "web", domain.Settings)

		xenlab.Run(t, "xl", "vcpu-pin", id, "0", "all")
		check(t, host.(sched.Requeuer).Requeue(t.Context(), domain, 0))
		pinned, _ := read(t, host, "web")
		if got := pinned.Settings.VCPUs[0].Affinity; !slices.Equal(got, []int{1}) {
			t.Errorf("the operator's pin to CPU 1 became %v", got)
		}
		check(t, host.Apply(t.Context(), pinned, domain.Settings))
		expectSettings(t, host, "web", domain.Settings)
	}
}

func TestLabRTDS2HypercallsShowWaitingAndRestoreExtratimeSafely(t *testing.T) {
	xenlab.Start(t, xenlab.Spec{Name: "hog", Run: xenlab.Hog(), CPUs: "1"})
	host := openByHypercall(t)
	domain, pool := read(t, host, "hog")
	starved := hosttest.Share(domain, pool, 1)
	starved.VCPUs[0].Period = 2 * time.Second
	check(t, host.Apply(t.Context(), domain, starved))
	time.Sleep(100 * time.Millisecond)
	for _, reader := range []xenctl.Host{host, opened(xenctl.OpenXL(""))(t)} {
		if held, _ := read(t, reader, "hog"); !held.VCPUs[0].Waiting {
			t.Errorf("a hog without budget is not waiting: %+v", held)
		}
	}
	start := time.Now()
	check(t, host.Apply(t.Context(), domain, domain.Settings))
	if time.Since(start) < 2*time.Second {
		t.Errorf("extratime was switched on after %v, within the period", time.Since(start))
	}
	expectSettings(t, host, "hog", domain.Settings)
}
