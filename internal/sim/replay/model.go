package replay

import (
	"context"
	"math"
	"time"

	"github.com/rtdstune/rtdstune/internal/control"
	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
)

const guestName = "service"

// writeDelay is the time from a reading to the write that it leads to. The new budget then waits for the next refill.
const writeDelay = 5 * time.Millisecond

// model is the daemon's own controller, with default settings. It sees counters, CPU time and
// perhaps a histogram, and is told neither the rate nor the service time.
type model struct {
	controller           *control.Controller
	nextStep, nextGlance time.Duration
	// pending are the orders that are being written, and effects those that have been since the last glance.
	pending []sched.Order
	effects map[string]sched.Effect
}

func newModel(s Scenario) *model {
	service := spec.Service{
		Name: guestName, Domain: guestName, Objectives: s.Objectives, Period: s.Period, Lend: s.Lend,
		MinBandwidth: spec.DefaultMinBandwidth, MaxBandwidth: 1, BatchedReplies: s.Replies.Batched, NetworkDelay: s.Replies.Delay,
	}
	if !s.NoProfile {
		service.Shape = s.Service.WithMean(time.Second)
	}
	return &model{controller: control.New(spec.Config{Interval: s.Interval, Services: []spec.Service{service}})}
}

func (m *model) act(ctx context.Context, p *playback) time.Duration {
	now := p.host.Now()
	if m.pending != nil {
		target := m.pending[0].Targets[0]
		p.set(target.Settings)
		m.pending, m.effects = nil, map[string]sched.Effect{target.Domain.UUID: {Settings: target.Settings, At: now}}
		return min(m.nextStep, m.nextGlance) - now
	}
	if now >= m.nextGlance {
		m.nextGlance = math.MaxInt64
		if times, err := p.host.CPUTimes(ctx); err == nil {
			m.pending = m.controller.Glance(control.Glance{Now: now, CPUTimes: times, Effects: m.effects})
			m.effects, m.nextGlance = nil, now+control.GlanceEvery
		}
	}
	if now >= m.nextStep {
		m.pending, m.nextStep = m.step(ctx, p), now+p.Interval
	}
	wait := min(m.nextStep, m.nextGlance) - now
	if m.pending != nil {
		return min(wait, writeDelay)
	}
	return wait
}

func (m *model) step(ctx context.Context, p *playback) []sched.Order {
	snapshot, _ := p.host.Snapshot(ctx) // It fails only when ctx has ended, and so does the replay.
	sample, err := p.guest.Read(ctx)
	decision := m.controller.Step(control.Observation{
		Now: p.host.Now(), Host: snapshot,
		Readings: map[string]estimate.Reading{guestName: {Sample: sample, Span: p.Interval, Err: err}},
	})
	p.need = min(1, decision.Explain(nil).Services[0].Needed)
	return decision.Orders
}
