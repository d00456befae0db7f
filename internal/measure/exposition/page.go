// Package exposition reads one metric from a page in any of Prometheus's formats. Prometheus's own
// parsers read the samples. This package keeps the rest of the page from them, for speed and so
// that a fault in another metric does no harm, and puts each series together.
package exposition

import (
	"bufio"
	"fmt"
	"hash/maphash"
	"io"
	"strings"

	"github.com/prometheus/common/expfmt"
)

// Kind is a metric's type.
type Kind string

// The kinds that can count requests, and the one that cannot.
const (
	Counter   Kind = "counter"
	Histogram Kind = "histogram"
	Summary   Kind = "summary"
	Gauge     Kind = "gauge"
)

// Family is what a page says of a metric, or what its names imply.
type Family struct {
	Kind Kind
	Unit string
}

// Selection picks series. The zero value picks none.
type Selection struct {
	Metric string
	// Histogram asks for the metric's buckets and sum as well as its count.
	Histogram bool
	Match     Filter
}

// Page is one scrape.
type Page struct {
	// Families has every metric on the page, by name.
	Families map[string]Family
	// Series has the selected series, by a key that is the same on every page.
	Series map[string]*Series
	// Unmatched is the labels of one series of the metric that Match left out.
	Unmatched Labels
	// StartTime changes when the exporting process restarts. It is zero if the page has none.
	StartTime float64
	// Digest differs between pages that differ.
	Digest uint64
}

// The limits bound what a guest can make the daemon read and keep.
const (
	MaxBytes    = 32 << 20
	longestLine = 1 << 20
	mostSeries  = 500_000
	mostNames   = 50_000
)

const startTimeMetric = "process_start_time_seconds"

var (
	errPageTooLarge = fmt.Errorf("the page is past the limit of %d MiB", MaxBytes>>20)
	digestSeed      = maphash.MakeSeed()
)

// Read reads a page in the text format, OpenMetrics or the protocol buffer format.
func Read(body io.Reader, format expfmt.Format, selection Selection) (Page, error) {
	var digest maphash.Hash
	digest.SetSeed(digestSeed)
	limited := &io.LimitedReader{R: io.TeeReader(body, &digest), N: MaxBytes + 1}
	c := &collector{Selection: selection, plain: PlainName(selection.Metric), page: Page{Families: map[string]Family{}, Series: map[string]*Series{}}}
	var err error
	if format.FormatType() == expfmt.TypeProtoDelim {
		err = c.readProtobuf(bufio.NewReader(limited))
	} else {
		err = c.readText(limited)
	}
	if limited.N == 0 {
		err = errPageTooLarge
	}
	if err == nil {
		err = c.finish()
	}
	if err != nil {
		return Page{}, err
	}
	c.page.Digest = digest.Sum64()
	return c.page, nil
}

// PlainName is a name as it appears on a page that may not quote names.
func PlainName(name string) string {
	return strings.Map(func(r rune) rune {
		if r == ':' || r >= '0' && r <= '9' || r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' {
			return r
		}
		return '_'
	}, name)
}

// Family finds a metric however its name is written.
func (p Page) Family(name string) (Family, bool) {
	if family, found := p.Families[name]; found {
		return family, true
	}
	plain := PlainName(name)
	for other, family := range p.Families {
		if len(other) == len(name) && PlainName(other) == plain {
			return family, true
		}
	}
	return Family{}, false
}
