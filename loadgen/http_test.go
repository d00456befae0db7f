package loadgen

import (
	"bytes"
	"encoding/pem"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

// patient has a timeout that a busy machine does not reach.
var patient = Options{Timeout: time.Minute}

func newClient(t testing.TB, target Target) *Client {
	t.Helper()
	client, err := NewClient(target)
	if err != nil {
		t.Fatal(err)
	}
	return client
}

// fewRequests has twenty.
func fewRequests(t testing.TB) Schedule { return generate(t, "1000:20ms", Pattern{Even: true}) }

func TestHTTPSendsWhatItWasGivenOverTLS(t *testing.T) {
	body := bytes.Repeat([]byte("large"), 100_000)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		got, _ := io.ReadAll(r.Body)
		user, password, _ := r.BasicAuth()
		if r.Method != http.MethodPut || r.URL.RequestURI() != "/a?token=s3" || r.Host != "shop.test" || r.Header.Get("X-Try") != "1: 2" ||
			user != "me" || password != "s3" || !bytes.Equal(got, body) {
			w.WriteHeader(http.StatusBadRequest)
		}
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	target := Target{
		URL:  strings.Replace(server.URL, "//", "//me:s3@", 1) + "/a?token=s3",
		HTTP: HTTPRequest{Method: "put", Headers: []string{"Host: shop.test", "x-try:1: 2"}, Body: body},
	}
	if err := newClient(t, target).Prepare(t.Context(), time.Minute); err == nil || !strings.Contains(err.Error(), "certificate") || strings.Contains(err.Error(), "s3") {
		t.Errorf("an unknown authority gives %v", err)
	}
	target.TLS.CA = filepath.Join(t.TempDir(), "ca.pem")
	if err := os.WriteFile(target.TLS.CA, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	if result := run(t.Context(), t, newClient(t, target), fewRequests(t), patient); result.Completed != 20 {
		t.Errorf("failures: %+v", result.Failures)
	}
}

func TestHTTPServerThatClosesAfterEachReply(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Connection", "close") }))
	defer server.Close()
	if result := run(t.Context(), t, newClient(t, Target{URL: server.URL}), fewRequests(t), patient); result.Completed != 20 {
		t.Errorf("failures: %+v", result.Failures)
	}
}

func TestARefusedConnectionIsSaidPlainly(t *testing.T) {
	address := testenv.FreeAddress(t)
	_, err := newClient(t, Target{URL: "http://me:s3@" + address}).Run(t.Context(), fewRequests(t), patient)
	if want := "cannot connect to http://" + address + ": connection refused"; err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestBadTargetsNameTheCauseAndNoSecret(t *testing.T) {
	const web, cache = "http://127.0.0.1:1", "redis://127.0.0.1:1"
	commands := func(texts ...string) Target { return Target{URL: cache, Redis: RedisWorkload{Commands: texts}} }
	for _, c := range []struct {
		want   string
		target Target
	}{
		{"not a URL", Target{URL: "127.0.0.1:6379"}},
		{"not a URL", Target{URL: "me:s3cret@127.0.0.1"}},
		{"not a URL", Target{URL: "redis://:s3cret/x@127.0.0.1"}},
		{"not a URL", Target{URL: "redis://:12#s3cret@127.0.0.1"}},
		{"not a URL", Target{URL: "http://me:12/s3cret@127.0.0.1"}},
		{"not a URL", Target{URL: "redis://:s3cret%@127.0.0.1"}},
		{"not a URL", Target{URL: cache + "?password=s3cret"}},
		{"not a URL", Target{URL: "ftp://me:s3cret@127.0.0.1"}},
		{"header 1", Target{URL: web, HTTP: HTTPRequest{Headers: []string{"Authorization s3cret"}}}},
		{"header 1", Target{URL: web, HTTP: HTTPRequest{Headers: []string{"A: b\r\nC: s3cret"}}}},
		{"not an HTTP method", Target{URL: web, HTTP: HTTPRequest{Method: "GET /"}}},
		{"need a Redis target", Target{URL: web, Redis: RedisWorkload{Preset: "sort"}}},
		{"need an HTTP target", Target{URL: cache, HTTP: HTTPRequest{Method: "GET"}}},
		{"https://", Target{URL: web, TLS: TLSFiles{Insecure: true}}},
		{"no preset", Target{URL: cache, Redis: RedisWorkload{Preset: "flush"}}},
		{"needs a preset", Target{URL: cache, Redis: RedisWorkload{Items: 5}}},
		{"command 2: word 2 has a quote", commands("PING", `AUTH "s3cret`)},
		{"rising range", commands("GET {5..1}")},
		{"weight 0", commands("0:PING")},
		{"empty", commands(" ")},
		{"no single reply", commands("monitor")},
	} {
		if _, err := NewClient(c.target); err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%+v gives %v, want %q", c.target, err, c.want)
		}
	}
}
