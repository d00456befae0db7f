package status_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

var routes = map[string]string{"/": "text/html", "/status": "application/json", "/metrics": "text/plain", "/healthz": "text/plain"}

func TestRoutesOnlyRead(t *testing.T) {
	address := serveFixed(t, manyServices(1))
	for path, contentType := range routes {
		for _, method := range []string{"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "TRACE"} {
			got, want := send(t, must(http.NewRequest(method, "http://"+address+path, nil))), http.StatusMethodNotAllowed
			if method == http.MethodGet || method == http.MethodHead {
				want = http.StatusOK
				wantAll(t, got.header.Get("Content-Type"), contentType)
			}
			if got.code != want {
				t.Errorf("%s %s: %d, want %d", method, path, got.code, want)
			}
			wantAll(t, fmt.Sprint(got.header), "default-src 'none'", "frame-ancestors 'none'", "nosniff", "no-store", "no-referrer")
		}
	}
	for _, path := range []string{"/index.html", "/status/cache", "/debug/pprof/", "/page/page.css", "/-/reload"} {
		if got := send(t, must(http.NewRequest(http.MethodGet, "http://"+address+path, nil))); got.code != http.StatusNotFound {
			t.Errorf("GET %s: %d, want 404", path, got.code)
		}
	}
}

func TestAnUnhealthyDaemonSaysWhy(t *testing.T) {
	address := serve(t, func() *status.Status { return manyServices(1) }, func() error { return errors.New("the loop is stuck") })
	if got := send(t, must(http.NewRequest(http.MethodGet, "http://"+address+"/healthz", nil))); got.code != 503 || got.body != "the loop is stuck\n" {
		t.Errorf("/healthz: %d %q", got.code, got.body)
	}
	wantAll(t, get(t, address, "/"), "Tuning has stopped", "the loop is stuck")
}

func TestAStatusThatIsNotJSONIsAnError(t *testing.T) {
	s := manyServices(1)
	s.Services[0].Rate = math.NaN()
	if got := send(t, must(http.NewRequest(http.MethodGet, "http://"+serveFixed(t, s)+"/status", nil))); got.code != 500 {
		t.Errorf("got %d %q, want 500", got.code, got.body)
	}
}

func TestLoopbackAnswersOnlyToItsOwnNames(t *testing.T) {
	address := serveFixed(t, manyServices(1))
	for host, want := range map[string]int{
		"localhost": 200, "LocalHost.:9770": 200, "127.0.0.1:1234": 200, "[::1]:9770": 200, "[::1]": 200, "xen-01:9770": 200,
		"site.example:9770": 403, "localhost.site.example": 403, "127.0.0.1.site.example": 403, "xen-01.site.example": 403,
	} {
		for path := range routes {
			request := must(http.NewRequest(http.MethodGet, "http://"+address+path, nil))
			request.Host = host
			if got := send(t, request); got.code != want {
				t.Errorf("Host %s, %s: %d, want %d", host, path, got.code, want)
			}
		}
	}
}

// wideListener is on loopback, but claims to be on every address.
type wideListener struct{ net.Listener }

func (wideListener) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4zero} }

func TestOtherListenersAnswerToAnyName(t *testing.T) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	server := status.NewServer(func() *status.Status { return manyServices(1) }, healthy)
	go server.Serve(wideListener{listener}) //nolint:errcheck // It ends with Close.
	defer server.Close()
	request := must(http.NewRequest(http.MethodGet, "http://"+listener.Addr().String()+"/metrics", nil))
	request.Host = "xen-01.site.example:9770"
	if got := send(t, request); got.code != http.StatusOK {
		t.Errorf("got %d %s", got.code, got.body)
	}
}

func TestConnectionsAreLimited(t *testing.T) {
	address := serveFixed(t, manyServices(1))
	// A connection that has been answered stays open for minutes.
	connect := func() (net.Conn, bool) {
		conn := must(net.Dial("tcp", address))
		t.Cleanup(func() { conn.Close() })
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		_, _ = io.WriteString(conn, "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
		_, err := conn.Read(make([]byte, 4096))
		return conn, err == nil
	}
	var last net.Conn
	for i := range status.MaxConnections + 1 {
		conn, answered := connect()
		if answered != (i < status.MaxConnections) {
			t.Fatalf("connection %d answered: %v", i+1, answered)
		} else if answered {
			last = conn
		}
	}
	last.Close()
	testenv.Eventually(t, "room for a connection", func() bool {
		_, answered := connect()
		return answered
	})
}

func TestFetch(t *testing.T) {
	want := sampleStatus(sampleService("<script>", explain.Holding))
	want.Services[0].History = nil
	address := serveFixed(t, want)
	_, port, _ := net.SplitHostPort(address)
	for _, listen := range []string{address, ":" + port, "0.0.0.0:" + port, "[::]:" + port} {
		if got, err := status.Fetch(t.Context(), listen); err != nil || !reflect.DeepEqual(&got, want) {
			t.Errorf("from %s: %+v, %v", listen, got, err)
		}
	}
}

func TestFetchNamesWhatIsWrong(t *testing.T) {
	for name, handler := range map[string]http.HandlerFunc{
		"404 Not Found": http.NotFound,
		"200 OK": func(w http.ResponseWriter, _ *http.Request) {
			_ = json.NewEncoder(w).Encode(map[string]bool{"ok": true})
		},
		"302 Found": func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/login", http.StatusFound) },
	} {
		other := httptest.NewServer(handler)
		address := strings.TrimPrefix(other.URL, "http://")
		_, err := status.Fetch(t.Context(), address)
		wantAll(t, fmt.Sprint(err), address+" is not an rtdstune daemon", name)
		other.Close()
	}
	address := testenv.FreeAddress(t)
	_, err := status.Fetch(t.Context(), address)
	wantAll(t, fmt.Sprint(err), "no daemon answers at "+address, "refused")
}
