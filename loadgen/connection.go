package loadgen

import (
	"math/rand/v2"
	"time"
)

// surelyFits is a size of request that an idle socket takes without blocking.
const surelyFits = 8 << 10

// connection carries one request at a time. Whoever hands it a request also writes it, and its own
// goroutine only reads. So sending needs no switch of goroutines, and the close of an idle
// connection is seen before a request is lost on it.
//
// Errors in writing and in setting deadlines are ignored: the reader meets them too.
type connection struct {
	pool *pool
	link *link

	// The pool's mutex guards these, and must be held for take and rest.
	busy   bool
	sample Sample
	source *rand.PCG
	rng    *rand.Rand
}

func newConnection(pool *pool, link *link) *connection {
	source := rand.NewPCG(0, 0)
	return &connection{pool: pool, link: link, source: source, rng: rand.New(source)}
}

// take makes the request the connection's own, and returns the bytes to write.
func (c *connection) take(r request, now time.Duration) []byte {
	// Seeding by number makes a request the same on whichever connection it goes.
	const spread = 0x9e3779b97f4a7c15
	c.source.Seed(c.pool.options.Seed, r.number*spread)
	data, name := c.pool.client.protocol.request(c.rng)
	c.busy, c.sample = true, Sample{Due: r.due, Issued: r.issued, Written: now, Name: name}
	_ = c.link.SetDeadline(c.pool.start.Add(r.due + c.pool.options.Timeout))
	return data
}

func (c *connection) rest() {
	c.busy = false
	_ = c.link.SetDeadline(time.Time{})
}

func (c *connection) write(data []byte) {
	if len(data) > surelyFits {
		c.pool.goroutines.Go(func() { _, _ = c.link.Write(data) })
		return
	}
	_, _ = c.link.Write(data)
}

func (c *connection) readReplies() {
	defer c.pool.retire(c)
	for {
		_, err := c.link.reader.Peek(1)
		sample, busy := c.pool.claim(c)
		if !busy {
			return
		}
		reusable := false
		if err == nil {
			reusable, err = c.pool.client.protocol.readReply(c.link)
		}
		c.pool.finish(sample, err)
		// Bytes beyond the reply would pass for an instant answer to the next request.
		if !reusable || c.link.reader.Buffered() > 0 {
			return
		}
		c.pool.release(c)
	}
}
