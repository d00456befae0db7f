package measure

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

func (w watched) read() Sample {
	w.t.Helper()
	sample, err := w.source.Read(w.t.Context())
	if err != nil {
		w.t.Fatal(err)
	}
	return sample
}

func wantSaid(t *testing.T, sentences any, words string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(sentences), words) {
		t.Errorf("got %v, want %q", sentences, words)
	}
}

func TestRedisPipelineIsOneRequest(t *testing.T) {
	w := watchRedis(t, RedisOptions{})
	pipeline := func() {
		if _, err := w.client.Pipelined(t.Context(), func(p redis.Pipeliner) error {
			for range 10 {
				p.Incr(t.Context(), "n")
			}
			return nil
		}); err != nil {
			t.Fatal(err)
		}
	}
	pipeline()
	w.read()
	for range 25 {
		pipeline()
	}
	wantSaid(t, w.want(25).Notes, "pipelines")
}

func TestRedisRequestsThatShareAWriteWithSetUpCommandsAreStillCounted(t *testing.T) {
	w := watchRedis(t, RedisOptions{})
	conn, err := net.Dial("tcp", w.client.Options().Addr)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	for range 40 {
		fmt.Fprint(conn, "SELECT 0\r\nPING\r\n")
		if _, err := io.ReadFull(conn, make([]byte, len("+OK\r\n+PONG\r\n"))); err != nil {
			t.Fatal(err)
		}
	}
	w.want(40)
}

func TestRedisReplicaCountsOnlyItsOwnClients(t *testing.T) {
	primary := testenv.StartRedis(t, "--repl-diskless-sync-delay", "0")
	writer := watched{t: t, client: redis.NewClient(&redis.Options{Addr: primary.Address})}
	defer writer.client.Close()
	w := watchRedis(t, RedisOptions{})
	host, port, _ := net.SplitHostPort(primary.Address)
	w.do("replicaof", host, port)
	replicated := func() bool { return writer.client.Wait(t.Context(), 1, 100*time.Millisecond).Val() == 1 }
	writer.do("incr", "n")
	testenv.Eventually(t, "the replica to follow", replicated)
	w.read()
	writer.repeat(200, "incr", "n")
	testenv.Eventually(t, "the writes to arrive", replicated)
	w.repeat(30, "get", "n")
	wantSaid(t, w.want(30).Notes, "replica")
}

func TestRedisProbesDoNotWaitForEachOther(t *testing.T) {
	server := testenv.StartRedis(t, "--enable-debug-command", "local")
	w := watch(t)(NewRedis(RedisOptions{URL: Secret("redis://" + server.Address), ProbeRate: 100}))
	w.client = redis.NewClient(&redis.Options{Addr: server.Address, ReadTimeout: time.Minute})
	defer w.client.Close()
	w.do("ping")
	w.wantNoBaseline()
	w.do("debug", "sleep", "1")
	// About 80 are due in the stall's first 800 ms.
	if late := w.want(1).Latency.Late(200 * time.Millisecond); late < 10 {
		t.Errorf("%v probes met the stall", late)
	}
}

func TestRedisUserWhoMayOnlyPoll(t *testing.T) {
	server := testenv.StartRedis(t, "--user", "watcher", "on", ">sesame", "+info")
	w := watch(t)(NewRedis(RedisOptions{URL: Secret("redis://watcher@" + server.Address), Password: "sesame", ProbeRate: 100, Commands: []string{"get", "sett"}}))
	w.wantNoBaseline()
	var sample Sample
	testenv.Eventually(t, "a probe's latency", func() bool {
		sample = w.want(0)
		return sample.Latency.Total > 0
	})
	wantSaid(t, sample.Notes, "refuses PING")
	wantSaid(t, sample.Doubts, `"sett"`)
}

func TestRedisMistypedCommandIsDoubted(t *testing.T) {
	wantSaid(t, watchRedis(t, RedisOptions{Commands: []string{"gett", "set"}}).want(0).Doubts, `no command "gett"`)
	wantTrusted(t, watchRedis(t, RedisOptions{Commands: []string{"lolwut", "OBJECT freq"}}).want(0), 0, 0)
}

func TestRedisBackgroundSaveIsDoubtedAndThenRemembered(t *testing.T) {
	w := watchRedis(t, RedisOptions{})
	w.do("set", "k", "v")
	w.do("config", "set", "rdb-key-save-delay", "60000000")
	w.do("bgsave")
	wantSaid(t, w.read().Doubts, "background save")
	w.do("flushall") // ends the save
	var sample Sample
	testenv.Eventually(t, "the save to end", func() bool {
		sample = w.read()
		return len(sample.Doubts) == 0
	})
	wantSaid(t, sample.Notes, "background saves")
}

func TestRedisThatClosesIdleConnectionsLosesNoSample(t *testing.T) {
	w := watchRedis(t, RedisOptions{})
	w.repeat(9, "get", "k")
	w.do("client", "kill", "type", "normal")
	w.want(9)
}
