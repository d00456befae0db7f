package loadgen

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/units"
)

// maxWaiting bounds the memory held by requests that have no connection yet.
const maxWaiting = 200_000

type request struct {
	number      uint64
	due, issued time.Duration
}

// pool carries requests over as many connections as they need, up to a limit. Beyond it they wait
// in order.
type pool struct {
	client  *Client
	options Options
	tally   *tally
	session *session // under HTTP/2
	start   time.Time
	// life ends when the pool shuts down, and with it every dial.
	life    context.Context
	endLife context.CancelFunc

	outstanding sync.WaitGroup // requests that have not ended
	goroutines  sync.WaitGroup

	mu       sync.Mutex
	open     map[*connection]struct{}
	idle     []*connection // a stack, so that few connections stay in use
	dialing  int
	waiting  []request
	stopped  Cause
	mostOpen int
	heldBack int64
}

func newPool(client *Client, options Options) *pool {
	p := &pool{client: client, options: options, tally: newTally(options), open: map[*connection]struct{}{}}
	p.life, p.endLife = context.WithCancel(context.Background())
	return p
}

func (p *pool) now() time.Duration { return time.Since(p.start) }

// warmUp opens the first connections and starts the clock.
func (p *pool) warmUp(ctx context.Context) error {
	if p.client.http2 != nil {
		var err error
		if p.session, err = p.client.newSession(ctx, p.client.http2, p.options.Timeout); err != nil {
			return err
		}
	}
	var links []carrier
	for range min(p.client.warm, p.options.Connections) {
		link, err := p.newCarrier(ctx)
		if err != nil && len(links) == 0 {
			return err
		}
		if err != nil {
			break
		}
		links = append(links, link)
	}
	p.start = time.Now()
	for _, link := range links {
		p.mu.Lock()
		conn := p.admit(link)
		p.idle = append(p.idle, conn)
		p.mu.Unlock()
		p.goroutines.Go(conn.readReplies)
	}
	return nil
}

func (p *pool) newCarrier(ctx context.Context) (carrier, error) {
	if p.session != nil {
		return p.session.newStream(), nil
	}
	return p.client.dial(ctx, p.options.Timeout)
}

// admit needs mu.
func (p *pool) admit(link carrier) *connection {
	conn := newConnection(p, link)
	p.open[conn] = struct{}{}
	p.mostOpen = max(p.mostOpen, len(p.open))
	return conn
}

func (p *pool) issue(r request) {
	p.outstanding.Add(1)
	p.mu.Lock()
	if last := len(p.idle) - 1; last >= 0 && !p.expired(r, r.issued) {
		conn := p.idle[last]
		p.idle = p.idle[:last]
		data := conn.take(r, r.issued)
		p.mu.Unlock()
		conn.carrier.send(data)
		return
	}
	full := len(p.waiting) >= maxWaiting
	if !full {
		p.waiting = append(p.waiting, r)
	}
	expired := p.takeExpired(r.issued)
	if len(p.open)+p.dialing >= p.options.Connections {
		p.heldBack++
	}
	p.dialAsNeeded()
	p.mu.Unlock()
	p.abandon(expired, Timeout, nil)
	if full {
		p.abandon([]request{r}, Dropped, fmt.Errorf("%d requests were waiting for a connection already", maxWaiting))
	}
}

func (p *pool) expired(r request, now time.Duration) bool { return now-r.due >= p.options.Timeout }

// takeExpired needs mu.
func (p *pool) takeExpired(now time.Duration) []request {
	count := 0
	for count < len(p.waiting) && p.expired(p.waiting[count], now) {
		count++
	}
	return p.takeWaiting(count)
}

// takeWaiting needs mu.
func (p *pool) takeWaiting(count int) []request {
	taken := p.waiting[:count:count]
	p.waiting = p.waiting[count:]
	return taken
}

// dialAsNeeded needs mu.
func (p *pool) dialAsNeeded() {
	for p.dialing < len(p.waiting) && len(p.open)+p.dialing < p.options.Connections {
		p.dialing++
		p.goroutines.Go(p.dial)
	}
}

