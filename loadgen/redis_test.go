package loadgen

import (
	"bufio"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"math/rand/v2"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/rtdstune/rtdstune/internal/resp"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

func admin(t *testing.T, server testenv.Server) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: server.Address, ReadTimeout: time.Minute})
	t.Cleanup(func() { client.Close() })
	return client
}

func prepared(t testing.TB, target Target) *Client {
	t.Helper()
	client := newClient(t, target)
	if err := client.Prepare(t.Context(), time.Minute); err != nil {
		t.Fatal(err)
	}
	return client
}

func TestPresetsTouchOnlyTheirOwnKeys(t *testing.T) {
	server := testenv.StartRedis(t)
	db := admin(t, server)
	db.Set(t.Context(), "rtdstune:mine", "kept", 0)
	for preset, keys := range map[string]int{"sort": 1, "get": 1000, "set": 1000, "get-set": 1000} {
		client := prepared(t, Target{URL: "redis://" + server.Address, Redis: RedisWorkload{Preset: preset}})
		result := run(t.Context(), t, client, fewRequests(t), patient)
		made := db.Keys(t.Context(), "rtdstune:*:*").Val()
		if result.Completed != 20 || len(made) != keys {
			t.Fatalf("%s: %d keys, failures %+v", preset, len(made), result.Failures)
		}
		if length := db.LLen(t.Context(), made[0]).Val(); preset == "sort" && length != 20_000 {
			t.Errorf("the list has %d items", length)
		}
		if err := client.CleanUp(); err != nil || !slices.Equal(db.Keys(t.Context(), "*").Val(), []string{"rtdstune:mine"}) {
			t.Errorf("%s leaves %d keys: %v", preset, db.DBSize(t.Context()).Val(), err)
		}
	}
	if stats := db.Info(t.Context(), "stats", "commandstats").Val(); !strings.Contains(stats, "cmdstat_sort:calls=20,") {
		t.Errorf("Redis did not see twenty SORTs:\n%s", stats)
	}
}

func TestMixesFollowWeightsRangesAndTheSeed(t *testing.T) {
	server := testenv.StartRedis(t)
	db := admin(t, server)
	client := prepared(t, Target{URL: "redis://" + server.Address, Redis: RedisWorkload{Commands: []string{"3:HINCRBY h k{1..3} 1", `HINCRBY h '{1..3} x' 1`}}})
	var runs [2]map[string]string
	for i := range runs {
		run(t.Context(), t, client, generate(t, "20000:100ms", Pattern{Even: true}), Options{Timeout: time.Minute, Seed: 7, Connections: 1 + 9*i})
		runs[i] = db.HGetAll(t.Context(), "h").Val()
		db.Del(t.Context(), "h")
	}
	for _, field := range []string{"k1", "k2", "k3", "{1..3} x"} {
		if count, _ := strconv.Atoi(runs[0][field]); count < 430 || count > 570 || runs[1][field] != runs[0][field] {
			t.Errorf("%q should have a quarter of 2000 both times: %v", field, runs)
		}
	}
}

func TestEveryWayToReachRedis(t *testing.T) {
	folder := t.TempDir()
	donor := httptest.NewTLSServer(nil) // for its certificate, which names 127.0.0.1
	donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	files := TLSFiles{CA: filepath.Join(folder, "cert"), Certificate: filepath.Join(folder, "cert"), Key: filepath.Join(folder, "key")}
	if err := errors.Join(err,
		os.WriteFile(files.Certificate, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw}), 0o600),
		os.WriteFile(files.Key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600)); err != nil {
		t.Fatal(err)
	}
	secure, socket := testenv.FreeAddress(t), filepath.Join(folder, "s")
	_, securePort, _ := net.SplitHostPort(secure)
	server := testenv.StartRedis(t, "--requirepass", "s3/cret", "--unixsocket", socket, "--user", "reader", "on", ">other", "~*", "+get",
		"--tls-port", securePort, "--tls-cert-file", files.Certificate, "--tls-key-file", files.Key, "--tls-auth-clients", "no")
	testenv.Eventually(t, "the unix socket", func() bool { _, err := os.Stat(socket); return err == nil })
	for _, target := range []Target{
		{URL: "redis://:s3%2Fcret@" + server.Address + "/3"},
		{URL: "redis://s3%2Fcret@" + server.Address},
		{URL: "redis://reader:other@" + server.Address},
		{URL: "redis://reader@" + server.Address, Password: "other"},
		{URL: "unix://" + socket, Password: "s3/cret"},
		{URL: "rediss://" + secure, Password: "s3/cret", TLS: files},
	} {
		target.Redis.Commands = []string{"GET k"}
		client := prepared(t, target)
		if result := run(t.Context(), t, client, fewRequests(t), Options{Timeout: time.Minute, Connections: 2}); result.Completed != 20 {
			t.Errorf("%s: %+v", target.URL, result.Failures)
		}
		if strings.Contains(client.String(), "cret") || strings.Contains(client.String(), "other") {
			t.Errorf("%s is shown as %s", target.URL, client)
		}
	}
	for url, want := range map[string]string{
		"redis://:wrong-s3cret@" + server.Address:       "it refused the password: WRONGPASS",
		"redis://" + server.Address:                     "it needs a password",
		"redis://:s3%2Fcret@" + server.Address + "/999": "database 999: ERR",
		"redis://reader:other@" + server.Address:        "NOPERM",
	} {
		client := newClient(t, Target{URL: url, Redis: RedisWorkload{Preset: "get"}})
		if err := client.Prepare(t.Context(), time.Minute); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "cret") {
			t.Errorf("%s gives %v, want %q", url, err, want)
		}
		if err := client.CleanUp(); err != nil {
			t.Errorf("nothing was created, yet: %v", err)
		}
	}
}

