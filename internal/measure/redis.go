package measure

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"
)

// Failures reach the log through Read's errors, once. The library would repeat them at every try.
func init() { logging.Disable() }

// RedisOptions says how to read a Redis server, or one that speaks its INFO.
type RedisOptions struct {
	// URL is redis://, rediss:// or unix://.
	URL      Secret
	Password Secret
	// Commands, if not empty, are the only ones that count as requests.
	Commands []string
	// ProbeRate is how many PINGs a second are sent, at Poisson times, to measure queueing.
	ProbeRate float64
}

type redisSource struct {
	client     *redis.Client
	commands   []string
	probeRate  float64
	stopProbes func()

	// turn lets one command out at a time, so that each probe falls in exactly one sample.
	turn     chan struct{}
	baseline *redisInfo
	probes   float64
	latency  Recorder
}

// NewRedis returns a source that polls INFO. It connects at the first Read.
func NewRedis(options RedisOptions) (Source, error) {
	parsed, err := redis.ParseURL(string(options.URL))
	if err != nil {
		// The library's message may quote the URL, password and all.
		return nil, errors.New("it is not a URL such as redis://127.0.0.1:6379, rediss://HOST:PORT or unix:///PATH")
	}
	if options.Password != "" {
		parsed.Password = string(options.Password)
	}
	parsed.Protocol, parsed.DisableIdentity = 2, true
	parsed.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	parsed.PoolSize, parsed.MaxRetries, parsed.DialerRetries = 1, -1, 1
	parsed.DialTimeout, parsed.ReadTimeout, parsed.ContextTimeoutEnabled = connectLimit, -1, true
	parsed.ReadBufferSize, parsed.WriteBufferSize = 4096, 512

	source := &redisSource{client: redis.NewClient(parsed), probeRate: options.ProbeRate, turn: make(chan struct{}, 1)}
	source.client.AddHook(replyGuard{})
	for _, command := range options.Commands {
		source.commands = append(source.commands, strings.ToLower(command))
	}
	return source, nil
}

func (s *redisSource) Read(ctx context.Context) (Sample, error) {
	if s.probeRate > 0 && s.stopProbes == nil {
		s.startProbes()
	}
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		s.baseline = nil
		return Sample{}, fmt.Errorf("a probe is still unanswered: %w", ctx.Err())
	}
	earlier, probes, latency := s.baseline, s.probes, s.latency.Take()
	s.baseline, s.probes = nil, 0

	text, err := s.client.Info(ctx, "all").Result()
	if err != nil {
		return Sample{}, explainRedisError(err)
	}
	info, err := parseRedisInfo(text)
	if err != nil {
		return Sample{}, err
	}
	s.baseline = &info
	if earlier == nil || !info.follows(*earlier) {
		return Sample{}, ErrNoBaseline
	}
	if len(s.commands) > 0 && len(info.calls) == 0 {
		return Sample{}, errors.New("the server does not count calls by command: remove the commands setting")
	}
	return Sample{Requests: info.requestsSince(*earlier, probes, s.commands), Latency: latency, Probed: s.probeRate > 0}, nil
}

func explainRedisError(err error) error {
	switch {
	case redis.IsAuthError(err):
		return errors.New("the server refused the password, or wants one: set password_file or password_env")
	case redis.IsPermissionError(err):
		return errors.New("the user may not run INFO: add +info to its ACL")
	}
	return fmt.Errorf("INFO: %w", err)
}

func (s *redisSource) startProbes() {
	ctx, cancel := context.WithCancel(context.Background())
	var prober sync.WaitGroup
	s.stopProbes = func() { cancel(); prober.Wait() }
	prober.Go(func() {
		for {
			select {
			case <-time.After(time.Duration(rand.ExpFloat64() / s.probeRate * float64(time.Second))):
				s.probe(ctx)
			case <-ctx.Done():
				return
			}
		}
	})
}

func (s *redisSource) probe(ctx context.Context) {
	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	ctx, cancel := context.WithTimeout(ctx, connectLimit)
	defer cancel()
	start := time.Now()
	if s.client.Ping(ctx).Err() == nil {
		s.probes++
		s.latency.Record(time.Since(start))
	}
}

func (s *redisSource) Close() error {
	// Closing first ends a probe that is waiting for its reply.
	err := s.client.Close()
	if s.stopProbes != nil {
		s.stopProbes()
	}
	return err
}
