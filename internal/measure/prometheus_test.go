package measure

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/rtdstune/rtdstune/internal/testenv"
)

func openPrometheus(t *testing.T, handler http.Handler, options PrometheusOptions) watched {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	options.URL = Secret(server.URL + "/metrics?token=my-secret")
	source, err := NewPrometheus(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { source.Close() })
	return watched{t: t, source: source}
}

func TestPrometheusHistogramIsSummedOverTheMatchingSeries(t *testing.T) {
	registry := prometheus.NewRegistry()
	latency := prometheus.NewHistogramVec(prometheus.HistogramOpts{Name: "api_seconds", Buckets: []float64{0.01, 0.02, 0.04}}, []string{"route", "code"})
	registry.MustRegister(latency)
	observe := func(route, code string, seconds float64, count int) {
		for range count {
			latency.WithLabelValues(route, code).Observe(seconds)
		}
	}
	observe("app", "200", 1, 1000)
	w := openPrometheus(t, promhttp.HandlerFor(registry, promhttp.HandlerOpts{}), PrometheusOptions{Histogram: "api_seconds", Match: map[string]string{"route": "app"}})
	w.wantNoBaseline()

	observe("app", "200", 0.005, 90)
	observe("app", "500", 0.03, 10)
	observe("health", "200", 1, 7)
	sample := w.want(100)
	if late := sample.Latency.Late(20 * time.Millisecond); late != 10 || sample.Latency.Quantile(0.95) != 30*time.Millisecond {
		t.Errorf("got %+v", sample.Latency)
	}

	latency.DeleteLabelValues("app", "500")
	observe("app", "200", 0.005, 3)
	w.want(3)
	latency.Reset()
	observe("app", "200", 0.005, 3)
	w.wantNoBaseline()
	w.want(0)
}

func pages(texts ...string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, texts[0])
		texts = texts[min(1, len(texts)-1):]
	})
}

func TestPrometheusCounterAndRestart(t *testing.T) {
	w := openPrometheus(t, pages(
		"served_total 10\r\nprocess_start_time_seconds 1000\r\n",
		"some other { broken line\nserved_total 25\nprocess_start_time_seconds 1000.4",
		"served_total 900\nprocess_start_time_seconds 2000\n",
	), PrometheusOptions{Counter: "served_total"})
	w.wantNoBaseline()
	w.want(15)
	w.wantNoBaseline()
}

func TestPrometheusUnitComesFromTheName(t *testing.T) {
	page := "# TYPE a_milliseconds histogram\na_milliseconds_bucket{le=\"25\"} %d\na_milliseconds_bucket{le=\"+Inf\"} %[1]d\na_milliseconds_count %[1]d\n"
	w := openPrometheus(t, pages(fmt.Sprintf(page, 1), fmt.Sprintf(page, 5)), PrometheusOptions{Histogram: "a_milliseconds"})
	w.wantNoBaseline()
	if bounds := w.want(4).Latency.Bounds; len(bounds) != 1 || bounds[0] != 25*time.Millisecond {
		t.Errorf("bounds %v", bounds)
	}
}

func TestPrometheusRefusalsNameTheCause(t *testing.T) {
	counter := PrometheusOptions{Counter: "n"}
	for want, c := range map[string]struct {
		handler http.Handler
		options PrometheusOptions
	}{
		`the endpoint has "api_seconds"`: {pages("# TYPE api_seconds histogram\n"), PrometheusOptions{}},
		"n is of type gauge":             {pages("# TYPE n gauge\nn 1\n"), counter},
		"n is of type counter":           {pages("# TYPE n counter\nn 1\n"), PrometheusOptions{Histogram: "n"}},
		"n counts NaN":                   {pages("n NaN\n"), counter},
		"n counts -1":                    {pages("n -1\n"), counter},
		"line 3":                         {pages("a 1\nb 2\nn{ 1\n"), counter},
		"no series of n":                 {pages("n{a=\"b\"} 1\n"), PrometheusOptions{Counter: "n", Match: map[string]string{"a": "c"}}},
		"limit of 1 MiB":                 {pages(strings.Repeat("x", 2<<20)), counter},
		"limit of 32 MiB":                {pages(strings.Repeat(strings.Repeat("x", 1023)+"\n", 33<<10)), counter},
		"404 Not Found":                  {http.NotFoundHandler(), counter},
		"302 Found":                      {http.RedirectHandler("/elsewhere", http.StatusFound), counter},
		"EOF":                            {http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }), counter},
	} {
		_, err := openPrometheus(t, c.handler, c.options).source.Read(t.Context())
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestPrometheusSendsItsToken(t *testing.T) {
	w := openPrometheus(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") == "Bearer token" {
			fmt.Fprintln(w, "n 1")
		}
	}), PrometheusOptions{Counter: "n", Password: "token"})
	if _, err := w.source.Read(t.Context()); !errors.Is(err, ErrNoBaseline) {
		t.Error(err)
	}
}

func TestPublicExpositionSamples(t *testing.T) {
	for _, c := range []struct {
		file string
		selection
		requests, buckets float64
	}{
		// One series of 12 has no _count line, so its last bucket must stand in.
		{"coredns-1.6.9.prom", selection{metric: "coredns_dns_request_duration_seconds", histogram: true}, 82, 16},
		{"coredns-1.6.9.prom", selection{metric: "coredns_dns_request_count_total"}, 82, 0},
		{"traefik-2.2.1.prom", selection{"traefik_entrypoint_request_duration_seconds", true, map[string]string{"entrypoint": "traefik", "code": "200"}}, 2840814, 11},
	} {
		text, err := os.ReadFile(testenv.PublicData(t, "prometheus/"+c.file))
		if err != nil {
			t.Fatal(err)
		}
		seen, err := c.parse(strings.NewReader(string(text)))
		if err != nil {
			t.Fatal(err)
		}
		sample, _ := seen.since(scrape{startTime: seen.startTime})
		if sample.Requests != c.requests || float64(len(sample.Latency.Bounds)) != c.buckets {
			t.Errorf("%s: %v requests in %d buckets", c.metric, sample.Requests, len(sample.Latency.Bounds))
		}
	}
}

func FuzzExposition(f *testing.F) {
	f.Add("# TYPE h histogram\nh_bucket{le=\"1\"} 1\nh_count 2\n", "# TYPE h histogram\nh_bucket{le=\"1\"} 3\nh_bucket{le=\"+Inf\"} 5\nh_count 5\n")
	f.Fuzz(func(t *testing.T, first, second string) {
		chosen := selection{metric: "h", histogram: true}
		earlier, _ := chosen.parse(strings.NewReader(first))
		later, _ := chosen.parse(strings.NewReader(second))
		sample, _ := later.since(earlier)
		late := sample.Latency.Late(700 * time.Millisecond)
		if !(sample.Requests >= 0) || math.IsNaN(late) || late < -1e-6 || sample.Latency.Quantile(0.99) < 0 {
			t.Errorf("got %+v", sample)
		}
	})
}