func TestAPasswordThatRedisEchoesIsHidden(t *testing.T) {
	server := testenv.StartRedis(t, "--rename-command", "AUTH", "")
	password := strings.Repeat("s3cret", 40) // long enough for Redis to cut
	err := newClient(t, Target{URL: "redis://" + server.Address, Password: password}).Prepare(t.Context(), time.Minute)
	if err == nil || !strings.Contains(err.Error(), "unknown command") || strings.Contains(err.Error(), "s3cret") {
		t.Errorf("got %v", err)
	}
}

func TestRedisDiesMidRun(t *testing.T) {
	server := testenv.StartRedis(t)
	client := prepared(t, Target{URL: "redis://" + server.Address, Redis: RedisWorkload{Preset: "get"}})
	done := 0
	result := run(t.Context(), t, client, generate(t, "1000:100ms", Pattern{Even: true}), Options{Timeout: time.Minute, Connections: 1, OnDone: func(Sample) {
		if done++; done == 30 {
			server.Kill()
		}
	}})
	counts := failures(result)
	if result.Completed != 30 || counts[NoConnection]+counts[ConnectionLost] != 70 || result.Failures[len(counts)-1].Message != "connection refused" {
		t.Errorf("%d completed, failures %+v", result.Completed, result.Failures)
	}
	if err := client.CleanUp(); err == nil || !strings.Contains(err.Error(), "may be left: connection refused") {
		t.Errorf("the clean-up gives %v", err)
	}
}

func TestCommandsAreSplitAsRedisCLISplitsThem(t *testing.T) {
	parsed, err := parseCommand(` 2.5: set "a \"b\"\x21" '' it's {tag}:{7..7}{8..8} `)
	want := "*5\r\n$3\r\nset\r\n$6\r\na \"b\"!\r\n$0\r\n\r\n$4\r\nit's\r\n$8\r\n{tag}:78\r\n"
	if got := string(parsed.encode(rand.New(rand.NewPCG(1, 1)))); err != nil || got != want || parsed.weight != 2.5 || parsed.name != "SET" {
		t.Errorf("got %q from %+v, %v", got, parsed, err)
	}
}

var replies = map[string]Cause{
	"+OK\r\n": "", "$-1\r\n": "", "*0\r\n": "", "*2\r\n*1\r\n:1\r\n$4\r\n-\r\n-\r\n": "", "%1\r\n+a\r\n,1.5\r\n": "",
	"+" + strings.Repeat("x", 9000) + "\r\n": "", "-ERR no\r\n": ErrorReply, "*2\r\n-ERR no\r\n:1\r\n": ErrorReply,
	"HTTP/1.1 400\r\n": BadReply, "$x\r\n": BadReply, "*99999999999\r\n": BadReply, "$5\r\nab": ConnectionLost, "*2\r\n:1\r\n": ConnectionLost,
}

func TestRepliesAreSkippedWhole(t *testing.T) {
	for reply, want := range replies {
		reader := bufio.NewReader(strings.NewReader(reply))
		if got := causeOf(resp.Skip(reader)); got != want || reader.Buffered() > 0 {
			t.Errorf("%.30q gives %q and leaves %d bytes, want %q", reply, got, reader.Buffered(), want)
		}
	}
}

func FuzzRESP(f *testing.F) {
	for reply := range replies {
		f.Add(reply)
	}
	f.Add(`3:SET "a b" k:{1..9} 'x'`)
	f.Fuzz(func(t *testing.T, text string) {
		_ = resp.Skip(bufio.NewReader(strings.NewReader(text)))
		if parsed, err := parseCommand(text); err == nil {
			// A command is itself a RESP array.
			reader := bufio.NewReader(strings.NewReader(string(parsed.encode(rand.New(rand.NewPCG(1, 1))))))
			if err := resp.Skip(reader); err != nil || reader.Buffered() > 0 {
				t.Errorf("%q does not encode to one value: %v", text, err)
			}
		}
	})
}
