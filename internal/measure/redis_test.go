package measure

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/rtdstune/rtdstune/internal/resp"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

// watched is a real Redis, a client that loads it, and a source that has taken its baseline.
type watched struct {
	t      *testing.T
	client *redis.Client
	source Source
}

func watchRedis(t *testing.T, options RedisOptions) watched {
	server := testenv.StartRedis(t)
	options.URL = Secret("redis://" + server.Address + "/2")
	w := watched{t, redis.NewClient(&redis.Options{Addr: server.Address, PoolSize: 1}), openRedis(t, options)}
	t.Cleanup(func() { w.client.Close() })
	w.do("get", "connect")
	w.wantNoBaseline()
	return w
}

func openRedis(t *testing.T, options RedisOptions) Source {
	source, err := NewRedis(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { source.Close() })
	return source
}

func (w watched) do(args ...any) {
	w.t.Helper()
	if err := w.client.Do(w.t.Context(), args...).Err(); err != nil && !errors.Is(err, redis.Nil) {
		w.t.Fatal(err)
	}
}

func (w watched) repeat(count int, args ...any) {
	for range count {
		w.do(args...)
	}
}

func (w watched) want(requests float64) Sample {
	w.t.Helper()
	sample, err := w.source.Read(w.t.Context())
	if err != nil || sample.Requests != requests {
		w.t.Fatalf("got %v requests and error %v, want %v", sample.Requests, err, requests)
	}
	return sample
}

func (w watched) wantNoBaseline() {
	w.t.Helper()
	if _, err := w.source.Read(w.t.Context()); !errors.Is(err, ErrNoBaseline) {
		w.t.Fatalf("got %v, want no baseline", err)
	}
}

func TestRedisCountsRequestsButNotPolling(t *testing.T) {
	w := watchRedis(t, RedisOptions{})
	w.want(0)
	w.repeat(30, "set", "k", "v")
	w.repeat(12, "ping")
	w.repeat(5, "info")
	w.do("config", "get", "port")
	w.want(42)
	w.want(0)
}

func TestRedisCountsAScriptOrTransactionAsOneRequest(t *testing.T) {
	w := watchRedis(t, RedisOptions{})
	// The client opens a connection of its own for pipelines, and that is not what is counted here.
	if _, err := w.client.Pipelined(t.Context(), func(p redis.Pipeliner) error { return p.Ping(t.Context()).Err() }); err != nil {
		t.Fatal(err)
	}
	w.want(1)
	w.repeat(20, "eval", "for i = 1, 50 do redis.call('incr', 'n') end", 0)
	w.repeat(7, "get", "n")
	w.want(27)
	for range 10 {
		_, err := w.client.TxPipelined(t.Context(), func(transaction redis.Pipeliner) error {
			for range 8 {
				transaction.Incr(t.Context(), "n")
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	w.want(10)
}

func TestRedisCountsOnlyTheNamedCommands(t *testing.T) {
	w := watchRedis(t, RedisOptions{Commands: []string{"SORT"}})
	w.repeat(4, "sort", "list")
	w.repeat(9, "ping")
	w.want(4)
}

func TestRedisResetIsSeenEvenAfterTheCountsHaveCaughtUp(t *testing.T) {
	w := watchRedis(t, RedisOptions{})
	for _, after := range []int{0, 500} {
		w.repeat(10, "get", "k")
		w.want(10)
		w.do("config", "resetstat")
		w.repeat(after, "get", "k")
		w.wantNoBaseline()
	}
	w.repeat(3, "get", "k")
	w.want(3)
}

func TestRedisRestartIsSeen(t *testing.T) {
	first := testenv.StartRedis(t)
	w := watched{t: t, source: openRedis(t, RedisOptions{URL: Secret("redis://" + first.Address)})}
	w.wantNoBaseline()
	first.Kill()
	if _, err := w.source.Read(t.Context()); err == nil || errors.Is(err, ErrNoBaseline) {
		t.Fatalf("got %v from a dead server", err)
	}
	testenv.StartRedisAt(t, first.Address)
	testenv.Eventually(t, "the source to reconnect", func() bool {
		_, err := w.source.Read(t.Context())
		return errors.Is(err, ErrNoBaseline)
	})
	w.want(0)
}

func TestRedisProbesGiveLatencyAndAreNotRequests(t *testing.T) {
	w := watchRedis(t, RedisOptions{ProbeRate: 100})
	probes := 0.0
	testenv.Eventually(t, "ten probes", func() bool {
		w.repeat(2, "ping")
		sample := w.want(2)
		probes += sample.Latency.Total
		return probes >= 10 && sample.Probed
	})
}

func TestRedisRefusalsNameTheFixAndNotThePassword(t *testing.T) {
	server := testenv.StartRedis(t, "--requirepass", "right-secret", "--user", "blind", "on", ">blind-secret", "+get")
	for options, want := range map[[2]Secret]string{
		{"", "right-secret"}:       ErrNoBaseline.Error(),
		{":right-secret@", ""}:     ErrNoBaseline.Error(),
		{"", ""}:                   "password_file",
		{":wrong-secret@", ""}:     "password_file",
		{"blind@", "blind-secret"}: "+info",
	} {
		source := openRedis(t, RedisOptions{URL: "redis://" + options[0] + Secret(server.Address), Password: options[1]})
		if _, err := source.Read(t.Context()); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v, want %q", string(options[0]+options[1]), err, want)
		}
	}
	if _, err := NewRedis(RedisOptions{URL: "redis://:my-secret@[broken"}); err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("got %v", err)
	}
}

// answerWith is a server that gives every command the same reply.
func answerWith(t *testing.T, reply string) Secret {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			for buffer := make([]byte, 4096); err == nil; {
				if _, err = conn.Read(buffer); err == nil {
					_, err = conn.Write([]byte(reply))
				}
			}
			conn.Close()
		}
	}()
	return Secret("redis://" + listener.Addr().String())
}

