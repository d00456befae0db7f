//go:build xen

package xenctl_test

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/testing/hosttest"
	"github.com/rtdstune/rtdstune/internal/testing/xenlab"
	"github.com/rtdstune/rtdstune/xenctl"
)

func labSpec(spec hosttest.Spec) xenlab.Spec {
	lab := xenlab.Spec{Name: spec.Name, VCPUs: spec.VCPUs}
	if spec.Busy {
		lab.Run = xenlab.Hog()
	}
	return lab
}

func xlRig(scheduler xenctl.Scheduler) hosttest.Rig { return xlRigIn("", scheduler) }

func xlRigIn(pool string, scheduler xenctl.Scheduler) hosttest.Rig {
	return hosttest.Rig{
		Scheduler: scheduler,
		Open:      func(t *testing.T, _ []string) xenctl.Host { return opened(xenctl.OpenXL(""))(t) },
		Start: func(t *testing.T, spec hosttest.Spec) hosttest.Guest {
			lab := labSpec(spec)
			lab.Pool = pool
			guest := xenlab.Start(t, lab)
			return hosttest.Guest{
				Name: spec.Name, VCPUs: spec.VCPUs,
				Destroy: func() { guest.Destroy(t) },
				Revive:  func() { guest.Create(t) },
			}
		},
	}
}

func TestLabRTDS2XLConformance(t *testing.T) { hosttest.Run(t, xlRig(xenctl.RTDS)) }
func TestLabStockXLConformance(t *testing.T) { hosttest.Run(t, xlRig(xenctl.Credit2)) }

func expectNotice(t *testing.T, want ...string) {
	t.Helper()
	xenlab.Require(t)
	_, pool := read(t, opened(xenctl.OpenXL(""))(t), "Domain-0")
	t.Log(pool.Notice)
	for _, words := range want {
		if !strings.Contains(pool.Notice, words) {
			t.Errorf("the notice lacks %q", words)
		}
	}
}

func TestLabStockNoticeSaysThatRTDSIsNotBuiltIn(t *testing.T) {
	expectNotice(t, "This Xen was built without RTDS", "CONFIG_SCHED_RTDS=y")
}

func TestLabStockCapThatDoesNotDivideIsRestored(t *testing.T) {
	guest := xenlab.Start(t, xenlab.Spec{Name: "web", VCPUs: 3})
	xenlab.Run(t, "xl", "sched-credit2", "-d", guest.ID(t), "-c", "2", "-w", "77")
	before := xenlab.Run(t, "xl", "sched-credit2")
	host := opened(xenctl.OpenXL(""))(t)
	domain, pool := read(t, host, "web")
	check(t, host.Apply(t.Context(), domain, hosttest.Share(domain, pool, 50)))
	if table := xenlab.Run(t, "xl", "sched-credit2", "-d", guest.ID(t)); !strings.HasSuffix(table, " 77  150\n") {
		t.Errorf("half a CPU for each of 3 VCPUs is not a cap of 150:\n%s", table)
	}
	check(t, host.Apply(t.Context(), domain, domain.Settings))
	if after := xenlab.Run(t, "xl", "sched-credit2"); after != before {
		t.Errorf("before:\n%s\nafter:\n%s", before, after)
	}
}

// wrapXL returns a host whose xl is a shell script that ends by running the real one, and a function
// that returns the calls made since it was last asked.
func wrapXL(t *testing.T, script string) (xenctl.Host, func() []string) {
	folder := t.TempDir()
	program, log := filepath.Join(folder, "xl"), filepath.Join(folder, "log")
	check(t, os.WriteFile(program, fmt.Appendf(nil, "#!/bin/sh\necho \"$*\" >>'%s'\n%s\nexec xl \"$@\"\n", log, script), 0o755))
	return opened(xenctl.OpenXL(program))(t), func() []string {
		text, err := os.ReadFile(log)
		check(t, errors.Join(err, os.Remove(log)))
		return strings.Split(strings.TrimSpace(string(text)), "\n")
	}
}

func TestLabRTDS2XLCallsAreFew(t *testing.T) {
	for i := range 3 {
		xenlab.Start(t, xenlab.Spec{Name: fmt.Sprint("guest ", i), VCPUs: 8})
	}
	host, calls := wrapXL(t, "")
	snapshot(t, host)
	calls()
	domain, pool := read(t, host, "guest 2")
	if made := calls(); len(made) != 4 {
		t.Errorf("a snapshot took the calls %q, want 4", made)
	}
	check(t, host.Apply(t.Context(), domain, hosttest.Share(domain, pool, 10)))
	if made := calls(); len(made) != 3 {
		t.Errorf("a change to 8 VCPUs took the calls %q, want 3", made)
	}
}

