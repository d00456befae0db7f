package xenctl

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rogpeppe/go-internal/txtar"
	"pgregory.net/rapid"
)

const ms = time.Millisecond

// recording answers as a real xl once did, and takes every RTDS write without effect.
type recording struct {
	outputs map[string]string
	writes  []string
}

func record(t testing.TB) *recording {
	archive, err := txtar.ParseFile("testdata/xl.txtar")
	if err != nil {
		t.Fatal(err)
	}
	r := &recording{outputs: map[string]string{}}
	for _, file := range archive.Files {
		r.outputs[file.Name] = string(file.Data)
	}
	return r
}

func (r *recording) run(_ context.Context, args ...string) (string, error) {
	call := strings.Join(args, " ")
	if slices.Contains(args, "-b") || slices.Contains(args, "-w") || args[0] == "vcpu-pin" {
		r.writes = append(r.writes, call)
	}
	return r.outputs[call], nil
}

func (r *recording) replace(call, from, to string) {
	r.outputs[call] = strings.ReplaceAll(r.outputs[call], from, to)
}

func (r *recording) host() *xenHost {
	noHypfs := func(context.Context, ...string) (string, error) { return "", errors.New("not installed") }
	return newXenHost(r.run, noHypfs)
}

func (r *recording) readOnce(t *testing.T) (Snapshot, error) {
	host := r.host()
	return host.read(t.Context(), host.xl)
}

