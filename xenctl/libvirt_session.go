package xenctl

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/digitalocean/go-libvirt"
	"github.com/digitalocean/go-libvirt/socket/dialers"
)

// session is a connection to libvirtd that is made again whenever it is lost.
type session struct {
	uri libvirt.ConnectURI
	// sockets are tried in order.
	sockets []string
	limit   time.Duration
	changes chan struct{}

	conn   net.Conn
	client *libvirt.Libvirt
}

// call runs one request. A connection that has died since the last call is replaced at once, so
// requests must be safe to repeat.
func (s *session) call(ctx context.Context, request func(*libvirt.Libvirt) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if s.conn != nil {
		err := s.bounded(ctx, request)
		if s.conn != nil || ctx.Err() != nil || errors.Is(err, context.DeadlineExceeded) {
			return err
		}
	}
	if err := s.connect(ctx); err != nil {
		return err
	}
	return s.bounded(ctx, request)
}

// bounded keeps a request to the time limit by closing the connection, which is the only thing that
// ends a go-libvirt call. It also closes it after any failure but a refusal by libvirtd.
func (s *session) bounded(ctx context.Context, request func(*libvirt.Libvirt) error) error {
	ctx, cancel := withLimit(ctx, s.limit)
	defer cancel()
	var err error
	answered := make(chan struct{})
	go func() {
		defer close(answered)
		err = request(s.client)
	}()
	select {
	case <-answered:
	case <-ctx.Done():
		s.close()
		<-answered
		err = context.Cause(ctx)
	}
	if err == nil {
		return nil
	}
	if !refused(err) {
		s.close()
	}
	return fmt.Errorf("libvirt at %s: %w", s.uri, err)
}

// refused reports whether the error is libvirtd's own answer.
func refused(err error) bool {
	_, is := errors.AsType[libvirt.Error](err)
	return is
}

func (s *session) connect(ctx context.Context) (err error) {
	dialer := net.Dialer{Timeout: s.limit}
	for _, socket := range s.sockets {
		if s.conn, err = dialer.DialContext(ctx, "unix", socket); err == nil {
			break
		}
	}
	if err != nil {
		return fmt.Errorf("cannot reach libvirt at %s; is libvirtd running? %w", s.uri, err)
	}
	s.client = libvirt.NewWithDialer(dialers.NewAlreadyConnected(s.conn))
	err = s.bounded(ctx, func(client *libvirt.Libvirt) error {
		if err := client.ConnectToURI(s.uri); err != nil {
			return err
		}
		// The events end with the connection.
		events, err := client.LifecycleEvents(context.Background())
		if err == nil {
			go s.forward(events)
		}
		return err
	})
	if err != nil {
		s.close()
	}
	return err
}

func (s *session) forward(events <-chan libvirt.DomainEventLifecycleMsg) {
	for range events {
		select {
		case s.changes <- struct{}{}:
		default:
		}
	}
}

// close says no goodbye: that is a request too, and a silent libvirtd would never answer it.
func (s *session) close() {
	if s.conn != nil {
		s.conn.Close()
		s.conn = nil
	}
}

// Close implements [Host].
func (s *session) Close() error {
	s.close()
	return nil
}

// Changes implements [Watcher].
func (s *session) Changes() <-chan struct{} { return s.changes }
