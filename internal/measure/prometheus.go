package measure

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/common/expfmt"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/tlsfiles"
	"github.com/rtdstune/rtdstune/internal/measure/exposition"
)

// PrometheusOptions says how to read a page in one of Prometheus's formats.
type PrometheusOptions struct {
	URL Secret
	// Password goes with the URL's user name, or is a bearer token if the URL has none.
	Password Secret
	TLS      *tlsfiles.Files
	// At most one of Histogram and Counter names the metric of completed requests. With neither, the
	// source finds it, or fails with a Problem that has Candidates.
	Histogram, Counter string
	// Match keeps only the series that meet these conditions, such as path!=/health.
	Match []string
	// Unit is that of the histogram's bounds, or zero to go by the page.
	Unit time.Duration
	// Objectives are what the histogram's buckets must be able to show.
	Objectives []dsqueue.Objective
}

const (
	acceptText     = "text/plain;version=0.0.4"
	acceptProtobuf = expfmt.ProtoFmt + " encoding=delimited," + acceptText + ";q=0.5"
	// trialReads is how many reads in a row must agree before one connection is kept.
	trialReads = 8
)

type prometheusReader struct {
	webPage
	options PrometheusOptions
	accept  string
	choice  choice
	filter  exposition.Filter
	// names is the last page's metrics, which need no second look if they are the same.
	names map[string]exposition.Family
	// ledger is nil when there is nothing to compare with.
	ledger     *ledger
	agreements int
}

// NewPrometheus returns a source that scrapes a page. It connects at the first Read.
func NewPrometheus(options PrometheusOptions) (Source, error) {
	page, err := newWebPage(options.URL, options.Password, options.TLS, "http://127.0.0.1:8080/metrics")
	if err != nil {
		return nil, err
	}
	reader := &prometheusReader{webPage: page, options: options, accept: acceptText}
	given := choice{metric: cmp.Or(options.Counter, strings.TrimSuffix(options.Histogram, "_bucket")), histogram: options.Counter == ""}
	if err := reader.choose(given); err != nil {
		return nil, err
	}
	return judged(reader, options.Objectives), nil
}

func (r *prometheusReader) choose(c choice) (err error) {
	conditions := r.options.Match
	if c.condition != "" && len(conditions) == 0 {
		conditions = []string{c.condition}
	}
	r.choice, r.ledger = c, nil
	r.filter, err = exposition.ParseFilter(conditions)
	return err
}

func (r *prometheusReader) read(ctx context.Context) (reading, error) {
	page, err := r.usablePage(ctx)
	if err != nil {
		r.ledger = nil
		return reading{}, err
	}
	family, _ := page.Family(r.choice.metric)
	if r.ledger == nil {
		r.ledger = &ledger{ownPath: r.request.URL.Path, filter: r.filter}
	}
	var facts *bucketFacts
	if r.choice.histogram {
		facts = &bucketFacts{metric: fmt.Sprintf("%.120s", exposition.PlainName(r.choice.metric)), unit: unitOf(r.choice.metric, family, r.options.Unit)}
	}
	seen := r.ledger.enter(page, facts)
	if r.choice.guessed {
		seen.Notes = append(seen.Notes, fmt.Sprintf("its metric was picked by its name: confirm it with %q in its source", r.choice))
	}
	if r.agreements++; seen.course == fell || seen.course == restarted {
		r.agreements = 0
	}
	// A connection stays with one worker process, and would hide that there are others.
	if r.agreements < trialReads {
		r.client.CloseIdleConnections()
	}
	return seen, nil
}

// usablePage scrapes again if the first page shows a better metric or format to ask for.
func (r *prometheusReader) usablePage(ctx context.Context) (exposition.Page, error) {
	page, err := r.scrape(ctx)
	if err != nil {
		return page, err
	}
	if r.options.Histogram == "" && r.options.Counter == "" && (r.ledger == nil || !maps.Equal(r.names, page.Families)) {
		r.names = page.Families
		// A metric that comes later and is no better does not unsettle the choice.
		found, err := discover(page)
		if err != nil && len(page.Series) == 0 {
			return page, err
		}
		if err == nil && found != r.choice {
			if err := r.choose(found); err != nil {
				return page, err
			}
			if page, err = r.scrape(ctx); err != nil {
				return page, err
			}
		}
	}
	// Only the protocol buffer format has the buckets of a native histogram.
	if r.choice.histogram && r.accept == acceptText && lacksBuckets(page) {
		r.accept, r.ledger = acceptProtobuf, nil
		if page, err = r.scrape(ctx); err != nil {
			return page, err
		}
	}
	return page, r.unusable(page)
}

func lacksBuckets(page exposition.Page) bool {
	for _, series := range page.Series {
		if len(series.Buckets) == 0 {
			return true
		}
	}
	return false
}

func (r *prometheusReader) scrape(ctx context.Context) (page exposition.Page, err error) {
	selection := exposition.Selection{Metric: r.choice.metric, Histogram: r.choice.histogram, Match: r.filter}
	err = r.fetch(ctx, r.accept, func(body io.Reader, header http.Header) error {
		page, err = exposition.Read(body, expfmt.ResponseFormat(header), selection)
		return err
	})
	return page, err
}

func (r *prometheusReader) unusable(page exposition.Page) error {
	metric, wanted := r.choice.metric, exposition.Counter
	if r.choice.histogram {
		wanted = exposition.Histogram
	}
	family, listed := page.Family(metric)
	// Some exporters call every metric a gauge.
	falls := family.Kind == exposition.Gauge && !slices.ContainsFunc([]string{"_total", "_count"}, func(end string) bool { return strings.HasSuffix(metric, end) })
	switch {
	case falls || len(page.Series) == 0 && r.choice.histogram && family.Kind == exposition.Counter:
		return offer(fmt.Sprintf("%.120s is of type %s, not a %s", metric, family.Kind, wanted), candidatesOn(page))
	case len(page.Series) > 0:
		return nil
	case page.Unmatched != nil:
		return &Problem{Cause: fmt.Sprintf("no series of %.120s has the labels in match", metric), Fix: fmt.Sprintf("correct match; one series has %v", page.Unmatched)}
	case listed:
		return &Problem{Cause: fmt.Sprintf("%.120q has no series yet", metric), Fix: "send the service a request, since many show a metric only after their first"}
	}
	return offer(fmt.Sprintf("the page has no %s named %.120s", wanted, metric), candidatesOn(page))
}
