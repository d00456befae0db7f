package measure

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

// startTimeMetric changes when the exporting process restarts.
const startTimeMetric = "process_start_time_seconds"

// selection picks the series of one counter or histogram.
type selection struct {
	metric    string
	histogram bool
	labels    map[string]string
}

// scrape is the selected series at one moment. A counter has only a Total.
type scrape struct {
	startTime float64
	series    map[string]Histogram
}

func (s selection) parse(text io.Reader) (scrape, error) {
	relevant, offered, err := s.relevantLines(text)
	if err != nil {
		return scrape{}, err
	}
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(relevant)
	if err != nil {
		return scrape{}, fmt.Errorf("%.200s", err.Error())
	}
	family := families[s.metric]
	if family == nil {
		return scrape{}, fmt.Errorf("no %s named %s; the endpoint has %s", s.kind(), s.metric, offered)
	}
	if kind := family.GetType(); s.histogram != (kind == dto.MetricType_HISTOGRAM) || kind == dto.MetricType_GAUGE {
		return scrape{}, fmt.Errorf("%s is of type %s, not a %s", s.metric, strings.ToLower(kind.String()), s.kind())
	}
	result := scrape{series: map[string]Histogram{}}
	for _, start := range families[startTimeMetric].GetMetric() {
		result.startTime = start.GetGauge().GetValue() + start.GetUntyped().GetValue()
	}
	for _, metric := range family.GetMetric() {
		key, selected := s.match(metric.GetLabel())
		if !selected {
			continue
		}
		values := seriesValues(metric, s.unit())
		if !isCount(values.Total) {
			return scrape{}, fmt.Errorf("%s counts %g", s.metric, values.Total)
		}
		result.series[key] = values
	}
	if len(result.series) == 0 {
		return scrape{}, fmt.Errorf("no series of %s has the labels in match", s.metric)
	}
	return result, nil
}

func (s selection) kind() string {
	if s.histogram {
		return "histogram"
	}
	return "counter"
}

// unit is that of the histogram's bounds, which only its name tells.
func (s selection) unit() time.Duration {
	for _, suffix := range []string{"_milliseconds", "_ms", "_millis"} {
		if strings.HasSuffix(s.metric, suffix) {
			return time.Millisecond
		}
	}
	if strings.HasSuffix(s.metric, "_microseconds") || strings.HasSuffix(s.metric, "_us") {
		return time.Microsecond
	}
	return time.Second
}

// relevantLines blanks the lines of other metrics, which are most of the parsing and none of our
// business. It also names some metrics of the wanted kind, for the message if ours is absent.
func (s selection) relevantLines(text io.Reader) (kept *bytes.Buffer, offered string, err error) {
	const longestLine, mostKept, mostOffered = 1 << 20, 8 << 20, 8
	kept = new(bytes.Buffer)
	var names []string
	metric, startTime, kind := []byte(s.metric), []byte(startTimeMetric), []byte(" "+s.kind())
	limited := &io.LimitedReader{R: text, N: maxReplyBytes + 1}
	lines := bufio.NewScanner(limited)
	lines.Buffer(nil, longestLine)
	for lines.Scan() && kept.Len() <= mostKept {
		line := bytes.TrimSpace(lines.Bytes())
		name, isType := bytes.CutPrefix(line, []byte("# TYPE "))
		if bytes.HasPrefix(name, metric) || bytes.HasPrefix(name, startTime) {
			kept.Write(line)
		} else if other, sameKind := bytes.CutSuffix(name, kind); isType && sameKind && len(names) < mostOffered && !isRuntimeMetric(other) {
			names = append(names, fmt.Sprintf("%.80q", other))
		}
		kept.WriteByte('\n')
	}
	switch {
	case limited.N == 0 || kept.Len() > mostKept:
		return nil, "", fmt.Errorf("the page is past the limit of %d MiB, or %d MiB for one metric", maxReplyBytes>>20, mostKept>>20)
	case errors.Is(lines.Err(), bufio.ErrTooLong):
		return nil, "", errors.New("a line is past the limit of 1 MiB")
	case len(names) == 0:
		return kept, "no " + s.kind() + "s", lines.Err()
	}
	return kept, strings.Join(names, ", "), lines.Err()
}

func isRuntimeMetric(name []byte) bool {
	return bytes.HasPrefix(name, []byte("go_")) || bytes.HasPrefix(name, []byte("process_"))
}

func (s selection) match(labels []*dto.LabelPair) (key string, selected bool) {
	pairs := make([]string, len(labels))
	matched := 0
	for i, label := range labels {
		pairs[i] = label.GetName() + "\x00" + label.GetValue()
		if want, constrained := s.labels[label.GetName()]; constrained && want == label.GetValue() {
			matched++
		}
	}
	slices.Sort(pairs)
	return strings.Join(pairs, "\x00"), matched == len(s.labels)
}

func seriesValues(metric *dto.Metric, unit time.Duration) Histogram {
	histogram := metric.GetHistogram()
	if histogram == nil {
		return Histogram{Total: metric.GetCounter().GetValue() + metric.GetUntyped().GetValue() + float64(metric.GetSummary().GetSampleCount())}
	}
	values := Histogram{Total: float64(histogram.GetSampleCount()) + histogram.GetSampleCountFloat()}
	for _, bucket := range histogram.GetBucket() {
		count := float64(bucket.GetCumulativeCount()) + bucket.GetCumulativeCountFloat()
		values.Total = max(values.Total, count)
		bound := math.Round(bucket.GetUpperBound() * float64(unit))
		if last := len(values.Bounds) - 1; bound > 0 && isCount(bound) && (last < 0 || time.Duration(bound) > values.Bounds[last]) {
			values.Bounds = append(values.Bounds, time.Duration(bound))
			values.Within = append(values.Within, count)
		}
	}
	return values
}

// since sums the growth of all series. It reports false if the counters were reset.
func (s scrape) since(earlier scrape) (Sample, bool) {
	// Some exporters derive the start time from the clock, so it wobbles.
	if math.Abs(s.startTime-earlier.startTime) > 2 {
		return Sample{}, false
	}
	var sample Sample
	first, alike := true, true
	for key, now := range s.series {
		before := earlier.series[key]
		if now.Total < before.Total {
			return Sample{}, false
		}
		sample.Requests += now.Total - before.Total
		growth := now.Plus(before, -1)
		alike = alike && growth.Total == now.Total-before.Total && growth.consistent() &&
			(first || slices.Equal(growth.Bounds, sample.Latency.Bounds))
		sample.Latency, first = growth.Plus(sample.Latency, 1), false
	}
	// Torn or unlike buckets spoil the latencies, but the count stands.
	if !alike || len(sample.Latency.Bounds) == 0 {
		sample.Latency = Histogram{}
	}
	return sample, true
}
