package measure

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rtdstune/rtdstune/internal/input/tlsfiles"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

func watch(t *testing.T) func(Source, error) watched {
	return func(source Source, err error) watched {
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { source.Close() })
		return watched{t: t, source: source}
	}
}

func (w watched) wantFix(fix string) {
	w.t.Helper()
	if _, err := w.source.Read(w.t.Context()); !strings.Contains(FixFor(err), fix) {
		w.t.Errorf("got %v, want a fix with %q", err, fix)
	}
}

func get(t *testing.T, url string, count int) {
	for range count {
		response, err := http.Get(url)
		if err != nil {
			t.Fatal(err)
		}
		_, _ = io.Copy(io.Discard, response.Body)
		response.Body.Close()
	}
}

const nginxLocations = `location = /status { stub_status; } location = /metrics { return 200 "hits_total 1\n"; } location / { return 200 hello; }`

func TestNginxCountsRequestsButNotOurs(t *testing.T) {
	site := "http://" + testenv.StartNginx(t, "", nginxLocations).Address
	w := watch(t)(NewNginx(NginxOptions{URL: Secret(site + "/status")}))
	w.wantNoBaseline()
	get(t, site, 37)
	w.want(37)
	w.want(0)
	watch(t)(NewNginx(NginxOptions{URL: Secret(site)})).wantFix("stub_status")
}

func TestHAProxyNeedsOnlyItsURL(t *testing.T) {
	server, metrics := testenv.StartHAProxy(t)
	w := watch(t)(NewPrometheus(PrometheusOptions{URL: Secret(metrics)}))
	w.wantNoBaseline()
	// The frontend of the page is known by keeping step with three reads.
	for _, want := range []float64{41, 41, 40, 40} {
		get(t, "http://"+server.Address, 40)
		wantTrusted(t, w.want(want), want, 0)
	}
	wantTrusted(t, w.want(0), 0, 0)
}

func TestPrometheusItselfNeedsOnlyItsURL(t *testing.T) {
	address, folder := testenv.FreeAddress(t), t.TempDir()
	testenv.StartServer(t, exec.Command(testenv.Tool(t, "prometheus"), "--config.file", os.DevNull, "--storage.tsdb.path", folder, "--web.listen-address", address), address)
	w := watch(t)(NewPrometheus(PrometheusOptions{URL: Secret("http://" + address + "/metrics")}))
	testenv.Eventually(t, "a request to be counted", func() bool {
		get(t, "http://"+address+"/-/healthy", 1)
		sample, _ := w.source.Read(t.Context())
		return sample.Latency.Total > 0
	})
	// A request is counted just after its reply, so the reads are added up.
	counted := w.read().Requests
	get(t, "http://"+address+"/-/healthy", 30)
	testenv.Eventually(t, "thirty requests", func() bool {
		counted += w.read().Requests
		return counted >= 30
	})
	w.read()
	w.want(0)
}

