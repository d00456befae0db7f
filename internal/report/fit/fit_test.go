package fit_test

import (
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/daemon"
	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/internal/report/fit"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
	"github.com/rtdstune/rtdstune/xenctl"
)

var hosts = flag.Int("hosts", 5, "how many random hosts to fill")

const ms, interval = time.Millisecond, 5 * time.Second

func service(name string, priority int, rate float64, demand, target time.Duration) fit.Newcomer {
	return fit.Newcomer{Rate: rate, Demand: demand, VCPUs: 1, Service: spec.Service{
		Name: name, Domain: name, Priority: priority, Objectives: []dsqueue.Objective{{Percentile: 99, Latency: target}},
		Queueing: spec.SingleThread, Lend: true, MinBandwidth: spec.DefaultMinBandwidth, MaxBandwidth: 1, Burstiness: 1,
	}}
}

// rig is the real daemon on a simulated host, where a hog takes whatever the services leave.
type rig struct {
	*daemon.Daemon
	t        *testing.T
	host     *simhost.Host
	settings config.Settings
	guests   map[string]*simhost.Guest
	scores   map[string]*score
	rng      *rand.Rand
}

type score struct{ requests, late, intervals, holding float64 }

func newRig(t *testing.T, cpus int, seed uint64) *rig {
	r := &rig{t: t, host: simhost.New(cpus), guests: map[string]*simhost.Guest{}, scores: map[string]*score{}, rng: rand.New(rand.NewPCG(seed, 0))}
	// Domain-0 uses its whole reservation, or else extratime would hand that to whoever is short.
	control := r.host.Start(simhost.Spec{Name: "Domain-0", Control: true})
	control.Spinning = true
	if err := control.Set(xenctl.Settings{VCPUs: []xenctl.VCPUSettings{{Budget: 2 * ms, Period: 10 * ms}}}); err != nil {
		t.Fatal(err)
	}
	r.host.Start(simhost.Spec{Name: "hog"}).Spinning = true
	r.settings = config.Settings{
		Base:  config.Base{Host: config.Host{Driver: config.XL}, StateDir: t.TempDir()},
		Tuner: spec.Config{Interval: interval, Background: []string{"hog"}}, Sources: map[string]config.Source{},
	}
	var err error
	r.Daemon, err = daemon.New(r.settings, daemon.Options{Log: slog.New(slog.DiscardHandler), World: daemon.World{
		OpenHost:   func(config.Host, []string) (xenctl.Host, error) { return r.host, nil },
		OpenSource: func(name string, _ config.Source) (measure.Source, error) { return r.guests[name], nil },
		Now:        func() time.Time { return time.Unix(0, 0).Add(r.host.Now()) },
	}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.Close)
	return r
}

func (r *rig) start(n fit.Newcomer) {
	name, s := n.Service.Name, new(score)
	r.scores[name] = s
	r.guests[name] = r.host.Start(simhost.Spec{
		Name: name, ExportsLatency: true,
		Next: simhost.Poisson(r.rng, simhost.Phase{Duration: r.host.Now()}, simhost.Phase{Duration: 1000 * time.Hour, Rate: n.Rate, Service: dsqueue.Fixed(n.Demand)}),
		Done: func(_, latency time.Duration) {
			if s.requests++; latency > n.Service.Objectives[0].Latency {
				s.late++
			}
		},
	})
	r.settings.Tuner.Services, r.settings.Sources[name] = append(r.settings.Tuner.Services, n.Service), config.Source{}
	r.Reload(func() (config.Settings, error) { return r.settings, nil })
}

// run returns the smallest share of requests in time, and of intervals spent holding, among the services.
func (r *rig) run(span time.Duration) (inTime, holding float64) {
	for _, s := range r.scores {
		*s = score{}
	}
	for range span / interval {
		r.host.RunUntil(r.host.Now() + interval)
		if err := r.Step(r.t.Context()); err != nil {
			r.t.Fatal(err)
		}
		for _, service := range r.Status().Services {
			if r.scores[service.Name].intervals++; service.State == explain.Holding {
				r.scores[service.Name].holding++
			}
		}
	}
	inTime, holding = 1, 1
	for _, s := range r.scores {
		inTime, holding = min(inTime, 1-s.late/s.requests), min(holding, s.holding/s.intervals)
	}
	return inTime, holding
}

func (r *rig) judge(n fit.Newcomer) fit.Verdict {
	return fit.Judge(map[string]status.Status{"here": *r.Status()}, n)[0]
}

// Random services come to a host until one is refused, and that one is started all the same.
func TestWhatFitsHoldsAndWhatIsRefusedDoesNot(t *testing.T) {
	for seed := range uint64(*hosts) {
		t.Run(fmt.Sprint("host ", seed), func(t *testing.T) {
			r, choices := newRig(t, 1+int(seed%3), seed), rand.New(rand.NewPCG(seed, 1))
			r.run(2 * interval)
			for i, fits := 0, true; fits; i++ {
				demand := time.Duration(2+choices.IntN(4)) * ms
				n := service(fmt.Sprint("s", i), choices.IntN(3), (0.08+0.3*choices.Float64())/demand.Seconds(), demand, demand*time.Duration(8+choices.IntN(15)))
				lighter := n
				lighter.Rate *= 0.9
				verdict := r.judge(n)
				// A need moves with chance, so a refusal that a tenth less traffic would overturn may go either way.
				narrow := !verdict.Fits && r.judge(lighter).Fits
				r.start(n)
				inTime, holding := r.run(3 * time.Minute)
				fits = verdict.Fits
				t.Logf("fits %v with %.3f CPUs free; then %.3f free, %.2f%% in time, holding %.0f%% of the time",
					fits, verdict.FreeCPUs, r.Status().Pools[0].FreeCPUs, 100*inTime, 100*holding)
				if held := inTime >= 0.99 && holding > 0.9; held != fits && !narrow {
					t.Errorf("%s: the verdict was %+v", n.Service.Name, verdict)
				}
			}
		})
	}
}

func TestWhoLosesHeadroom(t *testing.T) {
	r := newRig(t, 1, 1)
	r.start(service("high", 2, 20, 2*ms, 40*ms))
	r.start(service("low", 0, 50, 2*ms, 40*ms))
	r.run(3 * time.Minute)
	small := service("small", 1, 40, 2*ms, 40*ms)
	verdict, large := r.judge(small), r.judge(service("large", 1, 200, 2*ms, 40*ms))
	var text strings.Builder
	if fit.WriteText(&text, []fit.Verdict{large}); large.Fits || !strings.Contains(text.String(), "does not fit in pool Pool-0 on here: low would be short") {
		t.Errorf("a large service at a middle priority:\n%s", &text)
	}
	r.start(small)
	r.run(3 * time.Minute)
	for i, predicted := range []fit.Standing{verdict.Services[0].After, verdict.Services[1].After, verdict.Newcomer} {
		got := r.Status().Services[i]
		if ratio := *predicted.ClaimableHeadroom / *got.ClaimableHeadroom; ratio < 0.8 || ratio > 1.25 {
			t.Errorf("%s was to have %.2f of claimable headroom, and has %.2f", got.Name, *predicted.ClaimableHeadroom, *got.ClaimableHeadroom)
		}
	}
	if low := verdict.Services[1]; *low.After.ClaimableHeadroom > 0.8**low.Before.ClaimableHeadroom {
		t.Errorf("the lowest priority goes from %.2f to %.2f", *low.Before.ClaimableHeadroom, *low.After.ClaimableHeadroom)
	}
}

func TestPoolsAreRanked(t *testing.T) {
	pool := func(name, scheduler string, free float64) status.Pool {
		return status.Pool{Name: name, Scheduler: scheduler, CPUs: 2, FreeCPUs: free}
	}
	fleet := map[string]status.Status{
		"a": {Pools: []status.Pool{pool("full", "rtds", 0.05), pool("null", "null", 2), {Name: "empty", Scheduler: "rtds"}}},
		"b": {Pools: []status.Pool{pool("tight", "credit2", 0.5), pool("roomy", "rtds", 1.9), pool("linux", "cfs", 0.7), pool("old", "credit", 0.1)}},
	}
	var got []string
	for _, v := range fit.Judge(fleet, service("new", 0, 100, 2*ms, 100*ms)) {
		got = append(got, fmt.Sprint(v.Pool, " ", v.Fits))
	}
	if want := "roomy true, linux true, tight true, old false, full false"; strings.Join(got, ", ") != want {
		t.Errorf("got %q, want %s", got, want)
	}
	if hopeless := fit.Judge(fleet, service("new", 0, 600, 2*ms, 100*ms))[0]; hopeless.Fits || hopeless.Newcomer.State != explain.Infeasible {
		t.Errorf("more work than a VCPU can do: %+v", hopeless)
	}
}
