package replay

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
	"github.com/rtdstune/rtdstune/xenctl"
)

// Result is how one policy did.
type Result struct {
	Policy Policy
	// Setting says how the policy was set up.
	Setting string
	// WithinTarget is the share of all requests that met the headline objective's latency.
	WithinTarget float64
	Met          bool
	// MeanNeed is the part of MeanBandwidth that was guaranteed, and not lent.
	MeanBandwidth, MeanNeed float64
	// MeanUse is the share of the CPU that the service used. Other work can have all the rest.
	MeanUse  float64
	Writes   int
	Timeline []Moment
}

// Moment is one stretch of a replay.
type Moment struct {
	Start                      time.Duration
	Rate, Bandwidth, Need, Use float64
	// Latency is at the headline objective's percentile, or zero if nothing completed.
	Latency time.Duration
}

// controller sets a guest's budget as time goes by.
type controller interface {
	// act is called at time zero and then whenever it asks to be. It returns the time until then.
	act(ctx context.Context, p *playback) time.Duration
}

// stage is a scenario ready to be played.
type stage struct {
	Scenario
	total int
	// moments is the number of stretches in a timeline.
	moments int
}

// playback is one policy's run.
type playback struct {
	stage
	host  *simhost.Host
	guest *simhost.Guest

	// need is zero unless the policy tells it from the bandwidth.
	bandwidth, need float64
	writes          int
	completed       int
	// late is by objective.
	late []int

	// The open stretch of the timeline.
	latencies        []time.Duration
	arrived          int
	reserved, needed float64
	usedBefore       time.Duration
}

// play runs a controller through the trace. A trial keeps no timeline, and ends as soon as an
// objective is lost.
func (s stage) play(ctx context.Context, control controller, trial bool) Result {
	p := &playback{stage: s, host: simhost.New(1), late: make([]int, len(s.Objectives))}
	p.host.Exact = !s.NoReflex
	next := s.requests()
	p.guest = p.host.Start(simhost.Spec{
		Name: guestName, BatchedReplies: s.Replies.Batched, ExportsLatency: !s.NoHistogram && !trial,
		Next: func() (simhost.Request, bool) { p.arrived++; return next() },
		Done: func(_, latency time.Duration) { p.record(latency+s.Replies.Delay, !trial) },
	})
	p.arrived = 0
	p.setBandwidth(1)

	var result Result
	var due time.Duration
	duration := s.Duration()
	for moment := 1; moment <= s.moments && ctx.Err() == nil && (!trial || !p.lost()); moment++ {
		start, end := p.host.Now(), time.Duration(float64(duration)*float64(moment)/float64(s.moments))
		for now := start; now < end; now = p.host.Now() {
			if now >= due {
				due = now + control.act(ctx, p)
			}
			p.host.RunUntil(min(due, end))
			p.reserved += p.bandwidth * (p.host.Now() - now).Seconds()
			p.needed += min(p.bandwidth, cmp.Or(p.need, p.bandwidth)) * (p.host.Now() - now).Seconds()
		}
		result.MeanBandwidth += p.reserved / duration.Seconds()
		result.MeanNeed += p.needed / duration.Seconds()
		result.Timeline = append(result.Timeline, p.closeMoment(start, end))
	}
	result.MeanUse = float64(p.guest.Usage().CPUTime) / float64(duration)
	// The last requests get their chance. Any that are still waiting after that are late.
	var longest time.Duration
	for _, objective := range s.Objectives {
		longest = max(longest, objective.Latency)
	}
	p.host.RunUntil(p.host.Now() + min(longest, maxDuration))
	for i := range p.late {
		p.late[i] += s.total - p.completed
	}
	result.WithinTarget = 1 - float64(p.late[slices.Index(s.Objectives, s.Headline())])/float64(max(1, s.total))
	result.Met, result.Writes = !p.lost(), p.writes
	return result
}

func (p *playback) record(latency time.Duration, keep bool) {
	p.completed++
	for i, objective := range p.Objectives {
		if latency > objective.Latency {
			p.late[i]++
		}
	}
	if keep {
		p.latencies = append(p.latencies, latency)
	}
}

func (p *playback) lost() bool {
	for i, objective := range p.Objectives {
		if 100*float64(p.total-p.late[i]) < objective.Percentile*float64(p.total) {
			return true
		}
	}
	return false
}

func (p *playback) closeMoment(start, end time.Duration) Moment {
	seconds := (end - start).Seconds()
	used := p.guest.Usage().CPUTime
	moment := Moment{
		Start: start, Rate: float64(p.arrived) / seconds,
		Bandwidth: p.reserved / seconds, Need: p.needed / seconds, Use: (used - p.usedBefore).Seconds() / seconds,
	}
	if len(p.latencies) > 0 {
		slices.Sort(p.latencies)
		moment.Latency = p.latencies[int(p.Headline().Percentile/100*float64(len(p.latencies)))]
	}
	p.latencies, p.arrived, p.reserved, p.needed, p.usedBefore = p.latencies[:0], 0, 0, 0, used
	return moment
}

// setBandwidth sets the budget, kept between the tuner's own floor and a whole CPU.
func (p *playback) setBandwidth(bandwidth float64) {
	const leastBudget = 10 * time.Microsecond
	budget := time.Duration(min(1, max(spec.DefaultMinBandwidth, bandwidth)) * float64(p.Period))
	budget = max(leastBudget, budget.Round(time.Microsecond))
	p.set(xenctl.Settings{VCPUs: []xenctl.VCPUSettings{{Budget: budget, Period: p.Period}}})
}

func (p *playback) set(settings xenctl.Settings) {
	if settings.Bandwidth() == p.bandwidth && settings.Equal(p.guest.Settings()) {
		return
	}
	if err := p.guest.Set(settings); err != nil {
		panic(err) // Validate has checked the period, and every budget is made to fit it.
	}
	if p.bandwidth = settings.Bandwidth(); p.host.Now() > 0 {
		p.writes++
	}
}

// leastBandwidth is the least that meets the objectives under steady Poisson load, or else a whole CPU.
func (s Scenario) leastBandwidth(rate float64) float64 {
	if rate == 0 {
		return 0
	}
	goal := dsqueue.Goal{Objectives: s.Objectives, Period: s.Period, Step: time.Microsecond, Replies: s.Replies}
	server, err := dsqueue.Plan(dsqueue.Workload{Rate: rate, Service: s.Service}, goal)
	if err != nil {
		return 1
	}
	return server.Bandwidth()
}
