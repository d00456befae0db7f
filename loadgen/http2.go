package loadgen

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"sync"
	"time"
)

// greetHTTP2 checks what the handshake agreed on. Without TLS, the first request shows it.
func greetHTTP2(link *link) error {
	if secure, ok := link.Conn.(*tls.Conn); ok && secure.ConnectionState().NegotiatedProtocol != "h2" {
		return errors.New("it does not offer HTTP/2")
	}
	return nil
}

// session is the HTTP/2 connections of one run. Requests share a connection up to the server's
// limit on streams, as those of real clients do.
type session struct {
	transport *http.Transport
	request   *http.Request

	mu    sync.Mutex
	conns map[net.Conn]struct{}
	// spare was opened before the first request was due.
	spare net.Conn
}

func (c *Client) newSession(ctx context.Context, request *http.Request, timeout time.Duration) (*session, error) {
	first, err := c.dial(ctx, timeout)
	if err != nil {
		return nil, err
	}
	s := &session{request: request, conns: map[net.Conn]struct{}{first.Conn: {}}, spare: first.Conn}
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		if spare := s.takeSpare(); spare != nil {
			return spare, nil
		}
		link, err := c.dial(ctx, timeout)
		if err != nil {
			return nil, err
		}
		return link.Conn, s.keep(link.Conn)
	}
	var only http.Protocols
	only.SetHTTP2(true)
	only.SetUnencryptedHTTP2(true)
	s.transport = &http.Transport{Protocols: &only, DialContext: dial, DialTLSContext: dial, DisableCompression: true}
	return s, nil
}

func (s *session) takeSpare() (spare net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	spare, s.spare = s.spare, nil
	return spare
}

func (s *session) keep(conn net.Conn) error {
	const sweepEvery = 64
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conns == nil {
		conn.Close()
		return net.ErrClosed
	}
	if s.conns[conn] = struct{}{}; len(s.conns)%sweepEvery == 0 {
		for old := range s.conns {
			// The transport sets no deadlines of its own, so this only asks whether it is closed.
			if old.SetReadDeadline(time.Time{}) != nil {
				delete(s.conns, old)
			}
		}
	}
	return nil
}

func (s *session) close() {
	s.mu.Lock()
	conns := s.conns
	s.conns = nil
	s.mu.Unlock()
	var closing sync.WaitGroup
	for conn := range conns {
		closing.Go(func() { conn.Close() })
	}
	closing.Wait()
	s.transport.CloseIdleConnections()
}

// stream carries requests on a session, one after another.
type stream struct {
	session *session
	life    context.Context
	end     context.CancelCauseFunc
	due     chan struct{}
}

func (s *session) newStream() *stream {
	life, end := context.WithCancelCause(context.Background())
	return &stream{session: s, life: life, end: end, due: make(chan struct{}, 1)}
}

func (s *stream) send([]byte) { s.due <- struct{}{} }

func (s *stream) await() error {
	select {
	case <-s.due:
		return nil
	case <-s.life.Done():
		return context.Cause(s.life)
	}
}

func (s *stream) readReply() (bool, error) {
	request := s.session.request.WithContext(s.life)
	request.Body, _ = request.GetBody() // it is in memory
	response, err := s.session.transport.RoundTrip(request)
	if err == nil {
		_, err = io.Copy(io.Discard, response.Body)
		response.Body.Close()
	}
	switch {
	case err == nil:
		return true, verdictOn(response)
	case s.life.Err() != nil:
		return false, context.Cause(s.life)
	}
	return true, err
}

func (s *stream) expire() { s.end(os.ErrDeadlineExceeded) }

func (s *stream) Close() error {
	s.end(io.ErrClosedPipe)
	return nil
}
