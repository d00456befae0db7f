package status_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/daemon"
	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/internal/report/advice"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
	"github.com/rtdstune/rtdstune/xenctl"
)

const interval = 5 * time.Second

var epoch = time.Date(2026, time.March, 2, 14, 0, 0, 0, time.UTC)

// awkwardNames must stay text wherever they are shown.
var awkwardNames = []string{"<script>", "$(x)", "-h", "=1+1", `"><img src=x onerror=alert(1)>`, `a\b&amp;{{.}}`, "東京"}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// node is the real daemon on a simulated host, in virtual time.
type node struct {
	*daemon.Daemon
	host   *simhost.Host
	guests map[string]*simhost.Guest
}

// guestSource reads whichever guest runs a service now.
type guestSource struct {
	node    *node
	service string
}

func newNode(t *testing.T, cpus int, settings string) *node {
	t.Helper()
	path := filepath.Join(t.TempDir(), "rtdstune.yaml")
	settings = strings.ReplaceAll(settings, "SOURCE", "source: {prometheus: 'http://127.0.0.1/never-read'}")
	if err := os.WriteFile(path, []byte("state_dir: state\n"+settings), 0o600); err != nil {
		t.Fatal(err)
	}
	n := &node{host: simhost.New(cpus), guests: map[string]*simhost.Guest{}}
	n.host.Start(simhost.Spec{Name: "Domain-0", Control: true})
	n.Daemon = must(daemon.New(must(config.Load(path)), daemon.Options{
		Version: "1.0.0", Log: slog.New(slog.DiscardHandler),
		World: daemon.World{
			OpenHost:   func(config.Host, []string) (xenctl.Host, error) { return n.host, nil },
			OpenSource: func(service string, _ config.Source) (measure.Source, error) { return guestSource{n, service}, nil },
			Now:        func() time.Time { return epoch.Add(n.host.Now()) },
		},
	}))
	t.Cleanup(n.Close)
	return n
}

func (s guestSource) Close() error { return nil }

func (s guestSource) Read(ctx context.Context) (measure.Sample, error) {
	if guest := s.node.guests[s.service]; guest != nil {
		return guest.Read(ctx)
	}
	return measure.Sample{}, errors.New("connection refused")
}

// start runs a service's guest from now on, under Poisson load at a rate for each minute of the host's time.
func (n *node) start(service string, spec simhost.Spec, demand dsqueue.Dist, rate func(minute float64) float64) {
	phases := []simhost.Phase{{Duration: n.host.Now()}}
	for at := n.host.Now(); at < time.Hour; at += interval {
		phases = append(phases, simhost.Phase{Duration: interval, Rate: rate(at.Minutes()), Service: demand})
	}
	phases = append(phases, simhost.Phase{Duration: 1000 * time.Hour, Rate: rate(60), Service: demand})
	spec.Next, spec.ExportsLatency = simhost.Poisson(rand.New(rand.NewPCG(1, uint64(len(n.guests)))), phases...), true
	n.guests[service] = n.host.Start(spec)
}

func (n *node) stop(service string) {
	n.guests[service].Destroy()
	delete(n.guests, service)
}

func (n *node) run(t *testing.T, span time.Duration) {
	t.Helper()
	for range span / interval {
		n.host.RunUntil(n.host.Now() + interval)
		if err := n.Step(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
}

// awaitAdvice runs on until the models, which work beside the loop, have an answer that mentions text.
func (n *node) awaitAdvice(t *testing.T, text string) {
	t.Helper()
	testenv.Eventually(t, "advice", func() bool {
		if strings.Contains(fmt.Sprint(n.Status().Advice.Gauges), text) {
			return true
		}
		n.run(t, interval)
		return false
	})
}

// serve starts the real server on loopback, and returns its address.
func serve(t testing.TB, latest func() *status.Status, healthy func() error) string {
	t.Helper()
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	server := status.NewNamedServer("xen-01", latest, healthy)
	go server.Serve(listener) //nolint:errcheck // It ends with Close.
	t.Cleanup(func() { server.Close() })
	return listener.Addr().String()
}

func healthy() error { return nil }

func serveFixed(t testing.TB, s *status.Status) string {
	t.Helper()
	return serve(t, func() *status.Status { return s }, healthy)
}

type reply struct {
	code   int
	header http.Header
	body   string
}

func send(t testing.TB, request *http.Request) reply {
	t.Helper()
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	return reply{response.StatusCode, response.Header, string(must(io.ReadAll(response.Body)))}
}

// get returns the body of a page that must be there.
func get(t testing.TB, address, path string) string {
	t.Helper()
	got := send(t, must(http.NewRequest(http.MethodGet, "http://"+address+path, nil)))
	if got.code != http.StatusOK {
		t.Fatalf("GET %s: %d %s", path, got.code, got.body)
	}
	return got.body
}

func wantAll(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%.3000s", part, text)
		}
	}
}

