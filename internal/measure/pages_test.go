package measure

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"math"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/rtdstune/rtdstune/dsqueue"
)

func p99(target time.Duration) []dsqueue.Objective {
	return []dsqueue.Objective{{Percentile: 99, Latency: target}}
}

var usualBounds = []float64{0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5}

func scaled(bounds []float64, factor float64) (result []float64) {
	for _, bound := range bounds {
		result = append(result, bound*factor)
	}
	return result
}

// series is a histogram's lines for count requests that all took latency.
func series(name, labels string, bounds []float64, latency float64, count int) string {
	var text strings.Builder
	for _, bound := range append(slices.Clone(bounds), math.Inf(1)) {
		within := count
		if latency > bound {
			within = 0
		}
		fmt.Fprintf(&text, "%s_bucket{%sle=\"%g\"} %d\n", name, labels, bound, within)
	}
	return text.String() + fmt.Sprintf("%s_sum{%s} %g\n%[1]s_count{%[2]s} %[4]d\n", name, labels, latency*float64(count), count)
}

// play reads a page at each of the moments from 1 to last, and returns the samples that there were.
func play(t *testing.T, options PrometheusOptions, last int, render func(moment int) string) (samples []Sample) {
	t.Helper()
	var moment atomic.Int64
	if options.Objectives == nil {
		options.Objectives = p99(50 * time.Millisecond)
	}
	w := openPrometheus(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, render(int(moment.Load()))) }), options)
	for moment.Add(1) <= int64(last) {
		sample, err := w.source.Read(t.Context())
		if err == nil {
			samples = append(samples, sample)
		} else if !errors.Is(err, ErrNoBaseline) {
			t.Fatal(err)
		}
	}
	return samples
}

func wantTrusted(t *testing.T, sample Sample, requests float64, latency time.Duration) {
	t.Helper()
	got := sample.Latency.Quantile(0.99)
	if sample.Requests != requests || len(sample.Doubts) > 0 || got < latency*9/10 || got > latency*13/10 {
		t.Errorf("got %v requests, a p99 of %v and doubts %v; want %v and %v", sample.Requests, got, sample.Doubts, requests, latency)
	}
}

func TestAHistogramIsReadHoweverItIsWritten(t *testing.T) {
	replace := func(pattern, with string) func(string) string {
		return func(page string) string { return regexp.MustCompile(pattern).ReplaceAllString(page, with) }
	}
	for name, rewrite := range map[string]func(string) string{
		"exemplars":          replace(`(?m)(_bucket.*)$`, `$1 # {trace_id="a} 7"} 0.02 1700000000.5`),
		"timestamps":         replace(`(?m)^(wait.*)$`, `$1 1700000000.123`),
		"created and EOF":    replace(`\z`, "wait_seconds_created{path=\"/\"} 1.7e9\n# EOF\n"),
		"quoted names":       replace(`(?m)^wait_(\w+)\{`, `{"wait.$1",`),
		"no types":           replace(`# TYPE.*\n`, ""),
		"repeated types":     replace(`(?m)^wait`, "# TYPE wait_seconds histogram\nwait"),
		"spaces and tabs":    replace(` `, " \t "),
		"space before brace": replace(`\{`, " {"),
		"CRLF":               replace(`\n`, "\r\n"),
		"no last newline":    replace(`\n\z`, ""),
		"byte order mark":    replace(`\A`, "\uFEFF"),
		"decimal commas":     replace(`(\d)\.(\d)`, "$1,$2"),
		"odd label values":   replace(`"/"`, "\"C:\\dir # {caf\xe9} \\\"\""),
		"another is broken":  replace(`\A`, "other{a=b 1\nwait_seconds_max{ 3\n"),
		"reversed": func(page string) string {
			lines := strings.SplitAfter(page, "\n")
			slices.Reverse(lines)
			return strings.Join(lines, "")
		},
		"UTF-16": func(page string) string {
			wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(page)
			return wide
		},
		"gzip": func(page string) string {
			var packed bytes.Buffer
			writer := gzip.NewWriter(&packed)
			fmt.Fprint(writer, page)
			writer.Close()
			return packed.String()
		},
	} {
		t.Run(name, func(t *testing.T) {
			samples := play(t, PrometheusOptions{Histogram: "wait_seconds"}, 2, func(moment int) string {
				return rewrite("# TYPE wait_seconds histogram\n" + series("wait_seconds", `path="/",`, usualBounds, 0.024, 100*moment))
			})
			wantTrusted(t, samples[0], 100, 24*time.Millisecond)
		})
	}
}

