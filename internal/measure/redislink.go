package measure

import (
	"bufio"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"time"

	"github.com/rtdstune/rtdstune/internal/resp"
)

const (
	longestRedisReply = 4 << 20
	// redisPatience is how long a command may go unanswered before the connection is given up.
	redisPatience = 10 * time.Second
)

// redisLink is a connection on which no command waits for another's reply. Polls and probes share
// it, and Redis answers in order, so each probe falls in exactly one sample.
type redisLink struct {
	conn    net.Conn
	probes  *probeLog
	life    context.Context
	end     context.CancelCauseFunc
	workers sync.WaitGroup

	// writing keeps the commands in the order of sent.
	writing sync.Mutex
	sent    chan sentCommand
}

type sentCommand struct {
	at time.Time
	// reply is nil for a probe.
	reply chan redisReply
	ping  bool
}

type redisReply struct {
	text string
	err  error
	// own is what we had sent on this connection, up to and including this command.
	own ownTraffic
}

// ownTraffic is our part in the server's counters.
type ownTraffic struct {
	commands, pings float64
	// reads is the least number of reads that the server needed for the commands.
	reads float64
}

// probeLog outlasts connections, so that a stall that breaks one is still measured.
type probeLog struct {
	sync.Mutex
	latency     Recorder
	pingRefused bool
}

func newRedisLink(conn net.Conn, probes *probeLog) *redisLink {
	const mostUnanswered = 2048
	l := &redisLink{conn: conn, probes: probes, sent: make(chan sentCommand, mostUnanswered)}
	l.life, l.end = context.WithCancelCause(context.Background())
	l.workers.Go(l.readReplies)
	return l
}

func (l *redisLink) send(command sentCommand, words ...string) {
	l.writing.Lock()
	defer l.writing.Unlock()
	command.at = time.Now()
	select {
	case l.sent <- command:
		// The reader meets the same errors, and may have a better one from the TLS handshake.
		_ = l.conn.SetWriteDeadline(command.at.Add(redisPatience))
		_, _ = l.conn.Write(resp.Command(words...))
	case <-l.life.Done():
	}
}

func (l *redisLink) call(ctx context.Context, words ...string) redisReply {
	command := sentCommand{reply: make(chan redisReply, 1)}
	l.send(command, words...)
	select {
	case reply := <-command.reply:
		return reply
	case <-l.life.Done():
		return redisReply{err: context.Cause(l.life)}
	case <-ctx.Done():
		return redisReply{err: ctx.Err()}
	}
}

func (l *redisLink) readReplies() {
	replies := bufio.NewReader(l.conn)
	var own ownTraffic
	var lastReply time.Time
	for {
		var command sentCommand
		select {
		case command = <-l.sent:
		case <-l.life.Done():
			return
		}
		_ = l.conn.SetReadDeadline(command.at.Add(redisPatience))
		text, err := resp.Text(replies, longestRedisReply)
		if _, refused := errors.AsType[resp.Error](err); err != nil && !refused {
			l.fail(command, err)
			return
		}
		if command.at.After(lastReply) {
			own.reads++
		}
		lastReply = time.Now()
		if err == nil {
			own.commands++
		}
		if err == nil && command.ping {
			own.pings++
		}
		if command.reply != nil {
			command.reply <- redisReply{text, err, own}
		} else {
			l.probes.record(command, err)
		}
	}
}

// fail ends the link. Probes that a stalled server never answered took at least as long as this.
func (l *redisLink) fail(command sentCommand, err error) {
	for errors.Is(err, os.ErrDeadlineExceeded) {
		if command.reply == nil {
			l.probes.record(command, nil)
		}
		if len(l.sent) == 0 {
			break
		}
		command = <-l.sent
	}
	l.end(err)
}

func (p *probeLog) record(probe sentCommand, refusal error) {
	p.Lock()
	defer p.Unlock()
	if refusal == nil {
		p.latency.Record(time.Since(probe.at))
	} else if probe.ping && (refusedWith(refusal, "NOPERM") || refusedWith(refusal, "ERR unknown")) {
		p.pingRefused = true
	}
}

func (p *probeLog) take() (latency Histogram, pingRefused bool) {
	p.Lock()
	defer p.Unlock()
	return p.latency.Take(), p.pingRefused
}

// probe sends probes at Poisson times until the link ends.
func (l *redisLink) probe(rate float64) {
	for {
		select {
		case <-time.After(time.Duration(min(rand.ExpFloat64()/rate, 1e6) * float64(time.Second))):
		case <-l.life.Done():
			return
		}
		l.probes.Lock()
		refused := l.probes.pingRefused
		l.probes.Unlock()
		if refused {
			// A user who may poll may do this, and a section that does not exist is no work.
			l.send(sentCommand{}, "INFO", "probe")
		} else {
			l.send(sentCommand{ping: true}, "PING")
		}
	}
}

func (l *redisLink) close() {
	l.end(net.ErrClosed)
	l.conn.Close()
	l.workers.Wait()
}
