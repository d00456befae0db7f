package synthetic

import (
	"errors"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/load/loadmetrics"
)

const (
	maxQueue        = 10_000
	maxRequestBytes = 1 << 20
)

// client is an open connection. It has at most one request in the queue or in service.
type client struct {
	fd      int
	unread  []byte
	arrival time.Time // of the last of unread
	busy    bool
	// hungUp is set once nothing more will be read.
	hungUp bool
}

type job struct {
	client  *client
	request request
	arrival time.Time
	cost    time.Duration
}

// intake turns connections into a queue of jobs, and answers what needs no work.
type intake struct {
	epoll, listener int
	service         dsqueue.Dist
	metrics         *loadmetrics.Metrics

	mu      sync.Mutex
	rng     *rand.Rand
	clients map[int]*client
	queue   []job
	// outOfFiles means that connections wait to be accepted until another one closes.
	outOfFiles bool
	parser     parser
	events     [128]unix.EpollEvent
	in         [16 << 10]byte
	out        []byte
}

// poll handles whatever is ready, without waiting.
func (in *intake) poll() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.handleReady()
}

// handleReady reports whether anything was.
func (in *intake) handleReady() bool {
	ready := pollReady(in.epoll, in.events[:])
	for _, event := range ready {
		if c := in.clients[int(event.Fd)]; c != nil {
			in.read(c)
		} else if int(event.Fd) == in.listener {
			in.acceptAll()
		}
	}
	return len(ready) > 0
}

// take returns the oldest job. With look set, it first reads until there is one or nothing is ready.
func (in *intake) take(look bool) (job, bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for len(in.queue) == 0 {
		if !look || !in.handleReady() {
			return job{}, false
		}
	}
	next := in.queue[0]
	in.queue[0] = job{}
	in.queue = in.queue[1:]
	return next, true
}

func (in *intake) acceptAll() {
	for {
		fd, errno := accept(in.listener)
		if errno == unix.ECONNABORTED {
			continue
		}
		if in.outOfFiles = errno != 0 && errno != unix.EAGAIN; errno != 0 {
			return
		}
		if watch(in.epoll, fd, unix.EPOLLIN) != nil {
			closeSocket(fd)
			continue
		}
		in.clients[fd] = &client{fd: fd}
	}
}

func (in *intake) read(c *client) {
	count, arrival, errno := receive(c.fd, in.in[:])
	if errno == unix.EAGAIN || errno == unix.EINTR {
		return
	}
	if count > 0 {
		c.unread, c.arrival = append(c.unread, in.in[:count]...), arrival
	}
	if count == 0 || len(c.unread) > maxRequestBytes {
		c.hungUp = true
		_ = unix.EpollCtl(in.epoll, unix.EPOLL_CTL_DEL, c.fd, nil) // closing removes it in any case
	}
	in.advance(c)
}

// advance goes through the client's requests until one needs a worker.
func (in *intake) advance(c *client) {
	for !c.busy && len(c.unread) > 0 {
		r, size, err := in.parser.parse(c.unread)
		if errors.Is(err, errPartial) {
			if len(c.unread) > maxRequestBytes {
				in.reply(c, request{closeAfter: true}, http.StatusRequestEntityTooLarge, "a request may have 1 MiB\n")
			}
			break
		}
		if err != nil {
			in.reply(c, request{closeAfter: true}, http.StatusBadRequest, "not an HTTP/1.1 request\n")
			break
		}
		c.unread = c.unread[:copy(c.unread, c.unread[size:])]
		in.route(c, r)
	}
	if c.hungUp && !c.busy {
		delete(in.clients, c.fd)
		closeSocket(c.fd)
		if in.outOfFiles {
			in.acceptAll()
		}
	}
}

func (in *intake) route(c *client, r request) {
	if r.forMetrics {
		var text strings.Builder
		status := http.StatusOK
		if in.metrics.WriteText(&text) != nil {
			status = http.StatusInternalServerError
		}
		in.reply(c, r, status, text.String())
		return
	}
	in.metrics.Start()
	if len(in.queue) >= maxQueue {
		in.metrics.Fail()
		in.reply(c, r, http.StatusServiceUnavailable, "the queue is full\n")
		return
	}
	c.busy = true
	in.queue = append(in.queue, job{c, r, c.arrival, in.service.Rand(in.rng)})
}

// reply gives up on a client that has let its socket fill with earlier replies.
func (in *intake) reply(c *client, r request, status int, body string) {
	in.out = r.appendReply(in.out[:0], status, body)
	if !send(c.fd, in.out) || r.closeAfter {
		c.hungUp, c.unread = true, nil
	}
}

func (in *intake) finish(done job) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.metrics.Complete(time.Since(done.arrival))
	in.reply(done.client, done.request, http.StatusOK, "ok\n")
	done.client.busy = false
	in.advance(done.client)
}