func TestUnitIsFound(t *testing.T) {
	for _, c := range []struct {
		name, comment string
		size, setting time.Duration
	}{
		{name: "wait_nanoseconds", size: time.Nanosecond},
		{name: "wait_us", size: time.Microsecond},
		{name: "wait_us_east", size: time.Second},
		{name: "latency_ms_histogram", size: time.Millisecond},
		{name: "envoy_cluster_upstream_rq_time", size: time.Millisecond},
		{name: "wait", comment: "# UNIT wait milliseconds\n", size: time.Millisecond},
		{name: "wait_seconds", size: 100 * time.Microsecond, setting: 100 * time.Microsecond},
	} {
		factor := float64(time.Second / c.size)
		samples := play(t, PrometheusOptions{Histogram: c.name, Unit: c.setting}, 2, func(moment int) string {
			return c.comment + series(c.name, "", scaled(usualBounds, factor), 0.009*factor, 100*moment)
		})
		wantTrusted(t, samples[0], 100, 9*time.Millisecond)
	}
}

func TestBucketsOfOtherShapes(t *testing.T) {
	for name, render := range map[string]func(int) string{
		"unlike": func(n int) string {
			return series("h", `a="1",`, usualBounds[1:], 0.02, 50*n) + series("h", `a="2",`, append([]float64{0.0003}, usualBounds[:9]...), 0.02, 50*n)
		},
		"vmrange": func(n int) string {
			return fmt.Sprintf("h_bucket{vmrange=\"1.896e-02...2.154e-02\"} %d\nh_bucket{vmrange=\"1.668e-02...1.896e-02\"} %[1]d\nh_sum %g\nh_count %d\n", 50*n, 1.9*float64(n), 100*n)
		},
		"torn": func(n int) string {
			return strings.Replace(series("h", "", usualBounds, 0.02, 100*n), `le="0.1"} 100`, `le="0.1"} 101`, 1)
		},
	} {
		t.Run(name, func(t *testing.T) {
			wantTrusted(t, play(t, PrometheusOptions{Histogram: "h"}, 2, render)[0], 100, 20*time.Millisecond)
		})
	}
}

func TestLatencyPastTheLastBucketComesFromTheSum(t *testing.T) {
	sample := play(t, PrometheusOptions{Histogram: "h"}, 2, func(n int) string { return series("h", "", usualBounds[:4], 0.08, 100*n) })[0]
	if wantTrusted(t, sample, 100, 80*time.Millisecond); len(sample.Notes) != 1 || sample.Latency.Late(50*time.Millisecond) != 100 {
		t.Errorf("got %+v", sample)
	}
}

func TestAPercentileInAWideBucketIsSaidToBeRough(t *testing.T) {
	sample := play(t, PrometheusOptions{Histogram: "h"}, 2, func(n int) string { return series("h", "", usualBounds[5:], 0.002, 100*n) })[0]
	wantSaid(t, sample.Notes, "p99 is between 0s and 50ms")
}

func TestNativeHistogramIsAskedForAsAProtocolBuffer(t *testing.T) {
	registry := prometheus.NewRegistry()
	native := promauto.With(registry).NewHistogram(prometheus.HistogramOpts{Name: "http_request_duration_seconds", NativeHistogramBucketFactor: 1.1})
	w := openPrometheus(t, promhttp.HandlerFor(registry, promhttp.HandlerOpts{}), PrometheusOptions{Objectives: p99(time.Second)})
	native.Observe(3)
	w.wantNoBaseline()
	for i := range 1000 {
		native.Observe(float64(i) * 1e-4)
	}
	sample := w.want(1000)
	if wantTrusted(t, sample, 1000, 99*time.Millisecond); math.Abs(sample.Latency.Late(50*time.Millisecond)-500) > 10 {
		t.Errorf("%v are past the median", sample.Latency.Late(50*time.Millisecond))
	}
}

func hits(counts ...any) string {
	var page strings.Builder
	for pair := range slices.Chunk(counts, 2) {
		fmt.Fprintf(&page, "hits_total{%s} %d\n", pair[0], pair[1])
	}
	return page.String()
}

