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
)

// RedisWorkload is the commands to send to a Redis target. The zero value sends PING.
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
	commands       []command
	totalWeight    float64
	preset         *preset // or nil
}

func (c *Client) useRedis(address *url.URL, target Target) error {
	if given := target.HTTP; given.Method != "" || len(given.Headers) > 0 || len(given.Body) > 0 {
		return errors.New("a method, headers and a body need an HTTP target")
	}
	options, err := redis.ParseURL(target.URL)
	if err != nil {
		return errBadURL
	}
	p := &redisProtocol{user: options.Username, password: cmp.Or(target.Password, options.Password), database: options.DB}
	if _, hasPassword := address.User.Password(); !hasPassword && p.password == "" {
		p.user, p.password = "", p.user // redis://PASSWORD@host, as redis-cli reads it
	}
	if err := p.useWorkload(target.Redis); err != nil {
		return err
	}
	c.protocol, c.secrets, c.connect = p, secrets{p.password}, connector(options.Network, options.Addr)
	// Redis takes a turn of its event loop to accept, which under a backlog is a long time.
	c.warm = 32
	return nil
}

func (p *redisProtocol) useWorkload(workload RedisWorkload) error {
	texts := workload.Commands
	switch {
	case workload.Preset != "" && len(texts) > 0:
		return errors.New("give commands or a preset, not both")
	case workload.Preset != "":
		var err error
		if p.preset, err = newPreset(workload.Preset, workload.Items); err != nil {
			return err
		}
		texts = p.preset.commands
	case workload.Items != 0:
		return errors.New("a number of items needs a preset")
	case len(texts) == 0:
		texts = []string{"PING"}
	}
	for i, text := range texts {
		parsed, err := parseCommand(text)
		if err != nil {
			return fmt.Errorf("command %d: %w", i+1, err)
		}
		p.commands = append(p.commands, parsed)
		p.totalWeight += parsed.weight
	}
	return nil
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
	switch reply, refused := errors.AsType[errorReply](err); {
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
	if p.preset == nil || !p.preset.created {
		return nil
	}
	link, err := dial()
	if err == nil {
		defer link.Close()
		err = p.preset.remove(link)
	}
	if err != nil {
		return fmt.Errorf("the keys %s* may be left: %s", p.preset.prefix, describe(err))
	}
	p.preset.created = false
	return nil
}

func (p *redisProtocol) request(rng *rand.Rand) ([]byte, string) {
	chosen := 0
	for rest := rng.Float64() * p.totalWeight; chosen < len(p.commands)-1; chosen++ {
		if rest -= p.commands[chosen].weight; rest < 0 {
			break
		}
	}
	return p.commands[chosen].encode(rng), p.commands[chosen].name
}

func (*redisProtocol) readReply(link *link) (bool, error) {
	err := skipReply(link.reader)
	return err == nil || causeOf(err) == ErrorReply, err
}
