package measure

import (
	"context"
	"errors"
	"net"
	"strconv"

	"github.com/redis/go-redis/v9"
)

// replyGuard protects the daemon from a guest's replies. The client library allocates whatever
// length a reply announces, so one short line could otherwise exhaust Domain-0's memory.
type replyGuard struct{}

func (replyGuard) ProcessHook(next redis.ProcessHook) redis.ProcessHook { return next }

func (replyGuard) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func (replyGuard) DialHook(next redis.DialHook) redis.DialHook {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := next(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &guardedConn{Conn: conn}, nil
	}
}

var errReplyTooLarge = errors.New("the reply is too large to be a Redis server's")

const (
	maxRedisReplyBytes = 4 << 20
	maxRedisElements   = 1024
)

// guardedConn follows the framing of the replies since the last write.
type guardedConn struct {
	net.Conn
	reply replyFraming
}

type replyFraming struct {
	bytes, elements int
	// line is the start of the header being read, and payload what is left of a string.
	line    []byte
	payload int
}

func (c *guardedConn) Write(p []byte) (int, error) {
	c.reply.bytes, c.reply.elements = 0, 0
	return c.Conn.Write(p)
}

func (c *guardedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if !c.reply.accept(p[:n]) {
		return 0, errReplyTooLarge
	}
	return n, err
}

func (f *replyFraming) accept(data []byte) bool {
	f.bytes += len(data)
	for len(data) > 0 {
		if skip := min(f.payload, len(data)); skip > 0 {
			f.payload -= skip
			data = data[skip:]
			continue
		}
		if next := data[0]; next == '\n' {
			if !f.acceptHeader() {
				return false
			}
			f.line = f.line[:0]
		} else if next != '\r' && len(f.line) <= longestLengthHeader {
			f.line = append(f.line, next)
		}
		data = data[1:]
	}
	return f.bytes <= maxRedisReplyBytes
}

const longestLengthHeader = 12

func (f *replyFraming) acceptHeader() bool {
	if len(f.line) == 0 {
		return true
	}
	length, err := strconv.Atoi(string(f.line[1:]))
	plain := err == nil && len(f.line) <= longestLengthHeader
	switch f.line[0] {
	case '$', '=', '!':
		f.payload = max(0, length)
		return plain && length <= maxRedisReplyBytes
	case '*', '%', '~', '>', '|':
		f.elements += max(0, length)
		return plain && f.elements <= maxRedisElements
	}
	return true
}
