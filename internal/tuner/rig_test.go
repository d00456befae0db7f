package tuner

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/simhost"
	"github.com/rtdstune/rtdstune/xenctl"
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

// rig is the tuner on a simulated host.
type rig struct {
	t      *testing.T
	host   *simhost.Host
	config Config
	tuner  *Tuner
	guests map[string]*guest
	// tamper, if set, spoils what the tuner is about to see.
	tamper    func(*Observation)
	originals map[string]xenctl.Settings
	last      Decision
	intervals int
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
	return &rig{
		t: t, host: simhost.New(cpus), config: Config{Interval: interval},
		guests: map[string]*guest{}, originals: map[string]xenctl.Settings{},
	}
}

// standard is p99=20ms with a period of 10 ms.
func standard(name string) Service {
	return Service{
		Name: name, Domain: name, Objectives: []dsqueue.Objective{{Percentile: 99, Latency: 20 * ms}}, Period: 10 * ms,
		Queueing: SingleThread, MinBandwidth: DefaultMinBandwidth, MaxBandwidth: 1,
	}
}

func (r *rig) poisson(phases ...simhost.Phase) func() (simhost.Request, bool) {
	return simhost.Poisson(rand.New(rand.NewPCG(7, uint64(len(r.guests)))), phases...)
}

// serve starts a guest with one VCPU, which exports counters only.
func (r *rig) serve(service Service, phases ...simhost.Phase) *guest {
	return r.start(service, simhost.Spec{Next: r.poisson(phases...)})
}

func (r *rig) start(service Service, spec simhost.Spec) *guest {
	g := &guest{arrived: map[int]float64{}, late: map[int]float64{}}
	next := spec.Next
	// A request is late until it has been answered in time.
	spec.Name, spec.Next = service.Domain, func() (simhost.Request, bool) {
		request, more := next()
		if more && !request.Chore {
			g.arrived[int(request.At/interval)]++
			g.late[int(request.At/interval)]++
		}
		return request, more
	}
	spec.Done = func(arrival, latency time.Duration) {
		if latency <= service.Objectives[0].Latency {
			g.late[int(arrival/interval)]--
		}
	}
	g.Guest = r.host.Start(spec)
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
	if r.tuner == nil {
		r.tuner = New(r.config)
		r.step()
	}
	for range intervals {
		r.intervals++
		r.host.RunUntil(time.Duration(r.intervals) * interval)
		r.step()
	}
}

func (r *rig) step() {
	r.t.Helper()
	snapshot, err := r.host.Snapshot(r.t.Context())
	if err != nil {
		r.t.Fatal(err)
	}
	observed := Observation{Now: r.host.Now(), Host: snapshot, Readings: map[string]Reading{}, Originals: r.originals}
	for name, g := range r.guests {
		sample, err := g.Read(r.t.Context())
		observed.Readings[name] = Reading{Sample: sample, Span: interval, Err: err}
	}
	if r.tamper != nil {
		r.tamper(&observed)
	}
	r.last = r.tuner.Step(observed)
	r.last.Apply(func(write Write) error {
		if _, known := r.originals[write.Domain.UUID]; !known {
			r.originals[write.Domain.UUID] = write.Domain.Settings
		}
		if err := r.host.Apply(r.t.Context(), write.Domain, write.Settings); err != nil {
			r.t.Fatal(err)
		}
		if g := r.guests[write.Service]; g != nil {
			g.writes, g.reason = g.writes+1, write.Reason
		}
		return nil
	})
	for _, g := range r.guests {
		g.bandwidths = append(g.bandwidths, g.bandwidth())
	}
}

func (g *guest) bandwidth() float64 { return Bandwidth(g.Settings()) }

// inTime is the share of the requests that arrived from one interval up to another and met the target.
func (g *guest) inTime(from, to int) float64 {
	var arrived, late float64
	for i := from; i < to; i++ {
		arrived, late = arrived+g.arrived[i], late+g.late[i]
	}
	return 1 - late/arrived
}

func (r *rig) report(name string) ServiceReport {
	for _, report := range r.last.Services {
		if report.Service.Name == name {
			return report
		}
	}
	r.t.Fatalf("no report on %s", name)
	return ServiceReport{}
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

func (r *rig) wantState(name string, want State) {
	r.t.Helper()
	if report := r.report(name); report.State != want {
		r.t.Errorf("%s is %s (%s), want %s", name, report.State, report.Detail, want)
	}
}

// wantNearLeast checks that a guest has little more than the model's least for its true load.
func (r *rig) wantNearLeast(name string, rate float64, service time.Duration) {
	r.t.Helper()
	spec := r.report(name).Service
	least, err := dsqueue.Plan(dsqueue.Workload{Rate: rate, Service: dsqueue.Fixed(service)}, dsqueue.Goal{Objectives: spec.Objectives, Period: spec.Period})
	if err != nil {
		r.t.Fatal(err)
	}
	if g := r.guests[name]; g.bandwidth() > 1.15*least.Bandwidth() {
		r.t.Errorf("%s has %.3f CPUs, but %.3f would do; bandwidths %.2f", name, g.bandwidth(), least.Bandwidth(), g.bandwidths)
	}
}
