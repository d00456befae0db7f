package loadgen

import (
	"math/rand/v2"
	"time"
)

// carrier takes one request at a time: it is a connection, or under HTTP/2 a stream's worth of one.
type carrier interface {
	// send does not block. It ignores errors, since await meets them too.
	send(data []byte)
	// await returns once there is something to read, or will be.
	await() error
	// readReply consumes one reply, and reports whether the carrier can take another request.
	readReply() (reusable bool, err error)
	// expire makes the request under way fail as timed out.
	expire()
	Close() error
}

// connection carries one request at a time. Whoever hands it a request also writes it, and its own
// goroutine only reads. So sending needs no switch of goroutines, and the close of an idle
// connection is seen before a request is lost on it.
type connection struct {
	pool    *pool
	carrier carrier

	// The pool's mutex guards these, and must be held for take.
	busy, expired bool
	sample        Sample
	source        *rand.PCG
	rng           *rand.Rand
	// watchdog is left running from request to request. Setting a deadline for each would wake
	// another thread, which at modest rates costs as much as the request itself.
	watchdog *time.Timer
}

func newConnection(pool *pool, carrier carrier) *connection {
	source := rand.NewPCG(0, 0)
	return &connection{pool: pool, carrier: carrier, source: source, rng: rand.New(source)}
}

// take makes the request the connection's own, and returns the bytes to send.
func (c *connection) take(r request, now time.Duration) []byte {
	// Seeding by number makes a request the same on whichever connection it goes.
	const spread = 0x9e3779b97f4a7c15
	c.source.Seed(c.pool.options.Seed, r.number*spread)
	data, name := c.pool.client.protocol.request(c.rng)
	c.busy, c.sample = true, Sample{Due: r.due, Issued: r.issued, Written: now, Name: name}
	if c.watchdog == nil {
		c.watchdog = time.AfterFunc(r.due+c.pool.options.Timeout-now, c.checkDeadline)
	}
	return data
}

// checkDeadline is never late, because requests are taken in the order in which they are due.
func (c *connection) checkDeadline() {
	c.pool.mu.Lock()
	defer c.pool.mu.Unlock()
	switch left := c.sample.Due + c.pool.options.Timeout - c.pool.now(); {
	case !c.busy:
		c.watchdog = nil
	case left > 0:
		c.watchdog.Reset(left)
	default:
		c.expired = true
		c.carrier.expire()
	}
}

func (c *connection) readReplies() {
	defer c.pool.retire(c)
	for {
		err := c.carrier.await()
		sample, busy := c.pool.claim(c)
		if !busy {
			return
		}
		reusable := false
		if err == nil {
			reusable, err = c.carrier.readReply()
		}
		c.pool.finish(sample, err)
		if !reusable || !c.pool.release(c) {
			return
		}
	}
}