func sampleService(name string, state explain.State) status.Service {
	service := status.Service{
		Name: name, Domain: name + "-vm", Pool: "Pool-0", State: state,
		Objectives: []status.Objective{{SLO: "p99=20ms", Percentile: 99, TargetSeconds: 0.02, PredictedSeconds: 0.018, MeasuredSeconds: 0.017, InTime: new(0.99996), InTimeLastHour: new(1.0)}},
		Rate:       100, PlannedRate: 120, DemandSeconds: 0.001, Correction: 1, UsedCPUs: 0.1, NeededCPUs: 0.2, LentCPUs: 0.05, ReservedCPUs: 0.25,
		Headroom: new(1.47), ClaimableHeadroom: new(12.9),
		VCPUs:      []status.VCPU{{BudgetSeconds: 0.0025, PeriodSeconds: 0.01}},
		LastChange: &status.Change{Time: epoch.Add(-35 * time.Second), From: "2ms/10ms", To: "2.5ms/10ms", Reason: "the rate rose"},
		Writes:     3,
	}
	for i := range 360 {
		wave := float32(i%40) / 400
		service.History = append(service.History, status.Point{
			UnixSeconds: epoch.Unix() + int64(5*(i-359)), Rate: 100, ReservedCPUs: 0.15 + wave, UsedCPUs: wave, MeasuredSeconds: 0.017,
		})
	}
	return service
}

func sampleStatus(services ...status.Service) *status.Status {
	return &status.Status{
		Version: "1.0.0", Driver: "xl", Updated: epoch, IntervalSeconds: 5, Intervals: 360, Services: services,
		Pools: []status.Pool{{Name: "Pool-0", Scheduler: "rtds", CPUs: 4, TunedCPUs: 1.5, OtherCPUs: 0.5, UsedCPUs: 1, NeededCPUs: 0.6, LentCPUs: 0.9, FreeCPUs: 2.9}},
	}
}

func manyServices(n int) *status.Status {
	s := sampleStatus()
	for i := range n {
		s.Services = append(s.Services, sampleService(fmt.Sprintf("s%04d", i), explain.Holding))
	}
	return s
}

// awkwardStatus has each of the names in every field that holds a user's or a guest's text.
func awkwardStatus(names ...string) *status.Status {
	s := sampleStatus()
	for _, name := range names {
		service := sampleService(name, explain.Short)
		service.Domain, service.Pool, service.Detail = name, name, name
		service.WriteError, service.SourceError, service.LastChange.Reason = name, "read "+name, name
		s.Services, s.Warnings, s.ReloadError = append(s.Services, service), append(s.Warnings, name), name
		s.Pools = append(s.Pools, status.Pool{Name: name, Scheduler: "rtds", CPUs: 1, TunedCPUs: 0.9, OtherCPUs: 0.4, UnmetCPUs: 0.2, Notice: name})
		s.Advice.Items = append(s.Advice.Items, advice.Item{Model: advice.MMN, Subject: name, Sentence: name}, advice.Item{Model: advice.Pool, Subject: name, Sentence: name})
		s.Advice.Gauges = append(s.Advice.Gauges, advice.Gauge{Name: "rtdstune_advice_vcpus_needed", Help: "VCPUs.", Labels: map[string]string{"service": name}, Value: 2})
	}
	return s
}