func mustSnapshot(t *testing.T, host Host) Snapshot {
	t.Helper()
	snapshot, err := host.Snapshot(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return snapshot
}

func TestXLSnapshotOfAHostWithTwoPools(t *testing.T) {
	snapshot := mustSnapshot(t, record(t).host())
	capped := VCPUSettings{Budget: 5 * ms / 3, Period: 10 * ms}
	want := []struct {
		name, pool string
		running    bool
		settings   Settings
	}{
		{"Domain-0", "Pool-0", true, Settings{Weight: 256, VCPUs: []VCPUSettings{{Period: 10 * ms, Affinity: []int{0}}}}},
		{"2", "Pool-0", false, Settings{Weight: 512, VCPUs: []VCPUSettings{capped, capped, capped}}},
		{"my web", "real time, CPU 1 of 2", true, Settings{VCPUs: []VCPUSettings{
			{Budget: 5 * ms, Period: 20 * ms, Affinity: []int{1}}, {Budget: 4 * ms, Period: 10 * ms, Extratime: true},
		}}},
	}
	if len(snapshot.Domains) != len(want) {
		t.Fatalf("got %+v", snapshot.Domains)
	}
	for id, want := range want {
		got := snapshot.Domains[id]
		if got.ID != id || got.Control != (id == 0) || got.Name != want.name || got.Pool != want.pool ||
			got.Running != want.running || !got.Settings.Equal(want.settings) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
	if dom0, web := snapshot.Domains[0], snapshot.Domains[2]; dom0.VCPUs[0].CPUTime < time.Second || web.VCPUs[1].Online {
		t.Errorf("want CPU time for Domain-0 and an offline VCPU: %+v, %+v", dom0.VCPUs, web.VCPUs)
	}
}

// The one loss that cannot show is that of offline VCPUs at the very end of a credit2 host's list.
func TestXLOutputCutAnywhereIsAnErrorOrMakesNoDifference(t *testing.T) {
	whole := mustSnapshot(t, record(t).host())
	for call, output := range record(t).outputs {
		r := record(t)
		for length := range len(output) {
			r.outputs[call] = output[:length]
			if got, err := r.readOnce(t); err == nil && !reflect.DeepEqual(got, whole) {
				t.Fatalf("xl %s, cut to %q, gave %+v", call, output[:length], got)
			}
		}
	}
}

func TestXLSnapshotTriesAgainButNotAfterAHang(t *testing.T) {
	failure := errors.New("exit status 1")
	for _, c := range []struct {
		err             error
		failures, tries int
		want            error
	}{{failure, 2, 3, nil}, {failure, 9, 3, failure}, {context.DeadlineExceeded, 9, 1, context.DeadlineExceeded}} {
		synctest.Test(t, func(t *testing.T) {
			r, tries := record(t), 0
			host := r.host()
			host.xl.run = func(ctx context.Context, args ...string) (string, error) {
				if args[0] == "vcpu-list" {
					if tries++; tries <= c.failures {
						return "", c.err
					}
				}
				return r.run(ctx, args...)
			}
			if _, err := host.Snapshot(t.Context()); !errors.Is(err, c.want) || tries != c.tries {
				t.Errorf("%+v: got %v after %d tries", c, err, tries)
			}
		})
	}
}

func TestXLLeavesOutDomainsThatAreDyingOrHalfBuilt(t *testing.T) {
	for _, state := range []string{"1     --p--d", "0     --p---"} {
		r := record(t)
		r.replace("list -v -c", "1     -bp---", state)
		r.replace("list -v -c", "1     --p---", state)
		r.replace("sched-credit2", " 1    512   50", "")
		if domains := mustSnapshot(t, r.host()).Domains; len(domains) != 2 || domains[1].Name != "my web" {
			t.Errorf("%s: got %+v", state, domains)
		}
	}
}

func TestXLNoticeWithoutHypfs(t *testing.T) {
	for commandLine, want := range map[string]string{
		"sched=rtds":                             "built without RTDS",
		"":                                       "if Xen then cannot find that scheduler",
		"sched=credit2 credit2_cap_period_ms=50": "fixed 50ms period",
	} {
		r := record(t)
		r.replace("info", "sched=credit2", commandLine)
		r.replace("cpupool-list", "   rtds", "   null")
		if pools := mustSnapshot(t, r.host()).Pools; !strings.Contains(pools[0].Notice, want) || pools[1].Limits != (Limits{}) {
			t.Errorf("booted with %q: want a notice with %q and a pool that cannot be tuned, got %+v", commandLine, want, pools)
		}
	}
}

func TestXLLowersFirstAndNoticesAWriteThatIsLost(t *testing.T) {
	r := record(t)
	host := r.host()
	web := mustSnapshot(t, host).Domains[2]
	want := cloneSettings(web.Settings)
	want.VCPUs[0].Budget = 9 * ms
	want.VCPUs[1] = VCPUSettings{Budget: ms, Period: 10 * ms}
	if err := host.Apply(t.Context(), web, want); !errors.Is(err, ErrNotApplied) {
		t.Errorf("got %v, want ErrNotApplied", err)
	}
	round := []string{"sched-rtds -d 2 -v 1 -p 10000 -b 1000 -e 0", "sched-rtds -d 2 -v 0 -p 20000 -b 9000 -e 0"}
	if !slices.Equal(r.writes, slices.Repeat(round, 2)) {
		t.Errorf("got the writes %q, want twice %q", r.writes, round)
	}
}

func TestXLDoesNotTrustASnapshotThatExtratimeIsOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := record(t)
		host := r.host()
		web := mustSnapshot(t, host).Domains[2]
		web.Settings.VCPUs[0].Extratime = true
		want := cloneSettings(web.Settings)
		want.VCPUs[0].Budget = ms
		start := time.Now()
		_ = host.Apply(t.Context(), web, want) // A recording keeps nothing.
		safely := []string{"sched-rtds -d 2 -v 0 -p 20000 -b 20000 -e 0", "sched-rtds -d 2 -v 0 -p 20000 -b 1000 -e 1"}
		if !slices.Equal(r.writes[:2], safely) || time.Since(start) <= 20*ms {
			t.Errorf("got the writes %q in %v, want %q with a period between", r.writes, time.Since(start), safely)
		}

		r.writes = nil
		mustSnapshot(t, host)
		r.replace("sched-rtds -d 2 -v all", "    20000", "600000000")
		if err := host.Apply(t.Context(), web, want); err == nil || !strings.Contains(err.Error(), "10m0s is too long") || r.writes != nil {
			t.Errorf("in a ten-minute period: got %v and the writes %q", err, r.writes)
		}
	})
}

