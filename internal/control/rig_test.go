package control

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
)

const (
	ms       = time.Millisecond
	interval = 5 * time.Second
	forever  = 100_000
)

// phase is so many intervals of Poisson load with a fixed service time.
func phase(intervals, rate float64, service time.Duration) simhost.Phase {
	return simhost.Phase{Duration: time.Duration(intervals * float64(interval)), Rate: rate, Service: dsqueue.Fixed(service)}
}

// rig is the controller on a simulated host.
type rig struct {
	t          *testing.T
	host       *simhost.Host
	config     spec.Config
	controller *Controller
	guests     map[string]*guest
	// tamper, if set, spoils what the tuner is about to see.
	tamper    func(*Observation)
	originals map[string]sched.Settings
	effects   map[string]sched.Effect
	// committed is the CPUs that the last order came to.
	committed           float64
	last                explain.Report
	intervals, requeues int
}

// guest is a simulated service and its record.
type guest struct {
	*simhost.Guest
	// arrived and late count requests by the interval in which they arrived.
	arrived, late map[int]float64
	bandwidths    []float64
	writes        int
	reason        string
}

func newRig(t *testing.T, cpus int) *rig {
	t.Parallel()
	return rigOn(t, cpus)
}

func rigOn(t *testing.T, cpus int) *rig {
	return &rig{
		t: t, host: simhost.New(cpus), config: spec.Config{Interval: interval},
		guests: map[string]*guest{}, originals: map[string]sched.Settings{},
	}
}

// standard is p99=20ms with a period of 10 ms, and no loans.
func standard(name string) spec.Service {
	return spec.Service{
		Name: name, Domain: name, Objectives: []dsqueue.Objective{{Percentile: 99, Latency: 20 * ms}}, Period: 10 * ms,
		Queueing: spec.SingleThread, MinBandwidth: spec.DefaultMinBandwidth, MaxBandwidth: 1,
	}
}

func (r *rig) poisson(phases ...simhost.Phase) func() (simhost.Request, bool) {
	return simhost.Poisson(rand.New(rand.NewPCG(7, uint64(len(r.guests)))), phases...)
}

// serve starts a guest with one VCPU, which exports counters only.
func (r *rig) serve(service spec.Service, phases ...simhost.Phase) *guest {
	return r.start(service, simhost.Spec{Next: r.poisson(phases...)})
}

func (r *rig) start(service spec.Service, workload simhost.Spec) *guest {
	g := &guest{arrived: map[int]float64{}, late: map[int]float64{}}
	next := workload.Next
	// A request is late until it has been answered in time.
	workload.Name, workload.Next = service.Domain, func() (simhost.Request, bool) {
		request, more := next()
		if more && !request.Chore {
			g.arrived[int(request.At/interval)]++
			g.late[int(request.At/interval)]++
		}
		return request, more
	}
	workload.Done = func(arrival, latency time.Duration) {
		if latency <= service.Objectives[0].Latency {
			g.late[int(arrival/interval)]--
		}
	}
	g.Guest = r.host.Start(workload)
	r.guests[service.Name] = g
	r.config.Services = append(r.config.Services, service)
	return g
}

// hog starts a guest that is listed as background and never rests.
func (r *rig) hog(vcpus int) *simhost.Guest {
	hog := r.host.Start(simhost.Spec{Name: "hog", VCPUs: vcpus})
	hog.Spinning = true
	r.config.Background = append(r.config.Background, "hog")
	return hog
}

func (r *rig) run(intervals int) {
	r.t.Helper()
	if r.controller == nil {
		r.controller = New(r.config)
		r.step()
	}
	for range intervals {
		r.intervals++
		for end := time.Duration(r.intervals) * interval; r.host.Now() < end; {
			r.host.RunUntil(min(end, r.host.Now()+GlanceEvery))
			r.glance()
		}
		r.step()
	}
}

