package xenctl

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestXLTunesCreditInItsPoolsTimeSlice(t *testing.T) {
	r := record(t)
	r.replace("cpupool-list", "credit2", " credit")
	r.outputs["sched-credit"] = strings.Replace(r.outputs["sched-credit2"], "ratelimit=1000us", "tslice=60ms ratelimit=1000us migration-delay=0us", 1)
	r.outputs["sched-credit -d 1"] = r.outputs["sched-credit"]
	host := r.host()
	shown := mustSnapshot(t, host)
	guest, pool := shown.Domains[1], shown.Pools[0]
	want := Settings{Weight: 512, VCPUs: slices.Repeat([]VCPUSettings{{Budget: 10 * ms, Period: 60 * ms}}, 3)}
	if pool.Scheduler != Credit || pool.Limits.MaxPeriod != 60*ms || !strings.Contains(pool.Notice, "fixed 60ms period") || !guest.Settings.Equal(want) {
		t.Fatalf("got %+v in %+v", guest, pool)
	}
	uncapped := Settings{Weight: 900, VCPUs: slices.Repeat([]VCPUSettings{{Period: 60 * ms}}, 3)}
	if err := host.Apply(t.Context(), guest, uncapped); !errors.Is(err, ErrNotApplied) || r.writes[0] != "sched-credit -d 1 -w 900 -c 0" {
		t.Errorf("got %v and the writes %q", err, r.writes)
	}
}

func TestPoolsThatScheduleSiblingsTogether(t *testing.T) {
	for _, c := range []struct {
		name, options, threads string
		// ownGranularity is the RTDS pool's, as xenhypfs shows it.
		ownGranularity, want string
	}{
		{"by core", "sched-gran=core", "2", "", "sched-gran=core, so 2 VCPUs"},
		{"by socket", "sched_gran=socket", "2", "", "sched-gran=socket, so 4 VCPUs"},
		{"by core with one thread in each", "sched-gran=core", "1", "", ""},
		{"overruled at boot", "sched-gran=core sched-gran=cpu", "2", "", ""},
		{"by core in one pool", "", "2", "core", "sched-gran=core"},
		{"by CPU in one pool", "sched-gran=core", "2", "cpu", ""},
	} {
		r := record(t)
		r.replace("info", "sched=credit2", c.options)
		r.replace("info", "threads_per_core       : 1", "threads_per_core       : "+c.threads)
		host := r.host()
		if c.ownGranularity != "" {
			host.hypfs = func(_ context.Context, args ...string) (string, error) {
				return map[string]string{
					"/cpupool": "<dir>    r- 10\n<dir>    r- 2\n", "/cpupool/2/sched-gran": "cpu\n", "/cpupool/10/sched-gran": c.ownGranularity + "\n",
				}[args[1]], nil
			}
		}
		pools := mustSnapshot(t, host).Pools
		credit2, rtds, tied := pools[0], pools[1], c.want != ""
		if (rtds.Limits == Limits{}) != tied || (rtds.Notice != "") != tied || !strings.Contains(rtds.Notice, c.want) {
			t.Errorf("%s: got %+v", c.name, rtds)
		}
		if credit2.Limits.MaxWeight == 0 || credit2.Limits.Pins == (tied && c.ownGranularity == "") {
			t.Errorf("%s: got %+v", c.name, credit2)
		}
	}
}

func TestStubDomainHasItsOwnKeyAndCanBeSet(t *testing.T) {
	r := record(t)
	uuid := mustSnapshot(t, r.host()).Domains[2].UUID
	r.replace("list -v -c", uuid, zeroUUID)
	host := r.host()
	domains := mustSnapshot(t, host).Domains
	if domains[0].UUID != zeroUUID || domains[2].UUID != zeroUUID+"/2" {
		t.Errorf("got %+v", domains)
	}
	if err := host.Apply(t.Context(), domains[2], domains[2].Settings); err != nil {
		t.Error(err)
	}
}

func TestKeysAreDistinctAndLastOnceUsed(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var keys domainKeys
		live, used := []Domain{{UUID: zeroUUID, Control: true}}, map[int]string{}
		for id := 1; id < 20; id++ {
			live = append(live, Domain{ID: id, UUID: rapid.SampledFrom([]string{zeroUUID, "a", "b"}).Draw(t, "UUID")})
			if i := rapid.IntRange(1, 2*len(live)).Draw(t, "dies"); i < len(live) {
				live = slices.Delete(live, i, i+1)
			}
			shown, seen := slices.Clone(live), map[string]bool{}
			keys.assign(shown)
			for i, domain := range shown {
				if key, found := used[domain.ID]; seen[domain.UUID] || found && key != domain.UUID || xenUUID(domain.UUID) != live[i].UUID {
					t.Fatalf("got %+v after changes under %v", shown, used)
				}
				if seen[domain.UUID] = true; rapid.Bool().Draw(t, "changed") {
					keys.keep(domain)
					used[domain.ID] = domain.UUID
				}
			}
			if shown[0].UUID != zeroUUID {
				t.Fatalf("Domain-0 is %s", shown[0].UUID)
			}
		}
	})
}