func TestOnlyTrafficIsCounted(t *testing.T) {
	paths := func(n int) string { return hits(`path="/a"`, 60*n, `path="/b"`, 40*n, `path="/health"`, 100*n) }
	for name, c := range map[string]struct {
		match  []string
		render func(int) string
	}{
		"not equal":   {[]string{"path!=/health"}, paths},
		"pattern":     {[]string{`path =~ "/[ab]"`, "site="}, paths},
		"not pattern": {[]string{"path!~/h.*", "path!~b"}, paths},
		"total":       {nil, func(n int) string { return hits(`code="2xx"`, 90*n, `code="4xx"`, 10*n, `code="Total"`, 100*n) }},
		"asked total": {[]string{"code=~total"}, func(n int) string { return hits(`code="2xx"`, 100*n, `code="total"`, 100*n) }},
		"totals in two labels": {nil, func(n int) string {
			return hits(`code="2xx",host="a"`, 100*n, `code="total",host="a"`, 100*n, `code="2xx",host="*"`, 100*n, `code="total",host="*"`, 100*n)
		}},
		"unlabelled total":   {nil, func(n int) string { return hits(`code="2xx"`, 90*n, `code="4xx"`, 10*n, "", 100*n) }},
		"a route called all": {nil, func(n int) string { return hits(`route="all"`, 70*n, `route="one"`, 30*n) }},
		"an empty label":     {nil, func(n int) string { return hits(`server="a"`, 50*n, `server=""`, 50*n) }},
		"own scrapes":        {nil, func(n int) string { return hits(`path="/"`, 100*n, `path="/metrics"`, 3*n) }},
		"a series that hides": {nil, func(n int) string {
			if n > 2 && n < 6 {
				return hits(`path="/"`, 100*n)
			}
			return hits(`path="/"`, 100*n, `path="/report"`, 250)
		}},
		"a series that was hidden": {nil, func(n int) string {
			if n < 4 {
				return hits(`path="/"`, 100*n)
			}
			return hits(`path="/"`, 100*n, `path="/report"`, 250)
		}},
		"a series that starts again": {nil, func(n int) string { return hits(`path="/"`, 100*n, `path="/report"`, 250*(3/n/3)) }},
	} {
		t.Run(name, func(t *testing.T) {
			samples := play(t, PrometheusOptions{Counter: "hits", Match: c.match}, 8, c.render)
			if len(samples) < 6 {
				t.Errorf("%d samples", len(samples))
			}
			for _, sample := range samples {
				wantTrusted(t, sample, 100, 0)
			}
		})
	}
}

func TestDoubts(t *testing.T) {
	histogram := func(name string, bounds []float64, latency float64) func(int) string {
		return func(n int) string { return series(name, "", bounds, latency, 100*n) }
	}
	for _, c := range []struct {
		want, metric string
		figure       Figure
		render       func(int) string
	}{
		{"keeps going back", "hits", RequestsFigure, func(n int) string { return hits("", []int{50000, 53000, 51000, 56000}[n%4]+25*n) }},
		{"keeps going back", "hits", RequestsFigure, func(n int) string { return hits("", 100*n) + fmt.Sprintln("process_start_time_seconds", 1000*(n%2)) }},
		{"once in about 6 reads", "hits", RequestsFigure, func(n int) string { return hits("", 100*(n-n%6)) }},
		{"once in about 2 reads", "hits", RequestsFigure, func(n int) string { return hits("", 150*(2*n/3)) }},
		{"only the scrapes", "hits", RequestsFigure, func(n int) string { return hits("", n+n/3) }},
		{`{code="every"} is the sum`, "hits", RequestsFigure, func(n int) string { return hits(`code="2"`, 90*n, `code="4"`, 10*n, `code="every"`, 100*n) }},
		{"no buckets", "h", LatencyFigure, histogram("h", nil, 0.02)},
		{"end at 10ms", "h", LatencyFigure, histogram("h", usualBounds[:4], 0.03)},
		{"no bound between 0s and 100ms", "h", LatencyFigure, histogram("h", usualBounds[6:], 0.002)},
		{"unit is 1s", "h", LatencyFigure, histogram("h", scaled(usualBounds, 1e3), 8)},
		{"unit is 1s", "h", LatencyFigure, histogram("h", scaled(usualBounds, 1e2), 8)},
		{"unit is 1s", "h_seconds", LatencyFigure, histogram("h_seconds", scaled(usualBounds, 1e3), 8)},
		{"unit is 1ms", "h_ms", LatencyFigure, histogram("h_ms", prometheus.DefBuckets, 0.02)},
		{"in common", "h", LatencyFigure, func(n int) string {
			return series("h", `a="1",`, usualBounds, 0.02, 50*n) + series("h", `a="2",`, scaled(usualBounds, 1.1), 0.02, 50*n)
		}},
		{"disagree with its sum", "h", LatencyFigure, func(n int) string {
			return regexp.MustCompile(`h_sum.*`).ReplaceAllString(series("h", "", usualBounds, 0.008, 100*n), fmt.Sprint("h_sum ", 8*n))
		}},
		{"fall from one bound", "h", LatencyFigure, func(n int) string {
			return fmt.Sprintf("h_bucket{le=\"0.01\"} %d\nh_bucket{le=\"0.05\"} %d\nh_count %d\n", 90*n, 10*n, 100*n)
		}},
	} {
		options := PrometheusOptions{Histogram: c.metric}
		if c.figure == RequestsFigure {
			options = PrometheusOptions{Counter: c.metric}
		}
		samples := play(t, options, 26, c.render)
		for _, sample := range samples[len(samples)-7:] {
			if d := sample.Doubts; len(d) != 1 || d[0].Figure != c.figure || !strings.Contains(d[0].Cause, c.want) || d[0].Fix == "" || sample.Latency.Total > 0 {
				t.Fatalf("got %+v, want %q", sample, c.want)
			}
		}
	}
}

