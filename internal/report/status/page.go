package status

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"math"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/rtdstune/rtdstune/internal/report/advice"
)

var (
	//go:embed page/page.html
	pageHTML string
	//go:embed page/page.css
	pageCSS string
	//go:embed page/refresh.js
	pageScript string
)

// contentPolicy allows the page's own style and script, by their hashes, and nothing from outside.
var contentPolicy = sync.OnceValue(func() string {
	hash := func(text string) string {
		sum := sha256.Sum256([]byte(text))
		return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
	}
	return "default-src 'none'; style-src " + hash(pageCSS) + "; script-src " + hash(pageScript) +
		"; connect-src 'self'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
})

var pageTemplate = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("page").Funcs(template.FuncMap{
		"style":  func() template.CSS { return template.CSS(pageCSS) },
		"script": func() template.JS { return template.JS(pageScript) },
		"time":   roughSeconds, "figure": figure, "vcpus": DescribeVCPUs, "count": count, "times": Times, "share": share,
		"topic": func(model advice.Model) string { return adviceTopics[model] },
	}).Parse(pageHTML))
})

var adviceTopics = map[advice.Model]string{
	advice.MMN: "VCPUs", advice.Waiting: "Own or rent", advice.Overflow: "Room for guests", advice.Pool: "Batch mix",
}

// page is what the template shows.
type page struct {
	*Status
	listing
	Hostname string
	// Fault is why the daemon is unhealthy, unless HostError already says so.
	Fault string
	// Verdict is the headline, and Tone its colour.
	Verdict string
	Tone    tone
	Gauges  []poolGauge
	// HostAdvice is all that is not about one service.
	HostAdvice []advice.Item
}

func newPage(hostname string, s *Status, fault error, selected selection) page {
	p := page{Status: s, listing: newListing(s, selected), Hostname: hostname}
	if fault != nil && s.HostError == "" {
		p.Fault = fault.Error()
	}
	p.Verdict, p.Tone = p.verdict()
	for _, pool := range s.Pools {
		p.Gauges = append(p.Gauges, newPoolGauge(pool))
	}
	for _, item := range s.Advice.Items {
		if item.Model != advice.MMN || item.Subject == "" {
			p.HostAdvice = append(p.HostAdvice, item)
		} else if i := slices.IndexFunc(p.Cards, func(c card) bool { return c.Name == item.Subject }); i >= 0 {
			p.Cards[i].Advice = item.Sentence
		}
	}
	return p
}

func (p page) verdict() (string, tone) {
	troubled, here := p.tones[bad]+p.tones[warn], len(p.Services)-p.tones[away]
	switch {
	case p.HostError != "" || p.Fault != "":
		return "Tuning has stopped", bad
	case p.Intervals == 0:
		return "Starting", busy
	case troubled > 0:
		worst, verb := warn, "need"
		if p.tones[bad] > 0 {
			worst = bad
		}
		if troubled == 1 {
			verb = "needs"
		}
		return fmt.Sprintf("%d of %s %s attention", troubled, count(here, "service"), verb), worst
	case here == 0:
		return "No service is on this host", away
	case p.tones[busy] > 0:
		return fmt.Sprintf("Learning %d of %s", p.tones[busy], count(here, "service")), busy
	case p.DryRun:
		return "Every objective can be held", good
	}
	return "Every objective is held", good
}

// RefreshSeconds follows the interval, within what a reader can bear.
func (p page) RefreshSeconds() int { return int(min(max(math.Ceil(p.IntervalSeconds), 2), 30)) }

// Ago says how long before the latest interval something happened.
func (p page) Ago(then time.Time) string {
	if age := p.Updated.Sub(then); age >= time.Second {
		return roughSpan(age) + " ago"
	}
	return "just now"
}

func (p page) serve(w http.ResponseWriter) {
	var body bytes.Buffer
	if err := pageTemplate().Execute(&body, p); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_, _ = body.WriteTo(w)
}

// figure writes three significant digits, and never a power of ten.
func figure(value float64) string {
	switch {
	case value >= 99.95:
		return strconv.FormatFloat(value, 'f', 0, 64)
	case value < 0.001:
		return "0"
	}
	return strconv.FormatFloat(value, 'g', 3, 64)
}

// roughSeconds writes a latency to three digits, or a dash if it is unknown.
func roughSeconds(seconds float64) string {
	switch {
	case seconds <= 0:
		return "–"
	case seconds < 0.9995e-3:
		return figure(seconds*1e6) + "\u00a0µs"
	case seconds < 0.9995:
		return figure(seconds*1e3) + "\u00a0ms"
	}
	return figure(seconds) + "\u00a0s"
}

func roughSpan(d time.Duration) string {
	switch {
	case d < 2*time.Minute:
		return fmt.Sprintf("%.0f\u00a0s", d.Seconds())
	case d < 2*time.Hour:
		return fmt.Sprintf("%.0f\u00a0min", d.Minutes())
	case d < 48*time.Hour:
		return fmt.Sprintf("%.0f\u00a0h", d.Hours())
	}
	return fmt.Sprintf("%.0f\u00a0days", d.Hours()/24)
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}
