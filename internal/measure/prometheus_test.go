package measure

import (
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/prometheus/common/expfmt"

	"github.com/rtdstune/rtdstune/internal/measure/exposition"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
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
	w := openPrometheus(t, promhttp.HandlerFor(registry, promhttp.HandlerOpts{}), PrometheusOptions{Histogram: "api_seconds", Match: []string{"route=app"}})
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

func TestPrometheusRefusalsNameTheCause(t *testing.T) {
	counter := PrometheusOptions{Counter: "n"}
	for want, c := range map[string]struct {
		handler http.Handler
		options PrometheusOptions
	}{
		"its source: histogram: api_seconds": {pages("# TYPE api_seconds histogram\n"), PrometheusOptions{}},
		"n is of type gauge":                 {pages("# TYPE n gauge\nn 1\n"), counter},
		"n is of type counter":               {pages("# TYPE n counter\nn 1\n"), PrometheusOptions{Histogram: "n"}},
		"n counts NaN":                       {pages("n NaN\n"), counter},
		"n counts -1":                        {pages("n -1\n"), counter},
		"line 3":                             {pages("a 1\nb 2\nn{ 1\n"), counter},
		"no series of n":                     {pages("n{a=\"b\"} 1\n"), PrometheusOptions{Counter: "n", Match: []string{"a=c"}}},
		"limit of 1 MiB":                     {pages(strings.Repeat("x", 2<<20)), counter},
		"limit of 32 MiB":                    {pages(strings.Repeat(strings.Repeat("x", 1023)+"\n", 33<<10)), counter},
		"404 Not Found":                      {http.NotFoundHandler(), counter},
		"302 Found":                          {http.RedirectHandler("/elsewhere", http.StatusFound), counter},
		"EOF":                                {http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }), counter},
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

func TestPublicPagesNeedOnlyTheirURL(t *testing.T) {
	for file, want := range map[string]string{
		// One series of 12 has no _count line, so its last bucket must stand in.
		"coredns-1.6.9.prom": "coredns_dns_request_duration_seconds: 82 requests in 16 buckets",
		"traefik-2.2.1.prom": "traefik_entrypoint_request_duration_seconds: 1307359718 requests in 11 buckets",
	} {
		text, err := os.ReadFile(testenv.PublicData(t, "prometheus/"+file))
		if err != nil {
			t.Fatal(err)
		}
		zeroed := regexp.MustCompile(`(?m)^([^#].*) \S+$`).ReplaceAllString(string(text), "$1 0")
		w := openPrometheus(t, pages(zeroed, zeroed, string(text)), PrometheusOptions{})
		w.wantNoBaseline()
		reader := w.source.(*judge).reader.(*prometheusReader)
		seen, err := reader.read(t.Context())
		if got := fmt.Sprintf("%s: %.0f requests in %d buckets", reader.choice.metric, seen.Requests, len(seen.Latency.Bounds)); err != nil || got != want {
			t.Errorf("got %s (%v), want %s", got, err, want)
		}
	}
}

func TestEndlessAndSlowPagesAreCutOff(t *testing.T) {
	line := []byte(strings.Repeat("other 1 ", 500) + "\n")
	for want, pause := range map[string]time.Duration{"limit of 32 MiB": 0, "deadline exceeded": 20 * time.Millisecond} {
		w := openPrometheus(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			packed, _ := gzip.NewWriterLevel(w, gzip.BestSpeed)
			for _, err := packed.Write(line); err == nil; _, err = packed.Write(line) {
				if time.Sleep(pause); pause > 0 && packed.Flush() == nil {
					_ = http.NewResponseController(w).Flush()
				}
			}
		}), PrometheusOptions{Counter: "n"})
		ctx, cancel := context.WithTimeout(t.Context(), cmp.Or(5*pause, time.Minute))
		if _, err := w.source.Read(ctx); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		cancel()
	}
}

func FuzzPages(f *testing.F) {
	f.Add("h_bucket{le=\"1\"} 1\nh_count 2\n", "h_bucket{le=\"1\"} 3\nh_bucket{le=\"+Inf\"} 5\nh_count 5\nh_sum 9\n", false)
	f.Add("{\"h_count\",a=\"total\"} 1 2 # {a=\"}\"} 1\n", "# UNIT h ms\nh_bucket{vmrange=\"1...2\"} 3\n", false)
	registry := prometheus.NewRegistry()
	native := promauto.With(registry).NewHistogram(prometheus.HistogramOpts{Name: "h", NativeHistogramBucketFactor: 1.1})
	encode := func() string {
		var page strings.Builder
		native.Observe(0.02)
		families, _ := registry.Gather()
		if err := expfmt.NewEncoder(&page, expfmt.NewFormat(expfmt.TypeProtoDelim)).Encode(families[0]); err != nil {
			f.Fatal(err)
		}
		return page.String()
	}
	f.Add(encode(), encode(), true)
	f.Fuzz(func(t *testing.T, first, second string, binary bool) {
		format := expfmt.NewFormat(map[bool]expfmt.FormatType{false: expfmt.TypeTextPlain, true: expfmt.TypeProtoDelim}[binary])
		var books ledger
		var sample Sample
		verdicts := judge{latency: latencyJudge{objectives: p99(700 * time.Millisecond)}}
		for _, text := range []string{first, second} {
			page, _ := exposition.Read(strings.NewReader(text), format, exposition.Selection{Metric: "h", Histogram: true})
			_, _ = discover(page)
			sample, _ = verdicts.weigh(books.enter(page, &bucketFacts{unit: unitOf("h", page.Families["h"], 0)}))
		}
		late := sample.Latency.Late(700 * time.Millisecond)
		if !(sample.Requests >= 0) || math.IsNaN(late) || late < -1e-6 || sample.Latency.Quantile(0.99) < 0 {
			t.Errorf("got %+v", sample)
		}
	})
}