func (r *rig) step() {
	r.t.Helper()
	snapshot, err := r.host.Snapshot(r.t.Context())
	if err != nil {
		r.t.Fatal(err)
	}
	observed := Observation{Now: r.host.Now(), Host: snapshot, Readings: map[string]estimate.Reading{}, Originals: r.originals}
	for name, g := range r.guests {
		sample, err := g.Read(r.t.Context())
		observed.Readings[name] = estimate.Reading{Sample: sample, Span: interval, Err: err}
	}
	if r.tamper != nil {
		r.tamper(&observed)
	}
	decision := r.controller.Step(observed)
	r.carryOutAll(decision.Orders)
	r.last = decision.Explain(r.effects)
	for _, g := range r.guests {
		g.bandwidths = append(g.bandwidths, g.bandwidth())
	}
}

// glance does nothing unless the host's CPU times are exact.
func (r *rig) glance() {
	r.t.Helper()
	if times, err := r.host.CPUTimes(r.t.Context()); err == nil {
		r.carryOutAll(r.controller.Glance(Glance{Now: r.host.Now(), CPUTimes: times, Effects: r.effects}))
	}
}

func (r *rig) carryOutAll(orders []sched.Order) {
	r.t.Helper()
	r.effects = map[string]sched.Effect{}
	for _, order := range orders {
		committed := 0.0
		for _, other := range order.Others {
			committed += other.Bandwidth
		}
		for _, target := range order.Targets {
			r.carryOut(target)
			r.effects[target.Domain.UUID] = sched.Effect{Settings: target.Settings}
			committed += target.Settings.Bandwidth()
		}
		r.committed = committed
	}
}

func (r *rig) carryOut(target sched.Target) {
	r.t.Helper()
	for _, vcpu := range target.Requeue {
		r.requeues++
		if err := r.host.Requeue(r.t.Context(), target.Domain, vcpu); err != nil {
			r.t.Fatal(err)
		}
	}
	if target.Settings.Equal(target.Domain.Settings) {
		return
	}
	if _, known := r.originals[target.Domain.UUID]; !known {
		r.originals[target.Domain.UUID] = target.Domain.Settings
	}
	if err := r.host.Apply(r.t.Context(), target.Domain, target.Settings); err != nil {
		r.t.Fatal(err)
	}
	if g := r.guests[target.Service]; g != nil {
		g.writes, g.reason = g.writes+1, target.Reason
	}
}

func (g *guest) bandwidth() float64 { return g.Settings().Bandwidth() }

// inTime is the share of the requests that arrived from one interval up to another and met the target.
func (g *guest) inTime(from, to int) float64 {
	var arrived, late float64
	for i := from; i < to; i++ {
		arrived, late = arrived+g.arrived[i], late+g.late[i]
	}
	return 1 - late/arrived
}

func (r *rig) report(name string) explain.Service {
	for _, report := range r.last.Services {
		if report.Service.Name == name {
			return report
		}
	}
	r.t.Fatalf("no report on %s", name)
	return explain.Service{}
}

// wantHeld checks p99 from the given interval up to the last whole one.
func (r *rig) wantHeld(name string, from int) {
	r.t.Helper()
	g := r.guests[name]
	share := g.inTime(from, r.intervals-1)
	r.t.Logf("%s: %.4f in time from interval %d; bandwidth now %.3f", name, share, from, g.bandwidth())
	if !(share >= 0.99) {
		r.t.Errorf("%s: %.4f in time from interval %d, want 0.99; bandwidths %.2f", name, share, from, g.bandwidths)
	}
}

func (r *rig) wantState(name string, want explain.State) {
	r.t.Helper()
	if report := r.report(name); report.State != want {
		r.t.Errorf("%s is %s (%s), want %s", name, report.State, report.Detail, want)
	}
}

// wantNearLeast checks that a guest has little more than the model's least for its true load.
func (r *rig) wantNearLeast(name string, rate float64, service time.Duration) {
	r.t.Helper()
	wanted := r.report(name).Service
	least, err := dsqueue.Plan(dsqueue.Workload{Rate: rate, Service: dsqueue.Fixed(service)}, dsqueue.Goal{Objectives: wanted.Objectives, Period: wanted.Period})
	if err != nil {
		r.t.Fatal(err)
	}
	if g := r.guests[name]; g.bandwidth() > 1.15*least.Bandwidth() {
		r.t.Errorf("%s has %.3f CPUs, but %.3f would do; bandwidths %.2f", name, g.bandwidth(), least.Bandwidth(), g.bandwidths)
	}
}