func TestCPUTimeStepCoversXLsRounding(t *testing.T) {
	if young, old := cpuTimeStep(time.Hour), cpuTimeStep(1e7*time.Second); young != 100*ms || old != 1170*ms {
		t.Errorf("got %v after an hour and %v after 10^7 s", young, old)
	}
	rapid.Check(t, func(t *rapid.T) {
		actual := time.Duration(rapid.Int64Range(0, 1e17).Draw(t, "nanoseconds"))
		printed := time.Duration(float32(actual)).Round(100 * ms)
		if (printed - actual).Abs() > cpuTimeStep(printed)/2+5*ms {
			t.Fatalf("%v prints as %v, with a step of %v", actual, printed, cpuTimeStep(printed))
		}
	})
}

func TestEveryCredit2CapCanBePutBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		vcpus := rapid.IntRange(1, 128).Draw(t, "VCPUs")
		period := time.Duration(rapid.IntRange(1, 1000).Draw(t, "period")) * ms
		share := creditShare{weight: 256, percent: rapid.IntRange(0, 100*vcpus).Draw(t, "cap")}
		settings := share.settings(vcpus, period)
		err := checkCredit(creditLimits(period), Domain{VCPUs: make([]VCPU, vcpus)}, settings)
		if got := creditShareOf(settings); err != nil || got != share {
			t.Fatalf("%+v came back as %+v, %v", share, got, err)
		}
	})
}

func TestCPUListsRoundTrip(t *testing.T) {
	if cpus, err := parseCPUs("0-2,5"); err != nil || !slices.Equal(cpus, []int{0, 1, 2, 5}) {
		t.Errorf("got %v, %v", cpus, err)
	}
	for _, bad := range []string{"1,", "2-1", "1,1", "-1", "0-99999999", "all"} {
		if cpus, err := parseCPUs(bad); err == nil {
			t.Errorf("%q gave %v", bad, cpus)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		cpus := rapid.SliceOfDistinct(rapid.IntRange(0, 300), rapid.ID).Draw(t, "CPUs")
		slices.Sort(cpus)
		if got, err := parseCPUs(formatCPUs(cpus)); err != nil || !slices.Equal(got, cpus) {
			t.Fatalf("got %v, %v", got, err)
		}
	})
}

func FuzzXLOutput(f *testing.F) {
	for call, output := range record(f).outputs {
		f.Add(call, output)
	}
	f.Fuzz(func(t *testing.T, call, output string) {
		r := record(t)
		r.outputs[call] = output
		snapshot, _ := r.readOnce(t)
		for _, domain := range snapshot.Domains {
			if _, found := snapshot.Pool(domain.Pool); !found || len(domain.VCPUs) == 0 || len(domain.VCPUs) != len(domain.Settings.VCPUs) {
				t.Errorf("half a domain: %+v", domain)
			}
		}
	})
}

func TestXLShowsAVCPUThatWaitsUnlessItsDomainIsPaused(t *testing.T) {
	r := record(t)
	r.replace("vcpu-list", "-b-", "---")
	for _, domain := range mustSnapshot(t, r.host()).Domains {
		for i, vcpu := range domain.VCPUs {
			if want := domain.Name == "my web" && i == 0; vcpu.Waiting != want {
				t.Errorf("VCPU %d of %q: Waiting is %v", i, domain.Name, vcpu.Waiting)
			}
		}
	}
}

func TestXLRequeueSetsTheAffinityThatTheHostHasNow(t *testing.T) {
	r := record(t)
	host := r.host()
	web := mustSnapshot(t, host).Domains[2]
	r.outputs["vcpu-list 2"] = strings.ReplaceAll(r.outputs["vcpu-list"], " 1 / all", " 1,3-4 / all")
	err := errors.Join(host.Requeue(t.Context(), web, 0), host.Requeue(t.Context(), web, 1))
	want := []string{"vcpu-pin --ignore-global-affinity-masks 2 0 1,3,4", "vcpu-pin --ignore-global-affinity-masks 2 1 all"}
	if err != nil || !slices.Equal(r.writes, want) {
		t.Errorf("got %v and the writes %q, want %q", err, r.writes, want)
	}
	if err := host.Requeue(t.Context(), web, 2); err == nil {
		t.Error("a VCPU that does not exist was queued")
	}
	web.UUID = "another"
	if err := host.Requeue(t.Context(), web, 0); !errors.Is(err, ErrDomainGone) || len(r.writes) != len(want) {
		t.Errorf("for a reused id: got %v and the writes %q", err, r.writes)
	}
}