func TestLabRTDS2XLGuestDestroyedInMidWrite(t *testing.T) {
	guest := xenlab.Start(t, xenlab.Spec{Name: "web", VCPUs: 2})
	for _, step := range []string{"sched-rtds -d * -v 1 *", "vcpu-pin *", "vcpu-list ?*"} {
		host, _ := wrapXL(t, fmt.Sprintf(`case "$*" in %s) xl destroy web;; esac`, strings.ReplaceAll(step, " ", `\ `)))
		domain, pool := read(t, host, "web")
		want := hosttest.Share(domain, pool, 10)
		want.VCPUs[1].Budget *= 2
		want.VCPUs[1].Affinity = []int{1}
		if err := host.Apply(t.Context(), domain, want); !errors.Is(err, xenctl.ErrDomainGone) {
			t.Errorf("destroyed before %q: got %v, want ErrDomainGone", step, err)
		}
		guest.Create(t)
	}
}

func TestLabRTDS2XLSnapshotsWhileGuestsComeAndGo(t *testing.T) {
	xenlab.Start(t, xenlab.Spec{Name: "steady", VCPUs: 2})
	ended := startChurn(t, 4)

	host := opened(xenctl.OpenXL(""))(t)
	taken, failed := 0, 0
	for ; len(ended) == 0; taken++ {
		shown, err := host.Snapshot(t.Context())
		if err != nil {
			t.Log(err)
			failed++
			continue
		}
		hosttest.Find(t, shown, "steady")
		for _, domain := range shown.Domains {
			if len(domain.VCPUs) == 0 || len(domain.VCPUs) != len(domain.Settings.VCPUs) || domain.Settings.VCPUs[0].Period == 0 {
				t.Errorf("half a domain: %+v", domain)
			}
		}
	}
	check(t, <-ended)
	t.Logf("%d of %d snapshots failed", failed, taken)
	if failed > taken/2 {
		t.Error("most snapshots failed")
	}
}

func TestLabRTDS2XLShowsAnyName(t *testing.T) {
	id := xenlab.Start(t, xenlab.Spec{Name: "web"}).ID(t)
	host := opened(xenctl.OpenXL(""))(t)
	for _, name := range []string{
		"0", " two\nlines, caf\xe9 \"q'", strings.Repeat("long ", 20) + "0 0 10000 4000 yes",
	} {
		xenlab.Run(t, "xl", "rename", "--", id, name)
		domain, pool := read(t, host, name)
		check(t, host.Apply(t.Context(), domain, hosttest.Share(domain, pool, len(name)%50+10)))
	}
}

func TestLabRTDS2XLRestoresExtratimeToADepletedHog(t *testing.T) {
	xenlab.Start(t, xenlab.Spec{Name: "hog", Run: xenlab.Hog(), CPUs: "1"})
	host, calls := wrapXL(t, "")
	domain, pool := read(t, host, "hog")
	starved := hosttest.Share(domain, pool, 1)
	starved.VCPUs[0].Period = 2 * time.Second
	check(t, host.Apply(t.Context(), domain, starved))
	calls()
	start := time.Now()
	check(t, host.Apply(t.Context(), domain, domain.Settings))
	if made := strings.Join(calls(), "\n"); time.Since(start) < 2*time.Second || !strings.Contains(made, "-p 10000 -b 10000 -e 0") {
		t.Errorf("want a full budget and a wait of 2s first; in %v it called:\n%s", time.Since(start), made)
	}
	expectSettings(t, host, "hog", domain.Settings)
}

func TestLabRTDS2XLHoldsEachVCPUToItsOwnBudget(t *testing.T) {
	guest := xenlab.Start(t, xenlab.Spec{Name: "web", VCPUs: 2, CPUs: "1", Run: xenlab.Linux("")})
	host := opened(xenctl.OpenXL(""))(t)
	domain, pool := read(t, host, "web")
	want := hosttest.Share(domain, pool, 20)
	want.VCPUs[1].Budget *= 3
	check(t, host.Apply(t.Context(), domain, want))
	guest.Exec(t, "for mask in 1 2; do taskset $mask setsid hog >/dev/null 2>&1 & done")

	before, _ := read(t, host, "web")
	start := time.Now()
	time.Sleep(10 * time.Second)
	after, _ := read(t, host, "web")
	for i, vcpu := range after.VCPUs {
		share := float64(vcpu.CPUTime-before.VCPUs[i].CPUTime) / float64(time.Since(start))
		if math.Abs(share-want.VCPUs[i].Bandwidth()) > 0.02 {
			t.Errorf("VCPU %d got %.3f of a CPU, want %.1f", i, share, want.VCPUs[i].Bandwidth())
		}
	}
}
