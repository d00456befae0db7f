package status

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// maxConnections keeps clients from taking the files and memory that tuning needs.
const maxConnections = 128

// NewServer returns a read-only server of the latest status. Healthy says why the daemon is not.
func NewServer(latest func() *Status, healthy func() error) *http.Server {
	hostname, _ := os.Hostname() // Without one the page has no heading, and only localhost is ours.
	return newServer(hostname, latest, healthy)
}

func newServer(hostname string, latest func() *Status, healthy func() error) *http.Server {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(latest), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	routes := http.NewServeMux()
	routes.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) {
		newPage(hostname, latest(), healthy(), parseSelection(r.URL.Query())).serve(w)
	})
	routes.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8, ErrorHandling: promhttp.ContinueOnError}))
	routes.HandleFunc("GET /status", func(w http.ResponseWriter, _ *http.Request) {
		body, err := json.Marshal(latest())
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(append(body, '\n'))
	})
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		if err := healthy(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	return &http.Server{
		Handler: withSafeHeaders(refuseRebinding(hostname, routes)), BaseContext: noteLoopback, ConnState: limitConnections(),
		ReadTimeout: 5 * time.Second, WriteTimeout: 20 * time.Second, IdleTimeout: 2 * time.Minute,
		MaxHeaderBytes: 16 << 10,
	}
}

func withSafeHeaders(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentPolicy())
		header.Set("Cache-Control", "no-store")
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("Referrer-Policy", "no-referrer")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("X-Frame-Options", "DENY")
		next.ServeHTTP(w, r)
	})
}

// onLoopback marks the context of requests to a listener that only this machine can reach.
type onLoopback struct{}

func noteLoopback(listener net.Listener) context.Context {
	address, isTCP := listener.Addr().(*net.TCPAddr)
	return context.WithValue(context.Background(), onLoopback{}, isTCP && address.IP.IsLoopback())
}

// refuseRebinding keeps a web site from reading a loopback listener through the operator's
// browser by pointing a name of its own at 127.0.0.1. Any other listener has names that we cannot know.
func refuseRebinding(hostname string, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Context().Value(onLoopback{}) == true && !namesThisMachine(r.Host, hostname) {
			http.Error(w, "rtdstune listens on loopback, and answers only to localhost, an IP address or this machine's name; "+
				"a proxy must send one of those in the Host header", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func namesThisMachine(host, hostname string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	if _, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
		return true
	}
	host = strings.TrimSuffix(host, ".")
	// A browser always sends a name. Health checks in HTTP/1.0 may not.
	return host == "" || strings.EqualFold(host, "localhost") || strings.EqualFold(host, hostname)
}

func limitConnections() func(net.Conn, http.ConnState) {
	var open atomic.Int64
	return func(conn net.Conn, state http.ConnState) {
		if state == http.StateClosed {
			open.Add(-1)
		} else if state == http.StateNew && open.Add(1) > maxConnections {
			conn.Close()
		}
	}
}
