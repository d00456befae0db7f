package loadgen

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/tlsfiles"
)

// protocol is what differs between kinds of service.
type protocol interface {
	// greet makes a new connection ready for requests.
	greet(link *link) error
	// prepare checks the service and creates what requests need. cleanUp removes it again.
	prepare(link *link) error
	cleanUp(dial func() (*link, error)) error
	// request returns the next request and a name for its kind.
	request(rng *rand.Rand) (data []byte, name string)
	// readReply consumes one reply, and reports whether the connection can take another request.
	readReply(link *link) (reusable bool, err error)
}

// errorReply is a well-formed reply that says the request failed.
type errorReply string

func (e errorReply) Error() string { return string(e) }

// Client sends load to one target. It is used from one goroutine at a time.
type Client struct {
	name     string
	protocol protocol
	secrets  secrets
	tls      *tls.Config
	// http2 is the request to send, if it goes by HTTP/2.
	http2 *http.Request
	// warm is how many connections are opened before the first request is due.
	warm     int
	connect  func(context.Context) (net.Conn, error)
	newAlarm func(context.Context) alarm
}

// NewClient checks the target. It does not connect to it.
func NewClient(target Target) (*Client, error) {
	address, err := parseTargetURL(target.URL)
	if err != nil {
		return nil, err
	}
	client := &Client{name: publicURL(address), newAlarm: newPreciseAlarm}
	switch address.Scheme {
	case "http", "https":
		err = client.useHTTP(address, target)
	case "redis", "rediss", "unix":
		err = client.useRedis(address, target)
	case "memcached", "memcacheds":
		err = client.useMemcached(address, target)
	default:
		err = errBadURL
	}
	if err != nil {
		return nil, err
	}
	if err := client.useTLS(address, target); err != nil {
		return nil, err
	}
	return client, nil
}

func (c *Client) useTLS(address *url.URL, target Target) (err error) {
	if !slices.Contains([]string{"https", "rediss", "memcacheds"}, address.Scheme) {
		if target.TLS != (TLSFiles{}) {
			return errors.New("TLS settings need an https://, rediss:// or memcacheds:// target")
		}
		return nil
	}
	if c.tls, err = tlsfiles.Files(target.TLS).Config(address.Hostname()); err != nil {
		return err
	}
	// memcached fails the handshake of a client that has a certificate and tries to resume.
	if address.Scheme != "memcacheds" {
		c.tls.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	}
	if target.HTTP.HTTP2 {
		// With both on offer, a server that lacks HTTP/2 says so plainly.
		c.tls.NextProtos = []string{"h2", "http/1.1"}
	}
	return nil
}

// String returns the target's URL without its secrets.
func (c *Client) String() string { return c.name }

func connector(network, address string) func(context.Context) (net.Conn, error) {
	var dialer net.Dialer
	return func(ctx context.Context) (net.Conn, error) { return dialer.DialContext(ctx, network, address) }
}

// setupLimit bounds the work before and after a run, which a throttled server may do slowly.
const setupLimit = time.Minute

// Prepare checks that the service answers within timeout, and creates the keys that a preset
// needs. Whether or not it succeeds, CleanUp must follow.
func (c *Client) Prepare(ctx context.Context, timeout time.Duration) error {
	link, err := c.dial(ctx, timeout)
	if err != nil {
		return c.explain("connect to", err)
	}
	defer link.Close()
	return c.explain("prepare", link.within(ctx, max(timeout, setupLimit), c.protocol.prepare))
}

// CleanUp removes the keys that Prepare created.
func (c *Client) CleanUp() error {
	const patience = 10 * time.Second
	return c.explain("clean up", c.protocol.cleanUp(func() (*link, error) {
		link, err := c.dial(context.Background(), patience)
		if err != nil {
			return nil, err
		}
		return link, link.SetDeadline(time.Now().Add(setupLimit))
	}))
}

// RoundTrip returns the time taken to connect, which is one round trip that the service itself
// takes no part in.
func (c *Client) RoundTrip(ctx context.Context) (time.Duration, error) {
	ctx, cancel := context.WithTimeout(ctx, DefaultTimeout)
	defer cancel()
	start := time.Now()
	conn, err := c.connect(ctx)
	if err != nil {
		return 0, c.explain("connect to", err)
	}
	defer conn.Close()
	return time.Since(start), nil
}

func (c *Client) explain(action string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot %s %s: %s", action, c.name, c.secrets.clean(describe(err)))
}

func (c *Client) dial(ctx context.Context, timeout time.Duration) (*link, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	conn, err := c.connect(ctx)
	if err != nil {
		return nil, err
	}
	if conn = quieten(conn); c.tls != nil {
		secure := tls.Client(conn, c.tls)
		if err := secure.HandshakeContext(ctx); err != nil {
			conn.Close()
			return nil, fmt.Errorf("TLS handshake: %w", err)
		}
		conn = secure
	}
	link := &link{Conn: conn, protocol: c.protocol, quota: io.LimitedReader{R: conn, N: math.MaxInt64}}
	link.reader = bufio.NewReaderSize(&link.quota, 8<<10)
	if err := link.within(ctx, timeout, c.protocol.greet); err != nil {
		conn.Close()
		return nil, err
	}
	return link, nil
}