func TestRedisThatIsSilentOrAnnouncesHugeRepliesIsRefused(t *testing.T) {
	for _, reply := range []string{"$1000000000000\r\n", "*2000000000\r\n", "$000000000000000900000000\r\n", strings.Repeat("*2\r\n", 2<<20)} {
		if _, err := openRedis(t, RedisOptions{URL: answerWith(t, reply)}).Read(t.Context()); !errors.Is(err, resp.ErrTooLarge) {
			t.Errorf("%.30q: got %v", reply, err)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := openRedis(t, RedisOptions{URL: answerWith(t, "")}).Read(ctx); err == nil || errors.Is(err, ErrNoBaseline) {
		t.Errorf("got %v from a silent server", err)
	}
}

func TestPublicInfoSamples(t *testing.T) {
	for name, want := range map[string]string{
		"info-6.0.9-netdata.txt":   "161 commands, 7 kinds, reads true",
		"info-newrelic.txt":        "19 commands, 0 kinds, reads false",
		"info-pika-netdata.txt":    "14 commands, 0 kinds, reads false",
		"info-valkey-unstable.txt": "3080 commands, 0 kinds, reads true",
	} {
		text, err := os.ReadFile(testenv.PublicData(t, "redis/"+name))
		if err != nil {
			t.Fatal(err)
		}
		info, err := parseRedisInfo(string(text))
		if got := fmt.Sprintf("%v commands, %d kinds, reads %v", info.commands, len(info.calls), info.hasReads); err != nil || got != want {
			t.Errorf("%s: got %s (%v), want %s", name, got, err, want)
		}
	}
}

func TestInfoWithoutCommandStatsLeavesOutOurOwnCommands(t *testing.T) {
	earlier, _ := parseRedisInfo("total_commands_processed:14\n")
	later, _ := parseRedisInfo("total_commands_processed:118\n")
	later.own = ownTraffic{commands: 4, pings: 3}
	if got := later.since(earlier, nil).Requests; !later.follows(earlier) || got != 100 || earlier.follows(later) {
		t.Errorf("got %v requests", got)
	}
	for text, want := range map[string]string{
		"redis_version:7.0.0":         "no total_commands_processed",
		"total_commands_processed:-4": `"-4" is not a count`,
		"cmdstat_get:usec=3":          `"cmdstat_get"`,
	} {
		if _, err := parseRedisInfo(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzRedisInfo(f *testing.F) {
	f.Add("total_commands_processed:1\ncmdstat_info:calls=1,usec=1", "total_commands_processed:9\ncmdstat_info:calls=2\ncmdstat_eval:calls=4\ntotal_reads_processed:2")
	f.Fuzz(func(t *testing.T, first, second string) {
		earlier, firstErr := parseRedisInfo(first)
		later, secondErr := parseRedisInfo(second)
		if firstErr == nil && secondErr == nil && later.follows(earlier) {
			if requests := later.since(earlier, nil).Requests; !(requests >= 0) {
				t.Errorf("%v requests", requests)
			}
		}
	})
}
