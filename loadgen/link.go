package loadgen

import (
	"bufio"
	"context"
	"io"
	"net"
	"time"
)

// surelyFits is a size of request that an idle socket takes without blocking.
const surelyFits = 8 << 10

// link is a connection to the service.
type link struct {
	net.Conn
	protocol protocol
	reader   *bufio.Reader
	// quota bounds what reader may take from the connection.
	quota io.LimitedReader
}

func (l *link) send(data []byte) {
	if len(data) > surelyFits {
		go func() { _, _ = l.Write(data) }() // it ends when the link is closed
		return
	}
	_, _ = l.Write(data)
}

func (l *link) await() error {
	_, err := l.reader.Peek(1)
	return err
}

func (l *link) readReply() (bool, error) {
	reusable, err := l.protocol.readReply(l)
	// Bytes beyond the reply would pass for an instant answer to the next request.
	return reusable && l.reader.Buffered() == 0, err
}

func (l *link) expire() { _ = l.SetDeadline(time.Unix(1, 0)) }

// within runs an exchange, and closes the connection if ctx ends or the limit passes meanwhile.
func (l *link) within(ctx context.Context, limit time.Duration, exchange func(*link) error) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	stop := context.AfterFunc(ctx, func() { l.Close() })
	err := exchange(l)
	if !stop() {
		return ctx.Err()
	}
	return err
}
