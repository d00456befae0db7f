package replay

import (
	"context"
	"time"

	"github.com/rtdstune/rtdstune/internal/tuner"
)

const guestName = "service"

// model is the daemon's own tuner, with default settings. It sees counters, rounded CPU time and
// perhaps a histogram, and is told neither the rate nor the service time.
type model struct{ tuner *tuner.Tuner }

func newModel(s Scenario) model {
	service := tuner.Service{
		Name: guestName, Domain: guestName, Objectives: s.Objectives, Period: s.Period,
		MinBandwidth: tuner.DefaultMinBandwidth, MaxBandwidth: 1, BatchedReplies: s.Replies.Batched, NetworkDelay: s.Replies.Delay,
	}
	if !s.NoProfile {
		service.Shape = s.Service.WithMean(time.Second)
	}
	return model{tuner.New(tuner.Config{Interval: s.Interval, Services: []tuner.Service{service}})}
}

func (m model) act(ctx context.Context, p *playback) time.Duration {
	snapshot, _ := p.host.Snapshot(ctx) // It fails only when ctx has ended, and so does the replay.
	sample, err := p.guest.Read(ctx)
	decision := m.tuner.Step(tuner.Observation{
		Now: p.host.Now(), Host: snapshot,
		Readings: map[string]tuner.Reading{guestName: {Sample: sample, Span: p.Interval, Err: err}},
	})
	decision.Apply(func(write tuner.Write) error {
		p.set(write.Settings)
		return nil
	})
	return p.Interval
}
