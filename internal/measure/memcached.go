package measure

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"

	"github.com/rtdstune/rtdstune/internal/input/tlsfiles"
)

// MemcachedOptions says how to read a memcached server.
type MemcachedOptions struct {
	// Address is HOST:PORT, or the path of a socket.
	Address string
	// Password is "USER PASSWORD", for a server that was started with an auth file.
	Password Secret
	// TLS is nil for a plain connection.
	TLS *tlsfiles.Files
}

type memcachedReader struct {
	endpoint
	password Secret
	baseline *memcachedStats
}

// NewMemcached returns a source that sends the stats command. It connects at each Read.
func NewMemcached(options MemcachedOptions) (Source, error) {
	address := strings.TrimPrefix(strings.TrimPrefix(options.Address, "memcached://"), "unix://")
	reader := &memcachedReader{endpoint: endpoint{network: "tcp", address: address}, password: options.Password}
	host, port, err := net.SplitHostPort(address)
	if strings.HasPrefix(address, "/") {
		reader.network = "unix"
	} else if _, badPort := parseCount(port); err != nil || badPort != nil || host == "" || strings.ContainsAny(host, "/@") {
		return nil, errors.New("it is not an address such as 127.0.0.1:11211, or the path of a socket")
	}
	if options.TLS != nil {
		if reader.tls, err = options.TLS.Config(host); err != nil {
			return nil, err
		}
	}
	return judged(reader, nil), nil
}

func (r *memcachedReader) read(ctx context.Context) (reading, error) {
	earlier := r.baseline
	r.baseline = nil
	stats, err := r.ask(ctx)
	if err != nil {
		return reading{}, explainTLS(err)
	}
	r.baseline = &stats
	switch {
	case earlier == nil:
		return reading{course: begun}, nil
	case stats.pid != earlier.pid || stats.uptime < earlier.uptime:
		return reading{course: restarted}, nil
	}
	return reading{Sample: Sample{Requests: stats.requests - earlier.requests}, course: courseOf(earlier.requests, stats.requests)}, nil
}

func (r *memcachedReader) ask(ctx context.Context) (memcachedStats, error) {
	conn, err := r.dial(ctx)
	if err != nil {
		return memcachedStats{}, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	lines := bufio.NewScanner(io.LimitReader(conn, 256<<10))
	if r.password != "" {
		// A server without an auth file would store this, so it is already expired.
		if _, err := fmt.Fprintf(conn, "set rtdstune 0 -1 %d\r\n%s\r\n", len(r.password), string(r.password)); err != nil {
			return memcachedStats{}, err
		}
		if lines.Scan() && lines.Text() != "STORED" {
			return memcachedStats{}, errMemcachedPassword
		}
	}
	if _, err := io.WriteString(conn, "stats\r\n"); err != nil {
		return memcachedStats{}, err
	}
	return parseMemcachedStats(lines)
}

func (*memcachedReader) Close() error { return nil }

type memcachedStats struct{ pid, uptime, requests float64 }

// memcachedCounters count each kind of request once. A cas is among the sets.
var memcachedCounters = []string{
	"cmd_get", "cmd_set", "cmd_touch", "cmd_flush", "delete_hits", "delete_misses", "incr_hits", "incr_misses", "decr_hits", "decr_misses",
}

var (
	errMemcachedPassword = &Problem{
		Cause: "the server refused the password, or wants one", Fix: "set password_file to a file that holds the user, a space and the password",
	}
	errNotMemcached = &Problem{
		Cause: "the answer to stats is not memcached's", Fix: "correct the port, set tls if the server speaks it, and allow the text protocol",
	}
)

func parseMemcachedStats(lines *bufio.Scanner) (stats memcachedStats, err error) {
	counted := false
	for lines.Scan() {
		words := strings.Fields(lines.Text())
		switch {
		case lines.Text() == "END" && counted:
			return stats, nil
		case strings.HasPrefix(lines.Text(), "CLIENT_ERROR unauth"):
			return memcachedStats{}, errMemcachedPassword
		case len(words) < 2 || words[0] != "STAT":
			return memcachedStats{}, errNotMemcached
		case len(words) != 3:
		case words[1] == "pid":
			stats.pid, err = parseCount(words[2])
		case words[1] == "uptime":
			stats.uptime, err = parseCount(words[2])
		case slices.Contains(memcachedCounters, words[1]):
			var count float64
			count, err = parseCount(words[2])
			stats.requests, counted = stats.requests+count, true
		}
		if err != nil {
			return memcachedStats{}, fmt.Errorf("stats field %s: %w", words[1], err)
		}
	}
	if err := lines.Err(); err != nil {
		return memcachedStats{}, err
	}
	return memcachedStats{}, errNotMemcached
}