func TestMemcachedCountsEachKindOfRequestOnce(t *testing.T) {
	server := testenv.StartMemcached(t)
	w := watch(t)(NewMemcached(MemcachedOptions{Address: server.Address}))
	w.wantNoBaseline()
	conn, err := net.Dial("tcp", server.Address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	replies := bufio.NewScanner(conn)
	send := func(request string) {
		if fmt.Fprint(conn, request, "\r\n"); !replies.Scan() {
			t.Fatal(replies.Err())
		}
	}
	for _, request := range []string{
		"get k", "set k 0 0 1\r\n1", "incr k 1", "decr absent 1", "touch k 9", "cas k 0 0 1 99\r\n2", "gat 9 absent", "delete k", "delete k", "ms k 1\r\n1", "mg k", "md k",
	} {
		send(request)
		if sample, err := w.source.Read(t.Context()); err != nil || sample.Requests != 1 {
			t.Errorf("%q counts as %v: %v", request, sample.Requests, err)
		}
	}
	send("stats reset")
	w.wantNoBaseline()
	w.want(0)
	watch(t)(NewMemcached(MemcachedOptions{Address: testenv.StartNginx(t, "", "").Address})).wantFix("correct the port")
}

func TestMemcachedWithAnAuthFile(t *testing.T) {
	users := filepath.Join(t.TempDir(), "users")
	if err := os.WriteFile(users, []byte("me:sesame\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	address := testenv.StartMemcached(t, "-Y", users).Address
	watch(t)(NewMemcached(MemcachedOptions{Address: address})).wantFix("password_file")
	watch(t)(NewMemcached(MemcachedOptions{Address: address, Password: "me wrong"})).wantFix("password_file")
	w := watch(t)(NewMemcached(MemcachedOptions{Address: address, Password: "me sesame"}))
	w.wantNoBaseline()
	w.want(0)
}

func TestEverySourceTakesAPrivateAuthorityAndAClientCertificate(t *testing.T) {
	pem := testenv.NewCertificates(t)
	site := Secret("https://" + testenv.StartNginx(t, "ssl", pem.Nginx()+nginxLocations).Address)
	memcached, redis := testenv.StartMemcached(t, pem.Memcached()...).Address, testenv.FreeAddress(t)
	_, port, _ := net.SplitHostPort(redis)
	testenv.StartRedisAt(t, redis, "--port", "0", "--tls-port", port, "--tls-ca-cert-file", pem.CA, "--tls-cert-file", pem.ServerCert, "--tls-key-file", pem.ServerKey)
	for name, open := range map[string]func(*tlsfiles.Files) (Source, error){
		"nginx": func(f *tlsfiles.Files) (Source, error) { return NewNginx(NginxOptions{URL: site + "/status", TLS: f}) },
		"prometheus": func(f *tlsfiles.Files) (Source, error) {
			return NewPrometheus(PrometheusOptions{URL: site + "/metrics", Counter: "hits", TLS: f})
		},
		"memcached": func(f *tlsfiles.Files) (Source, error) {
			return NewMemcached(MemcachedOptions{Address: memcached, TLS: f})
		},
		"redis": func(f *tlsfiles.Files) (Source, error) {
			return NewRedis(RedisOptions{URL: Secret("rediss://" + redis), TLS: f})
		},
	} {
		t.Run(name, func(t *testing.T) {
			watch(t)(open(&tlsfiles.Files{})).wantFix("tls.ca")
			watch(t)(open(&tlsfiles.Files{CA: pem.CA, ServerName: "other.test"})).wantFix("tls.server_name")
			// The server's alert and its closing of the connection race, so the words may differ.
			if _, err := watch(t)(open(&tlsfiles.Files{CA: pem.CA})).source.Read(t.Context()); err == nil || errors.Is(err, ErrNoBaseline) {
				t.Errorf("without a client certificate: %v", err)
			}
			w := watch(t)(open(&tlsfiles.Files{CA: pem.CA, Certificate: pem.ClientCert, Key: pem.ClientKey}))
			w.wantNoBaseline()
			w.want(0)
		})
	}
	if _, err := NewNginx(NginxOptions{URL: "http://127.0.0.1:1", TLS: &tlsfiles.Files{CA: pem.CA}}); err == nil {
		t.Error("TLS files were ignored")
	}
}

func FuzzStatusPages(f *testing.F) {
	f.Add("Active connections: 1 \nserver accepts handled requests\n 3 3 17 \nReading: 0 Writing: 1 Waiting: 0 \n")
	f.Add("STAT pid 7\r\nSTAT version 1.6\r\nSTAT cmd_get 4\r\nEND\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		requests, _ := parseStubStatus([]byte(text))
		stats, _ := parseMemcachedStats(bufio.NewScanner(strings.NewReader(text)))
		if !(requests >= 0 && stats.requests >= 0) {
			t.Errorf("got %v and %+v", requests, stats)
		}
	})
}
