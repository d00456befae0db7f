package replay

import (
	"context"
	"time"

	"github.com/rtdstune/rtdstune/internal/sim/simhost"
)

// clairvoyant knows every request before it comes, and sets each period's budget to work that will
// be done in that period. So it reserves only what is used, and the floor that every policy keeps.
//
// What is left to gain is to put work off to periods in which the floor would go unused.
type clairvoyant struct {
	// limit is the most bandwidth that it sets, and patience how long it lets a request take when
	// it could be quicker.
	limit    float64
	patience time.Duration
	duration time.Duration // of the trace

	requests func() (simhost.Request, bool)
	next     simhost.Request
	more     bool
	arrived  time.Duration // the work of the requests before next
	overdue  time.Duration // the part of it whose patience has run out
	// pressing has the other requests that can decide a budget, with the least time to spare first.
	pressing []commitment
}

// commitment is the work, counted from the start of the trace, that is to be done by a time.
type commitment struct{ work, by time.Duration }

func (s stage) newClairvoyant(limit float64, patience time.Duration) controller {
	c := &clairvoyant{limit: limit, patience: patience, duration: s.Duration(), requests: s.requests()}
	c.next, c.more = c.requests()
	return c
}

func (c *clairvoyant) act(_ context.Context, p *playback) time.Duration {
	// It acts just before a period starts, since a budget takes effect at the next refill.
	now := p.host.Now()
	if now+1 >= c.duration {
		p.setBandwidth(1) // for the requests that are still waiting when the account closes
		return maxDuration
	}
	start := (now + 1).Truncate(p.Period)
	done, end := p.guest.Usage().CPUTime, start+p.Period
	doable := c.admit(start, end, done)
	budget := min(doable, c.due(end)-done)
	p.setBandwidth(min(c.limit, float64((budget+time.Microsecond-1).Truncate(time.Microsecond))/float64(p.Period)))
	if c.arrived == done {
		if end = c.duration; c.more {
			end = c.next.At.Truncate(p.Period)
		}
	}
	return min(end, c.duration) - 1 - now
}

// admit takes the requests of one period, and returns the work that a whole CPU would do in it.
func (c *clairvoyant) admit(start, end, done time.Duration) time.Duration {
	finish := start + c.arrived - done
	for ; c.more && c.next.At < end; c.next, c.more = c.requests() {
		finish, c.arrived = max(finish, c.next.At)+c.next.Work, c.arrived+c.next.Work
		latest := commitment{c.arrived, c.next.At + c.patience}
		for n := len(c.pressing); n > 0 && c.pressing[n-1].spare() >= latest.spare(); n-- {
			c.pressing = c.pressing[:n-1]
		}
		c.pressing = append(c.pressing, latest)
	}
	return c.arrived - done - max(0, finish-end)
}

func (c commitment) spare() time.Duration { return c.by - c.work }

// due returns the work that must be done by the end of a period for a whole CPU to keep every
// commitment after it.
func (c *clairvoyant) due(end time.Duration) time.Duration {
	for ; len(c.pressing) > 0 && c.pressing[0].by <= end; c.pressing = c.pressing[1:] {
		c.overdue = c.pressing[0].work
	}
	if len(c.pressing) == 0 {
		return c.overdue
	}
	return max(c.overdue, end-c.pressing[0].spare())
}

// bestClairvoyant spends the room that the objectives leave in each of two ways, and keeps the
// better: on making every request wait, or on letting bursts be late.
func (s stage) bestClairvoyant(ctx context.Context) entry {
	const patiences = 16
	target := maxDuration
	for _, objective := range s.Objectives {
		target = min(target, objective.Latency-s.Replies.Delay)
	}
	patient := func(n int) controller { return s.newClairvoyant(1, max(0, target)/patiences*time.Duration(n)) }
	patience, limit := s.lastToMeet(ctx, 0, patiences+1, patient), s.leastFixed(ctx)
	best := s.bestOf(ctx, []entry{
		{start: func() controller { return patient(patience) }},
		{start: func() controller { return s.newClairvoyant(limit, 0) }},
	})
	return entry{"knows every request", best.start}
}