func TestSelfCheckNamesEachDisagreement(t *testing.T) {
	for want, spoil := range map[string]func(*Snapshot){
		"the pools":                          func(s *Snapshot) { s.Pools[1].CPUs = []int{1, 2} },
		"whether domain 2 exists":            func(s *Snapshot) { s.Domains = s.Domains[:2] },
		"whether domain 9 exists":            func(s *Snapshot) { s.Domains = append(s.Domains, Domain{ID: 9}) },
		"the UUID of domain 2":               func(s *Snapshot) { s.Domains[2].UUID = zeroUUID },
		"the name of domain 2":               func(s *Snapshot) { s.Domains[2].Name = "web" },
		"the pool of domain 2":               func(s *Snapshot) { s.Domains[2].Pool = "Pool-0" },
		"the state of domain 2":              func(s *Snapshot) { s.Domains[2].Running = false },
		"the VCPUs of domain 2":              func(s *Snapshot) { s.Domains[2].VCPUs[1].Online = true },
		"the scheduler settings of domain 1": func(s *Snapshot) { s.Domains[1].Settings.Weight++ },
		"the scheduler settings of domain 2": func(s *Snapshot) { s.Domains[2].Settings.VCPUs[0].Extratime = true },
		"the affinity of domain 2":           func(s *Snapshot) { s.Domains[2].Settings.VCPUs[0].Affinity = nil },
		"the CPU time of domain 0":           func(s *Snapshot) { s.Domains[0].VCPUs[0].CPUTime += 200 * ms },
	} {
		direct, byXL := mustSnapshot(t, record(t).host()), mustSnapshot(t, record(t).host())
		spoil(&byXL)
		if err := compareWithXL(direct, byXL, direct, 2); err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestSelfCheckAllowsForChangeAndForWhatXLDoesNotPrint(t *testing.T) {
	before, byXL, after := mustSnapshot(t, record(t).host()), mustSnapshot(t, record(t).host()), mustSnapshot(t, record(t).host())
	byXL.Domains[0].VCPUs[0].CPUTime += time.Second
	after.Domains[0].VCPUs[0].CPUTime += 950 * ms
	after.Domains[1].Name = "renamed"
	after.Domains = append(after.Domains, Domain{ID: 3, UUID: "new"})
	before.Domains[2].Settings.VCPUs[0].Affinity = []int{1, 2}
	after.Domains[2].Settings.VCPUs[0].Affinity = []int{1, 2}
	if err := compareWithXL(before, byXL, after, 2); err != nil {
		t.Error(err)
	}
}

func TestAStandInIsNeverMixedWithHypercalls(t *testing.T) {
	script := filepath.Join(t.TempDir(), "xl")
	if err := os.WriteFile(script, []byte("#!/bin/sh\n# libxenlight.so\n"), 0o755); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		xen        Xen
		path, want string
	}{
		{Xen{}, script, "host.hypercalls is false"},
		{Xen{XL: script, Hypercalls: true}, script, "host.xl names a program"},
		{Xen{Hypercalls: true}, script, "not Xen's own xl"},
		{Xen{Hypercalls: true}, os.Args[0], "not Xen's own xl"},
	} {
		if direct, err := c.xen.openDirect(c.path); direct != nil || err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
	host := record(t).host()
	if _, err := host.CPUTimes(t.Context()); !errors.Is(err, errors.ErrUnsupported) || mustSnapshot(t, host).Warnings != nil {
		t.Errorf("away from Xen, want no sampling and no warning: got %v", err)
	}
}

func TestDomain0IsKnownByItsFeatures(t *testing.T) {
	for features, want := range map[string]bool{"000228f0\n": true, "00000001000028f0\n": true, "000220f0\n": false, "": false} {
		if hasDom0Feature(features) != want {
			t.Errorf("%q: want %v", features, want)
		}
	}
}

// With smt=off, two CPUs online can have the numbers 0 and 2.
func TestParkedCPUs(t *testing.T) {
	r := record(t)
	r.replace("info", "max_cpu_id             : 1", "max_cpu_id             : 11")
	r.replace("cpupool-list -c", "of 21", "of 22")
	host := r.host()
	web := mustSnapshot(t, host).Domains[2]
	if all, one := cpuBitmap(nil, host.build.cpuIDs), cpuBitmap([]int{2}, host.build.cpuIDs); string(all) != "\xff\x0f" || string(one) != "\x04\x00" {
		t.Errorf("libvirt would be given %x for all CPUs, and %x for CPU 2", all, one)
	}
	if err := host.Requeue(t.Context(), web, 0); err == nil || !strings.Contains(err.Error(), "smt=off") || r.writes != nil {
		t.Errorf("an affinity that xl may have cut short was set again: %v, %q", err, r.writes)
	}
}

func TestXLFromBeforeTheMasksStillPins(t *testing.T) {
	script := filepath.Join(t.TempDir(), "xl")
	if err := os.WriteFile(script, []byte(`[ "$*" = "vcpu-pin 2 0 1,3" ] || exit 2`), 0o644); err != nil {
		t.Fatal(err)
	}
	old := xlAccess{run: func(ctx context.Context, args ...string) (string, error) {
		return command("sh", time.Minute)(ctx, append([]string{script}, args...)...)
	}}
	if err := old.pin(t.Context(), 2, 0, []int{1, 3}); err != nil {
		t.Error(err)
	}
}
