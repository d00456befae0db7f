package loadgen

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/units"
)

// The values that Options has unless it sets others.
const (
	DefaultTimeout     = 10 * time.Second
	DefaultConnections = 1000
)

const (
	maxTimeout     = time.Hour
	maxConnections = 60_000
	// shortestNap makes requests that are due almost together share one wake-up.
	shortestNap = 20 * time.Microsecond
	// interruptGrace is how long the requests under way get once a run is stopped.
	interruptGrace = time.Second
)

// Options tunes a run. The zero value is ready to use.
type Options struct {
	// Timeout counts from when a request is due.
	Timeout time.Duration
	// Connections is the most to open. Each carries one request at a time.
	Connections int
	// Seed picks commands and keys.
	Seed       uint64
	Objectives []dsqueue.Objective
	// OnSend is called as each request is issued, and must be quick.
	OnSend func()
	// OnDone is called as each request ends, one call at a time. The request's connection takes no
	// other until it returns.
	OnDone func(Sample)
}

// Validate reports options that Run would refuse.
func (o Options) Validate() error {
	if o.Timeout < 0 || o.Timeout > maxTimeout {
		return fmt.Errorf("the timeout must be above zero and at most 1h, not %s", units.Duration(o.Timeout))
	}
	if o.Connections < 0 || o.Connections > maxConnections {
		return fmt.Errorf("the number of connections must be 1 to %d, not %d", maxConnections, o.Connections)
	}
	return nil
}

// Run plays the schedule and waits for the last replies. If ctx ends first, it returns what it has.
// Requests that fail are counted in the result; an error means that none was sent.
func (c *Client) Run(ctx context.Context, schedule Schedule, options Options) (Result, error) {
	if err := options.Validate(); err != nil {
		return Result{}, err
	}
	options.Timeout = cmp.Or(options.Timeout, DefaultTimeout)
	options.Connections = cmp.Or(options.Connections, DefaultConnections)
	pool := newPool(c, options)
	if err := pool.warmUp(ctx); err != nil {
		pool.shutDown(Interrupted)
		return Result{}, c.explain("connect to", err)
	}
	played, finished := c.play(ctx, schedule, pool)
	cause := pool.drain(ctx)
	pool.shutDown(cause)

	result := pool.tally.total()
	result.Start, result.Played, result.Elapsed = pool.start, played, pool.now()
	result.Interrupted = !finished || cause == Interrupted
	result.Connections, result.HeldBack = pool.mostOpen, pool.heldBack
	return result, nil
}

// play issues each request when it is due. Nothing that the service does can hold it up.
func (c *Client) play(ctx context.Context, schedule Schedule, pool *pool) (played time.Duration, finished bool) {
	alarm := c.newAlarm(ctx)
	defer alarm.close()
	waitUntil := func(due time.Duration) (now time.Duration, ok bool) {
		for now = pool.now(); now < due && ctx.Err() == nil; now = pool.now() {
			alarm.sleep(max(due-now, shortestNap))
		}
		return now, ctx.Err() == nil
	}
	var number uint64
	for due := range schedule.Times() {
		now, ok := waitUntil(due)
		if !ok {
			return min(now, due), false
		}
		if onSend := pool.options.OnSend; onSend != nil {
			onSend()
		}
		pool.issue(request{number: number, due: due, issued: now})
		number++
	}
	now, ok := waitUntil(schedule.length)
	return min(now, schedule.length), ok
}
