package loadgen

import (
	"bufio"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

// load does all that the command does.
func load(t *testing.T, target Target) Result {
	t.Helper()
	client := newClient(t, target)
	if err := client.Prepare(t.Context(), time.Minute); err != nil {
		t.Fatal(err)
	}
	result := run(t.Context(), t, client, fewRequests(t), patient)
	if err := client.CleanUp(); err != nil {
		t.Error(err)
	}
	return result
}

func wantCompleted(t *testing.T, target Target) Result {
	t.Helper()
	result := load(t, target)
	if result.Completed != 20 {
		t.Errorf("%s: failures %+v", target.URL, result.Failures)
	}
	return result
}

func TestNginxThatWantsHTTP2ACertificateAndItsName(t *testing.T) {
	pem := testenv.NewCertificates(t)
	const only2 = "if ($server_protocol != HTTP/2.0) { return 505; } return 200 hello;"
	secure := testenv.StartNginx(t, "ssl http2", pem.Nginx()+"if ($ssl_server_name != shop.test) { return 421; }"+only2)
	target := Target{URL: "https://" + secure.Address, TLS: TLSFiles{CA: pem.CA, Certificate: pem.ClientCert, Key: pem.ClientKey, ServerName: "shop.test"}}
	if failures := load(t, target).Failures; len(failures) != 1 || !strings.Contains(failures[0].Message, "HTTP/2") {
		t.Errorf("HTTP/1.1 gives %+v", failures)
	}
	target.HTTP = HTTPRequest{HTTP2: true, Body: []byte("order")}
	wantCompleted(t, target)
	// This one ends each connection after a few requests.
	wantCompleted(t, Target{URL: "http://" + testenv.StartNginx(t, "http2", "keepalive_requests 15;"+only2).Address, HTTP: target.HTTP})

	target.URL = "https://" + testenv.StartNginx(t, "ssl", pem.Nginx()).Address
	if err := newClient(t, target).Prepare(t.Context(), time.Minute); err == nil || !strings.Contains(err.Error(), "does not offer HTTP/2") {
		t.Errorf("got %v", err)
	}
}

func TestHTTP2RequestsOverlapAndTimeOut(t *testing.T) {
	var waiting atomic.Int64
	all, release := context.WithCancel(t.Context())
	defer release()
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/never" {
			<-r.Context().Done()
		} else if waiting.Add(1) == 20 {
			release()
		}
		<-all.Done()
	}))
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	defer server.Close()
	wantCompleted(t, Target{URL: server.URL, HTTP: HTTPRequest{HTTP2: true}})
	result := run(t.Context(), t, newClient(t, Target{URL: server.URL + "/never", HTTP: HTTPRequest{HTTP2: true}}), fewRequests(t), Options{Timeout: 500 * ms})
	if failures(result)[Timeout] != 20 {
		t.Errorf("got %+v", result.Failures)
	}
}

func TestARedirectIsNeverMeasuredInSilence(t *testing.T) {
	site := "http://" + testenv.StartNginx(t, "", "location = /shop { return 301 /shop/?token=s3; } location = /same { return 304; }").Address
	result := wantCompleted(t, Target{URL: site + "/shop"})
	if warnings := strings.Join(result.Warnings(), "\n"); result.Redirected != 20 || !strings.Contains(warnings, "HTTP 301 to "+site+"/shop/") || strings.Contains(warnings, "s3") {
		t.Errorf("%d redirects, and the warnings %q", result.Redirected, warnings)
	}
	if result := wantCompleted(t, Target{URL: site + "/same"}); result.Redirected != 0 {
		t.Error("304 is no redirect")
	}
}

func memcachedStats(t *testing.T, address string) map[string]string {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	fmt.Fprint(conn, "stats\r\n")
	stats := map[string]string{}
	for lines := bufio.NewScanner(conn); lines.Scan() && lines.Text() != "END"; {
		words := strings.Fields(lines.Text())
		stats[words[1]] = words[2]
	}
	return stats
}

func TestMemcached(t *testing.T) {
	address := testenv.StartMemcached(t).Address
	target := Target{URL: "memcached://" + address}
	wantCompleted(t, target)
	target.Redis = RedisWorkload{Preset: "get", Items: 1500}
	wantCompleted(t, target)
	if stats := memcachedStats(t, address); stats["get_misses"] != "20" || stats["get_hits"] != "20" || stats["cmd_set"] != "1500" || stats["curr_items"] != "0" {
		t.Errorf("got %v", stats)
	}
	target.Redis = RedisWorkload{Commands: []string{`3:set k{1..2} "END\r\n"`, "3:gets k1 k2", "incr n 1", "delete k1", "touch k2 9"}}
	wantCompleted(t, target)
	target.Redis = RedisWorkload{Commands: []string{"incr n many"}}
	if result := load(t, target); failures(result)[ErrorReply] != 20 {
		t.Errorf("got %+v", result.Failures)
	}
	for _, bad := range []RedisWorkload{{Preset: "sort"}, {Commands: []string{"flush_all"}}, {Commands: []string{"set"}}, {Commands: []string{`get "a\r\nflush_all"`}}} {
		if _, err := NewClient(Target{URL: target.URL, Redis: bad}); err == nil {
			t.Errorf("%+v was accepted", bad)
		}
	}
	pem := testenv.NewCertificates(t)
	wantCompleted(t, Target{URL: "memcacheds://" + testenv.StartMemcached(t, pem.Memcached()...).Address, TLS: TLSFiles{CA: pem.CA, Certificate: pem.ClientCert, Key: pem.ClientKey}})
}

func FuzzMemcached(f *testing.F) {
	for _, seed := range []string{"VALUE k 0 1\r\nx\r\nEND\r\n", "7\r\n", "SERVER_ERROR full\r\n", `2:set k{1..9} "a b"`, "get a b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		_ = skipMemcachedReply(bufio.NewReader(strings.NewReader(text)))
		if parsed, err := parseCommand(text); err == nil && checkForMemcached(parsed) == nil {
			data, name := (&memcachedProtocol{workload: workload{commands: []command{parsed}}}).request(rand.New(rand.NewPCG(1, 1)))
			if _, plain := memcachedArguments[name]; plain && strings.Count(string(data), "\n") != 1 {
				t.Errorf("%q is sent as %q", text, data)
			}
		}
	})
}
