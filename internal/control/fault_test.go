package control

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
)

func spoil(change func(*estimate.Reading)) func(*Observation) {
	return func(o *Observation) {
		reading := o.Readings["web"]
		change(&reading)
		o.Readings["web"] = reading
	}
}

func TestBadFiguresNeverLowerABudgetNorStopOthers(t *testing.T) {
	for name, fault := range map[string]struct {
		intervals int
		tamper    func(*Observation)
	}{
		"counters reset":         {10, spoil(func(r *estimate.Reading) { *r = estimate.Reading{Err: measure.ErrNoBaseline} })},
		"source hangs":           {10, spoil(func(r *estimate.Reading) { *r = estimate.Reading{Err: errors.New("no answer")} })},
		"counter runs backwards": {10, spoil(func(r *estimate.Reading) { r.Requests = -500 })},
		"count is NaN":           {10, spoil(func(r *estimate.Reading) { r.Requests = math.NaN() })},
		"count is infinite":      {10, spoil(func(r *estimate.Reading) { r.Requests = math.Inf(1) })},
		"counter stands still":   {10, spoil(func(r *estimate.Reading) { r.Requests = 0 })},
		"counter leaps":          {2, spoil(func(r *estimate.Reading) { r.Requests = 1e12 })},
		"counter loses half":     {1, spoil(func(r *estimate.Reading) { r.Requests /= 2 })},
		"sample spans an hour":   {10, spoil(func(r *estimate.Reading) { r.Span = time.Hour })},
		"CPU time runs backwards": {10, func(o *Observation) {
			o.Host.Domains[0].VCPUs[0].CPUTime = time.Second - o.Now/1000
		}},
		"CPU time stands still": {10, func(o *Observation) { o.Host.Domains[0].VCPUs[0].CPUTime = time.Second }},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 2)
			web := r.serve(standard("web"), phase(forever, 300, ms))
			r.serve(standard("other"), phase(30, 100, ms), phase(forever, 300, ms))
			r.run(30)
			before := web.bandwidth()
			r.tamper = fault.tamper
			r.run(fault.intervals)
			r.tamper = nil
			r.run(1)
			if least := slices.Min(web.bandwidths[30:]); least < before {
				t.Errorf("the budget fell from %.3f to %.3f: %.3f", before, least, web.bandwidths[30:])
			}
			r.run(30)
			r.wantHeld("web", 0)
			r.wantNearLeast("web", 300, ms)
			r.wantHeld("other", 33)
		})
	}
}

func TestClockJumpNeverLowersABudget(t *testing.T) {
	for _, jump := range []time.Duration{-time.Hour, -interval, 3 * interval / 2, time.Hour} {
		t.Run(jump.String(), func(t *testing.T) {
			r := newRig(t, 1)
			web := r.serve(standard("web"), phase(forever, 300, ms))
			r.run(30)
			before := web.bandwidth()
			r.tamper = func(o *Observation) {
				if o.Now += jump; r.intervals == 31 {
					spoil(func(reading *estimate.Reading) { reading.Span += jump })(o)
				}
			}
			r.run(4)
			if least := slices.Min(web.bandwidths[30:]); least < before {
				t.Errorf("the budget fell from %.3f to %.3f", before, least)
			}
			r.wantHeld("web", 0)
		})
	}
}

func TestSaturationIsSeenWithoutASource(t *testing.T) {
	r := newRig(t, 1)
	r.serve(standard("web"), phase(20, 100, ms), phase(forever, 500, ms))
	r.run(20)
	r.tamper = spoil(func(r *estimate.Reading) { *r = estimate.Reading{Err: errors.New("no answer")} })
	r.run(15)
	r.wantHeld("web", 23)
	r.wantState("web", explain.Unmeasured)
}

func TestSpinningServiceIsReportedAndHeldToItsCeiling(t *testing.T) {
	r := newRig(t, 1)
	service := standard("web")
	service.MaxBandwidth = 0.6
	web := r.serve(service, phase(forever, 100, ms))
	r.serve(standard("other"), phase(forever, 100, ms))
	r.run(20)
	web.Spinning = true
	r.run(20)
	r.wantState("web", explain.Spinning)
	if most := slices.Max(web.bandwidths); most != 0.6 || web.bandwidth() != 0.6 {
		t.Errorf("bandwidths %.2f, want them to stay at 0.6", web.bandwidths)
	}
	web.Spinning = false
	r.run(30)
	r.wantState("web", explain.Holding)
	r.wantNearLeast("web", 110, ms)
	r.wantHeld("other", 0)
}

func TestOverloadPastOneCPUIsInfeasible(t *testing.T) {
	r := newRig(t, 1)
	r.serve(standard("web"), phase(10, 300, ms), phase(forever, 1200, ms))
	r.run(16)
	r.wantState("web", explain.Infeasible)
}

func TestResetSettingsAreSetAgainAtOnce(t *testing.T) {
	r := newRig(t, 1)
	web := r.serve(standard("web"), phase(forever, 100, ms))
	r.run(20)
	tuned := web.Settings()

	web.Reboot()
	if r.run(1); !web.Settings().Equal(tuned) || !strings.Contains(web.reason, "restarted") {
		t.Errorf("after a reboot: %v, because %q", web.Settings(), web.reason)
	}
	r.run(5)
	tuned = web.Settings()
	if err := web.Set(sched.Settings{VCPUs: []sched.VCPUSettings{{Budget: 9 * ms, Period: 10 * ms}}}); err != nil {
		t.Fatal(err)
	}
	if r.run(1); !web.Settings().Equal(tuned) || !strings.Contains(web.reason, "not the wanted ones") {
		t.Errorf("after another tool's write: %v, because %q", web.Settings(), web.reason)
	}
}

func TestOnlyNamedDomainsAreTouched(t *testing.T) {
	r := newRig(t, 4)
	dom0 := r.host.Start(simhost.Spec{Name: "Domain-0", Control: true})
	stranger := r.host.Start(simhost.Spec{Name: "stranger"})
	found := stranger.Settings()
	quiet := r.serve(standard("quiet"))
	r.config.Services = append(r.config.Services, standard("Domain-0"), standard("elsewhere"))
	r.config.Background = []string{"Domain-0"}
	r.run(10)
	if !dom0.Settings().Equal(found) || !stranger.Settings().Equal(found) || !quiet.Settings().Equal(found) {
		t.Errorf("settings changed: %v %v %v", dom0.Settings(), stranger.Settings(), quiet.Settings())
	}
	r.wantState("quiet", explain.Learning)
	r.wantState("Domain-0", explain.Untunable)
	r.wantState("elsewhere", explain.Absent)
	if len(r.last.Warnings) != 1 {
		t.Errorf("warnings %q", r.last.Warnings)
	}
}

func TestDomainIsFollowedByUUIDThroughARename(t *testing.T) {
	r := newRig(t, 1)
	r.serve(standard("web"), phase(10, 100, ms), phase(forever, 300, ms))
	r.run(10)
	r.tamper = func(o *Observation) { o.Host.Domains[0].Name = "renamed" }
	r.run(20)
	r.wantHeld("web", 13)
}