// dial adds a connection. If that fails, so does the request that has waited longest.
func (p *pool) dial() {
	link, err := p.newCarrier(p.life)
	p.mu.Lock()
	p.dialing--
	if err != nil {
		failed := p.takeWaiting(min(1, len(p.waiting)))
		p.dialAsNeeded()
		p.mu.Unlock()
		cause := NoConnection
		if errors.Is(err, context.DeadlineExceeded) {
			cause, err = Timeout, nil
		}
		p.abandon(failed, cause, err)
		return
	}
	conn := p.admit(link)
	p.mu.Unlock()
	p.release(conn)
	conn.readReplies()
}

// release gives a free connection the next waiting request, or lets it idle. It reports false for
// one whose request timed out just as its reply came.
func (p *pool) release(conn *connection) bool {
	p.mu.Lock()
	if conn.expired {
		p.mu.Unlock()
		return false
	}
	now := p.now()
	expired := p.takeExpired(now)
	var data []byte
	if len(p.waiting) > 0 {
		data = conn.take(p.takeWaiting(1)[0], now)
	} else {
		conn.busy = false
		p.idle = append(p.idle, conn)
	}
	stopped := p.stopped != ""
	p.mu.Unlock()
	if data != nil {
		conn.carrier.send(data)
	}
	if stopped {
		conn.carrier.Close()
	}
	p.abandon(expired, Timeout, nil)
	return true
}

// claim returns the request that bytes or an error on the connection belong to. If there is none,
// the server has closed an idle connection or spoken out of turn, and it must get no more.
func (p *pool) claim(conn *connection) (sample Sample, busy bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !conn.busy {
		p.idle = slices.DeleteFunc(p.idle, func(other *connection) bool { return other == conn })
	}
	return conn.sample, conn.busy
}

func (p *pool) retire(conn *connection) {
	conn.carrier.Close()
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.open, conn)
	if conn.busy = false; conn.watchdog != nil {
		conn.watchdog.Stop()
	}
	p.dialAsNeeded()
}

// finish ends a request that was written.
func (p *pool) finish(sample Sample, err error) {
	if place, redirected := errors.AsType[redirection](err); redirected {
		p.tally.recordRedirect(func() string { return p.client.secrets.clean(string(place)) })
		err = nil
	}
	sample.Done, sample.Cause = p.now(), causeOf(err)
	if sample.Cause == ConnectionLost && p.life.Err() != nil {
		sample.Cause = p.stopped // we closed it
	}
	if sample.Cause == "" && sample.Latency() > p.options.Timeout {
		sample.Cause = Timeout
	}
	p.record(sample, err)
}

// abandon ends requests that were never written.
func (p *pool) abandon(requests []request, cause Cause, err error) {
	for _, r := range requests {
		now := p.now()
		p.record(Sample{Due: r.due, Issued: r.issued, Written: now, Done: now, Cause: cause}, err)
	}
}

func (p *pool) record(sample Sample, err error) {
	p.tally.record(sample, func() string {
		switch sample.Cause {
		case Timeout:
			return "no reply within " + units.Duration(p.options.Timeout)
		case Interrupted:
			return "the run was stopped before the reply came"
		default:
			return p.client.secrets.clean(describe(err))
		}
	})
	p.outstanding.Done()
}

// drain waits for the requests under way, and returns the cause to give any that are left.
func (p *pool) drain(ctx context.Context) Cause {
	drained := make(chan struct{})
	p.goroutines.Go(func() {
		p.outstanding.Wait()
		close(drained)
	})
	deadline := time.After(p.options.Timeout)
	select {
	case <-drained:
	case <-deadline:
	case <-ctx.Done():
		select {
		case <-drained:
		case <-deadline:
		case <-time.After(interruptGrace):
			return Interrupted
		}
	}
	return Timeout
}

// shutDown fails every request that is left, and returns once the pool's goroutines have ended.
func (p *pool) shutDown(cause Cause) {
	p.mu.Lock()
	p.stopped = cause
	p.endLife()
	left := p.takeWaiting(len(p.waiting))
	for conn := range p.open {
		// Closing a TLS connection writes to it, which a stalled server can hold up.
		p.goroutines.Go(func() { conn.carrier.Close() })
	}
	p.mu.Unlock()
	p.abandon(left, cause, nil)
	if p.session != nil {
		p.session.close()
	}
	p.goroutines.Wait()
}
