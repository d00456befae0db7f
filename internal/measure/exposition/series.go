package exposition

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	dto "github.com/prometheus/client_model/go"
)

// Series is the totals of one set of labels. A counter has only a Count.
type Series struct {
	Labels     Labels
	Count, Sum float64
	// Buckets rise by their upper bounds, which are finite and in the page's unit.
	Buckets []Bucket
	// Sparse buckets each count only what is between their own bounds, and empty ones are left out.
	// Other buckets count everything up to their upper bound.
	Sparse bool
}

// Bucket is part of a histogram. Only a sparse one has a lower bound.
type Bucket struct{ Lower, Upper, Count float64 }

// role is what a sample's name makes it to the selected metric.
type role int

// Where a page offers several ways to count, the later one here wins.
const (
	unrelated role = iota
	startTimeRole
	bucketRole
	sumRole
	countRole
	totalRole
	valueRole
)

// collector gathers the selected series from samples in any order.
type collector struct {
	Selection
	plain     string
	page      Page
	countedBy role
}

func (c *collector) roleOf(name string) role {
	if name == startTimeMetric {
		return startTimeRole
	}
	suffix, related := strings.CutPrefix(PlainName(name), c.plain)
	switch {
	case !related || c.plain == "":
	case suffix == "_count":
		return countRole
	case c.Histogram && suffix == "_bucket":
		return bucketRole
	case c.Histogram && suffix == "_sum":
		return sumRole
	case !c.Histogram && suffix == "_total":
		return totalRole
	case !c.Histogram && suffix == "":
		return valueRole
	}
	return unrelated
}

func (c *collector) describe(name string, family Family) {
	if known, found := c.page.Families[name]; found || len(c.page.Families) < mostNames {
		c.page.Families[name] = Family{cmp.Or(family.Kind, known.Kind), cmp.Or(family.Unit, known.Unit)}
	}
}

func (c *collector) add(part role, pairs []*dto.LabelPair, value float64) error {
	if part == startTimeRole {
		c.page.StartTime = value
		return nil
	}
	labels := labelsOf(pairs)
	if part == valueRole && labels.Get("quantile") != "" {
		return nil
	}
	if part > c.countedBy && !c.Histogram {
		c.countedBy, c.page.Unmatched = part, nil
		clear(c.page.Series)
	} else if part < c.countedBy {
		return nil
	}
	bound, span := labels.Get("le"), labels.Get("vmrange")
	if part == bucketRole {
		labels = labels.Without("le").Without("vmrange")
	}
	series, err := c.series(labels)
	switch {
	case series == nil:
		return err
	case part == sumRole:
		series.Sum = value
	case !isCount(value):
		return fmt.Errorf("%s counts %g", c.Metric, value)
	case part != bucketRole:
		series.Count = max(series.Count, value)
	case span != "":
		return series.addRange(span, value)
	default:
		upper, err := parseBound(bound)
		series.addCumulative(upper, value)
		return err
	}
	return nil
}

// series returns nil for labels that are not selected.
func (c *collector) series(labels Labels) (*Series, error) {
	if !c.Match.accepts(labels) {
		if c.page.Unmatched == nil {
			c.page.Unmatched = labels
		}
		return nil, nil
	}
	key := labels.Key()
	if c.page.Series[key] == nil {
		if len(c.page.Series) == mostSeries {
			return nil, fmt.Errorf("%s is past the limit of %d series; choose some with match", c.Metric, mostSeries)
		}
		c.page.Series[key] = &Series{Labels: labels}
	}
	return c.page.Series[key], nil
}

func isCount(value float64) bool { return value >= 0 && value < 1<<63 }

// parseBound takes a decimal comma too, which exporters write under some locales.
func parseBound(text string) (float64, error) {
	bound, err := strconv.ParseFloat(strings.Replace(strings.TrimSpace(text), ",", ".", 1), 64)
	if err != nil || math.IsNaN(bound) {
		return 0, fmt.Errorf("%.40q is not a bucket's bound", text)
	}
	return bound, nil
}

func (s *Series) addCumulative(upper, count float64) {
	if math.IsInf(upper, 1) {
		s.Count = max(s.Count, count)
	} else {
		s.Buckets = append(s.Buckets, Bucket{Upper: upper, Count: count})
	}
}

// addRange adds a bucket in VictoriaMetrics' style, such as 1.668e-02...1.896e-02.
func (s *Series) addRange(span string, count float64) error {
	from, to, _ := strings.Cut(span, "...")
	lower, err := parseBound(from)
	if err != nil {
		return err
	}
	upper, err := parseBound(to)
	s.addSparse(lower, upper, count)
	return err
}

func (s *Series) addSparse(lower, upper, count float64) {
	s.Sparse = true
	if !math.IsInf(upper, 0) {
		s.Buckets = append(s.Buckets, Bucket{max(0, min(lower, upper)), upper, count})
	}
}

func (c *collector) finish() error {
	for _, series := range c.page.Series {
		slices.SortStableFunc(series.Buckets, func(a, b Bucket) int { return cmp.Compare(a.Upper, b.Upper) })
		series.Buckets = slices.CompactFunc(series.Buckets, func(a, b Bucket) bool { return a.Upper == b.Upper })
		inBuckets := 0.0
		for _, bucket := range series.Buckets {
			if !isCount(bucket.Count) {
				return fmt.Errorf("%s counts %g", c.Metric, bucket.Count)
			}
			inBuckets += bucket.Count
		}
		if series.Sparse {
			series.Count = max(series.Count, inBuckets)
		} else if last := len(series.Buckets) - 1; series.Count == 0 && last >= 0 {
			series.Count = series.Buckets[last].Count // the page has neither _count nor +Inf
		}
		if !isCount(series.Count) {
			return fmt.Errorf("%s counts %g", c.Metric, series.Count)
		}
	}
	return nil
}
