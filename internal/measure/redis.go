package measure

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/rtdstune/rtdstune/internal/input/tlsfiles"
	"github.com/rtdstune/rtdstune/internal/resp"
)

// RedisOptions says how to read a Redis server, or one that speaks its INFO.
type RedisOptions struct {
	// URL is redis://, rediss:// or unix://.
	URL      Secret
	Password Secret
	TLS      *tlsfiles.Files
	// Commands, if not empty, are the only ones that count as requests.
	Commands []string
	// ProbeRate is how many PINGs a second are sent, at Poisson times, to measure queueing.
	ProbeRate float64
}

type redisReader struct {
	endpoint
	user, password string
	commands       []string
	probeRate      float64

	// linking lets Close come during a read.
	linking sync.Mutex
	link    *redisLink
	closed  bool

	probes         probeLog
	baseline       *redisInfo
	unknownCommand string
	// hasSaved is true once a background save has been seen to take CPU time that matters.
	hasSaved bool
}

// NewRedis returns a source that polls INFO. It connects at the first Read.
func NewRedis(options RedisOptions) (Source, error) {
	parsed, err := redis.ParseURL(string(options.URL))
	if err != nil {
		// The library's message may quote the URL, password and all.
		return nil, errors.New("it is not a URL such as redis://127.0.0.1:6379, rediss://HOST:PORT or unix:///PATH")
	}
	reader := &redisReader{
		endpoint: endpoint{network: parsed.Network, address: parsed.Addr},
		user:     parsed.Username, password: cmp.Or(string(options.Password), parsed.Password), probeRate: options.ProbeRate,
	}
	host, _, _ := net.SplitHostPort(parsed.Addr)
	if reader.tls, err = tlsFor(parsed.TLSConfig != nil, options.TLS, host, "rediss"); err != nil {
		return nil, err
	} else if reader.tls != nil && parsed.TLSConfig.InsecureSkipVerify {
		reader.tls.InsecureSkipVerify = true // the URL has skip_verify
	}
	for _, command := range options.Commands {
		reader.commands = append(reader.commands, strings.Join(strings.Fields(strings.ToLower(command)), "|"))
	}
	return judged(reader, nil), nil
}

func (r *redisReader) read(ctx context.Context) (reading, error) {
	earlier := r.baseline
	r.baseline = nil
	link, fresh, err := r.connect(ctx)
	if err != nil {
		return reading{}, r.explain(err)
	}
	reply := link.call(ctx, "INFO", "all")
	if reply.err != nil && !fresh && link.life.Err() != nil && ctx.Err() == nil {
		// The server closes connections that idle past its timeout.
		if link, _, err = r.connect(ctx); err != nil {
			return reading{}, r.explain(err)
		}
		reply, fresh = link.call(ctx, "INFO", "all"), true
	}
	if reply.err != nil {
		return reading{}, r.explain(reply.err)
	}
	info, err := parseRedisInfo(reply.text)
	if err != nil {
		return reading{}, err
	}
	info.own, r.baseline = reply.own, &info
	if earlier == nil {
		return reading{course: begun}, nil
	}
	if fresh {
		earlier.own = ownTraffic{}
	}
	return r.since(*earlier, info)
}

func (r *redisReader) since(earlier, info redisInfo) (reading, error) {
	if !info.follows(earlier) {
		return reading{course: restarted}, nil
	}
	if len(r.commands) > 0 && len(info.calls) == 0 {
		return reading{}, &Problem{Cause: "the server does not count calls by command", Fix: "remove the commands setting"}
	}
	seen := reading{Sample: info.since(earlier, r.commands), saving: info.savedSince(earlier), unknownCommand: r.unknownCommand}
	var pingRefused bool
	seen.Latency, pingRefused = r.probes.take()
	seen.Probed = r.probeRate > 0
	if pingRefused {
		seen.Notes = append(seen.Notes, "the server refuses PING, so the probes are empty INFO commands")
	}
	if r.hasSaved = r.hasSaved || seen.saving; r.hasSaved {
		seen.Notes = append(seen.Notes, "its background saves share its budget, and are not part of its need")
	}
	return seen, nil
}

// connect returns the link, which is fresh if it had to be made.
func (r *redisReader) connect(ctx context.Context) (link *redisLink, fresh bool, err error) {
	if link = r.current(); link != nil && link.life.Err() == nil {
		return link, false, nil
	}
	conn, err := r.dial(ctx)
	if err != nil {
		return nil, false, err
	}
	link = newRedisLink(conn, &r.probes)
	if err := r.greet(ctx, link); err != nil {
		link.close()
		return nil, false, err
	}
	if r.probeRate > 0 {
		link.workers.Go(func() { link.probe(r.probeRate) })
	}
	r.replace(link, false)
	return link, true, nil
}

func (r *redisReader) greet(ctx context.Context, link *redisLink) error {
	if r.password != "" {
		words := []string{"AUTH", r.user, r.password}
		if r.user == "" {
			words = []string{"AUTH", r.password}
		}
		// A server that has no password lets us in all the same.
		if err := link.call(ctx, words...).err; err != nil && !strings.Contains(err.Error(), "without any password configured") {
			return err
		}
	}
	r.unknownCommand = ""
	for _, command := range r.commands {
		name, _, _ := strings.Cut(command, "|")
		reply := link.call(ctx, "COMMAND", "INFO", name)
		_, refused := errors.AsType[resp.Error](reply.err)
		if reply.err != nil && !refused {
			return reply.err
		}
		if refused && !isCoreCommand(name) && !strings.Contains(name, ".") || !refused && reply.text == "" {
			r.unknownCommand = name
		}
	}
	return nil
}

func (r *redisReader) current() *redisLink {
	r.linking.Lock()
	defer r.linking.Unlock()
	return r.link
}

func (r *redisReader) replace(link *redisLink, closing bool) {
	r.linking.Lock()
	defer r.linking.Unlock()
	if r.link != nil {
		r.link.close()
	}
	if r.link, r.closed = link, r.closed || closing; r.closed && link != nil {
		link.close()
	}
}

func (r *redisReader) Close() error {
	r.replace(nil, true)
	return nil
}

func refusedWith(err error, start string) bool {
	refusal, ok := errors.AsType[resp.Error](err)
	return ok && strings.HasPrefix(string(refusal), start)
}

func (r *redisReader) explain(err error) error {
	switch {
	case refusedWith(err, "NOAUTH"), refusedWith(err, "WRONGPASS"), refusedWith(err, "ERR invalid password"):
		return &Problem{Cause: "the server refused the password, or wants one", Fix: "set password_file or password_env"}
	case refusedWith(err, "NOPERM"):
		return &Problem{Cause: "the user may not run INFO", Fix: "add +info to its ACL"}
	case refusedWith(err, "DENIED"):
		return &Problem{Cause: "the server is in protected mode", Fix: "give it a password, and set password_file or password_env"}
	case refusedWith(err, "ERR unknown command"):
		return &Problem{Cause: "the server lacks INFO or AUTH", Fix: "give the address of Redis itself rather than a proxy's, and do not rename those commands"}
	case refusedWith(err, "") && r.password != "":
		return fmt.Errorf("the server answered %.200q", strings.ReplaceAll(err.Error(), r.password, "xxxxx"))
	case refusedWith(err, ""):
		return fmt.Errorf("the server answered %.200q", err.Error())
	case errors.Is(err, resp.ErrNotRESP):
		return &Problem{Cause: err.Error(), Fix: "correct the port, or start the URL with rediss:// if the server speaks TLS"}
	}
	return explainTLS(err)
}
