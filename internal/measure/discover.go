package measure

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/rtdstune/rtdstune/internal/measure/exposition"
)

// wellKnown are the metrics in which servers and client libraries count the requests that they
// serve, the best first. Some need a condition, without which they count other things too.
var wellKnown = []struct{ name, condition string }{
	{name: "rtdstune_request_duration_seconds"},
	{name: "traefik_entrypoint_request_duration_seconds"},
	{name: "traefik_service_request_duration_seconds"},
	{name: "nginx_ingress_controller_request_duration_seconds"},
	{name: "istio_request_duration_milliseconds", condition: "reporter!=source"},
	{name: "envoy_http_downstream_rq_time", condition: "envoy_http_conn_manager_prefix!=admin"},
	{name: "kong_request_latency_ms"},
	{name: "coredns_dns_request_duration_seconds"},
	{name: "apiserver_request_duration_seconds", condition: "verb!~WATCH|CONNECT"},
	{name: "prometheus_http_request_duration_seconds"},
	{name: "http_server_request_duration_seconds"}, // OpenTelemetry
	{name: "http_server_request_duration"},
	{name: "http_server_duration_milliseconds"},
	{name: "http_server_duration"},
	{name: "http_server_requests_seconds"}, // Micrometer
	{name: "http_request_duration_seconds"},
	{name: "flask_http_request_duration_seconds"},
	{name: "django_http_requests_latency_including_middlewares_seconds"},
	{name: "grpc_server_handling_seconds"},
	{name: "grpc_server_handled_total"},
	{name: "haproxy_frontend_http_requests_total"},
	{name: "nginx_http_requests_total"},
	{name: "nginx_vts_server_requests_total"},
	{name: "apache_accesses_total"},
	{name: "varnish_main_client_req"},
	{name: "http_requests_total"},
}

var (
	// aboutRequests are the names that may be of requests served, and aboutOthers those that are not.
	aboutRequests = regexp.MustCompile(`(?i)(^|_)(requests?|req|rq|responses?|queries|http|rpc|grpc)(_|$)`)
	aboutOthers   = regexp.MustCompile(`(?i)^(go|process|promhttp|python|jvm|nodejs|dotnet)_|` +
		`(^|_)(client|outgoing|outbound|upstream|backend|db|sql|cache|bytes|size|errors?|failed|failures|denied|retries|timeouts|cpu|gc)(_|$)`)
	aboutTime = regexp.MustCompile(`(?i)(duration|latency|seconds|time)`)
)

// choice is a metric to count by.
type choice struct {
	metric    string
	histogram bool
	condition string
	// guessed is true for one that was picked by the look of its name.
	guessed bool
}

// String is the setting that makes the choice.
func (c choice) String() string {
	name := fmt.Sprintf("%.120s", exposition.PlainName(c.metric))
	if c.histogram {
		return "histogram: " + name
	}
	return "counter: " + name
}

// candidate is a choice and how likely it is to be right. Lower ranks are better.
type candidate struct {
	choice
	rank int
}

// The ranks after those of the well-known metrics.
const (
	likelyHistogram = 1000 + iota
	likelyCounter
	otherHistogram
	otherCounter
	unlikely
)

func candidatesOn(page exposition.Page) (found []candidate) {
	for name, family := range page.Families {
		histogram := family.Kind == exposition.Histogram
		if !histogram && family.Kind != exposition.Counter && family.Kind != exposition.Summary {
			continue
		}
		c, plain := candidate{choice: choice{metric: name, histogram: histogram}, rank: otherCounter}, exposition.PlainName(name)
		known := slices.IndexFunc(wellKnown, func(k struct{ name, condition string }) bool { return k.name == plain })
		switch timed := aboutTime.MatchString(plain); {
		case known >= 0:
			c.rank, c.condition = known, wellKnown[known].condition
		case aboutOthers.MatchString(plain), family.Kind == exposition.Counter && timed:
			c.rank = unlikely
		case aboutRequests.MatchString(plain) && histogram && timed:
			c.rank = likelyHistogram
		case aboutRequests.MatchString(plain) && !histogram:
			c.rank = likelyCounter
		case histogram:
			c.rank = otherHistogram
		}
		found = append(found, c)
	}
	slices.SortFunc(found, func(a, b candidate) int { return cmp.Or(a.rank-b.rank, cmp.Compare(a.metric, b.metric)) })
	return found
}

// discover picks a well-known metric, or else the only one whose name is about requests.
func discover(page exposition.Page) (choice, error) {
	found := candidatesOn(page)
	if len(found) > 0 && found[0].rank <= likelyCounter && (len(found) == 1 || found[1].rank > found[0].rank) {
		found[0].guessed = found[0].rank >= likelyHistogram
		return found[0].choice, nil
	}
	return choice{}, offer("the page does not show which metric counts its requests", found)
}

// offer lists the likeliest candidates as the cure for a cause.
func offer(cause string, found []candidate) *Problem {
	const mostOffered = 8
	problem := &Problem{Cause: cause}
	for _, c := range found[:min(len(found), mostOffered)] {
		if c.rank < unlikely || found[0].rank == unlikely {
			problem.Candidates = append(problem.Candidates, c.String())
		}
	}
	problem.Fix = "set one of these in its source: " + strings.Join(problem.Candidates, ", ")
	if len(found) == 0 {
		problem.Fix = "it has no counter or histogram at all, so give the URL of a page in Prometheus's format"
	}
	return problem
}