func TestHonestHistogramsAreNotDoubted(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		verdicts := latencyJudge{objectives: p99(time.Duration(rapid.IntRange(1, 2000).Draw(t, "target")) * time.Millisecond)}
		for _, latencies := range rapid.SliceOfN(rapid.SliceOfN(rapid.Int64Range(1, int64(50*time.Second)), 1, 40), 1, 5).Draw(t, "reads") {
			var recorder Recorder
			facts := bucketFacts{unit: unit{time.Second, assumed}}
			for _, latency := range latencies {
				recorder.Record(time.Duration(latency))
				facts.seconds += time.Duration(latency).Seconds()
			}
			if doubts := verdicts.weigh(Sample{Latency: recorder.Take()}, facts).Doubts; len(doubts) > 0 {
				t.Fatal(doubts)
			}
		}
	})
}

func TestBurstsOnALivePageAreNotTakenForACache(t *testing.T) {
	samples := play(t, PrometheusOptions{Counter: "hits"}, 30, func(n int) string {
		return hits("", 100*(n-n%6)) + fmt.Sprintln("process_cpu_seconds_total", n)
	})
	wantTrusted(t, samples[len(samples)-1], 600, 0)
}

func TestTheMetricIsFoundOrCandidatesAreListed(t *testing.T) {
	noise := func(n int) string {
		return series("http_client_request_duration_seconds", "", usualBounds, 1, 7*n) + series("http_response_size_bytes", "", []float64{100}, 9, 9*n) +
			fmt.Sprintf("promhttp_metric_handler_requests_total %d\nhttp_request_errors_total %d\n", n, 3*n)
	}
	for _, name := range []string{"http_server_requests_seconds", "shop_request_latency_seconds"} {
		samples := play(t, PrometheusOptions{}, 2, func(n int) string {
			return noise(n) + fmt.Sprintln("shop_requests_total", 5*n) + series(name, "", usualBounds, 0.024, 100*n)
		})
		if wantTrusted(t, samples[0], 100, 24*time.Millisecond); name == "shop_request_latency_seconds" {
			wantSaid(t, samples[0].Notes, "histogram: "+name)
		}
	}
	page := noise(1) + series("a_request_seconds", "", usualBounds, 1, 1) + series("b_request_seconds", "", usualBounds, 1, 1) + "# TYPE jobs counter\njobs_total 1\n"
	_, err := openPrometheus(t, pages(page), PrometheusOptions{}).source.Read(t.Context())
	want := []string{"histogram: a_request_seconds", "histogram: b_request_seconds", "counter: jobs_total"}
	if problem, ok := errors.AsType[*Problem](err); !ok || !slices.Equal(problem.Candidates, want) {
		t.Errorf("got %v", err)
	}
}
