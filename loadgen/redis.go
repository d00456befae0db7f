package loadgen

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/url"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/rtdstune/rtdstune/internal/resp"
)

// RedisWorkload is the commands to send to a Redis or memcached target. The zero value sends PING to
// Redis, and to memcached a get of a key that is absent.
type RedisWorkload struct {
	// Commands are picked at random by weight. Each is "[WEIGHT:]NAME ARGUMENT...", in which
	// {LOW..HIGH} stands for a random number: "9:GET user:{1..1000}".
	Commands []string
	// Preset is sort, get, set or get-set: a workload on keys that it creates and removes itself.
	Preset string
	// Items is the length of the preset's list, or the number of its keys. Zero means the default.
	Items int
}

func (w RedisWorkload) isZero() bool { return len(w.Commands) == 0 && w.Preset == "" && w.Items == 0 }

type redisProtocol struct {
	user, password string
	database       int
	workload
}

func (c *Client) useRedis(address *url.URL, target Target) error {
	options, err := redis.ParseURL(target.URL)
	if err != nil {
		return errBadURL
	}
	p := &redisProtocol{user: options.Username, password: cmp.Or(target.Password, options.Password), database: options.DB}
	if _, hasPassword := address.User.Password(); !hasPassword && p.password == "" {
		p.user, p.password = "", p.user // redis://PASSWORD@host, as redis-cli reads it
	}
	if err := p.use(target, "PING"); err != nil {
		return err
	}
	c.protocol, c.secrets, c.connect = p, secrets{p.password}, connector(options.Network, options.Addr)
	// Redis takes a turn of its event loop to accept, which under a backlog is a long time.
	c.warm = 32
	return nil
}

// call sends one command and waits for its reply.
func call(link *link, words ...string) error {
	if _, err := link.Write(resp.Command(words...)); err != nil {
		return err
	}
	return resp.Skip(link.reader)
}

func (p *redisProtocol) greet(link *link) error {
	if p.password != "" || p.user != "" {
		words := []string{"AUTH", p.password}
		if p.user != "" {
			words = []string{"AUTH", p.user, p.password}
		}
		if err := call(link, words...); causeOf(err) == ErrorReply {
			return fmt.Errorf("it refused the password: %w", err)
		} else if err != nil {
			return err
		}
	}
	if p.database != 0 {
		if err := call(link, "SELECT", strconv.Itoa(p.database)); err != nil {
			return fmt.Errorf("database %d: %w", p.database, err)
		}
	}
	return nil
}

func (p *redisProtocol) prepare(link *link) error {
	err := call(link, "PING")
	switch reply, refused := errors.AsType[resp.Error](err); {
	case strings.HasPrefix(string(reply), "NOAUTH"):
		return fmt.Errorf("it needs a password: %w", err)
	case err != nil && !refused: // an ACL may forbid PING and allow the workload
		return err
	case p.preset != nil:
		return p.preset.create(link)
	}
	return nil
}

func (p *redisProtocol) cleanUp(dial func() (*link, error)) error {
	return p.removePreset(dial, p.preset.remove)
}

func (p *redisProtocol) request(rng *rand.Rand) ([]byte, string) {
	chosen := p.pick(rng)
	return chosen.encode(rng), chosen.name
}

func (*redisProtocol) readReply(link *link) (bool, error) {
	err := resp.Skip(link.reader)
	return err == nil || causeOf(err) == ErrorReply, err
}
