package status_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/report/fit"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

// fleetSettings are the same on every host, and turn on all the advice.
const fleetSettings = `
services:
  - {domain: cache, slo: [p99=20ms], period: 10ms, queue: shared, SOURCE}
  - {domain: "<script>", slo: [p99=20ms], period: 10ms, queue: shared, SOURCE}
  - {domain: "$(x)", slo: [p99=20ms], period: 10ms, queue: shared, SOURCE}
  - {domain: "-h", slo: [p99=20ms], period: 10ms, SOURCE}
  - {domain: "=1+1", slo: [p99=20ms], period: 10ms, SOURCE}
advice:
  guests: {starts_per_hour: 2, lifetime: 45m, cpus: 0.5}
  mmn: {headroom: 1}
  waiting: {fixed_price: 0.4, on_demand_price: 1}
  overflow: {queue_size: 1}
  pool: {capacity: 4, a: {tasks: 10, cpu: 2s, io: 1s}, b: {tasks: 10, cpu: 1s, io: 2s}}
`

func (n *node) startSteady(service string) {
	n.start(service, simhost.Spec{Name: service}, dsqueue.Fixed(time.Millisecond), func(float64) float64 { return 100 })
}

func fleetNode(t *testing.T, services ...string) *node {
	n := newNode(t, 4, fleetSettings)
	for _, service := range services {
		n.startSteady(service)
	}
	n.run(t, time.Minute)
	n.awaitAdvice(t, "vcpus_needed")
	return n
}

func promtool(t *testing.T, input string, args ...string) {
	t.Helper()
	cmd := exec.Command(testenv.Tool(t, "promtool"), args...)
	cmd.Dir, cmd.Stdin = filepath.Join(testenv.Root(), "configs", "prometheus"), strings.NewReader(input)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %s: %v\n%s", strings.Join(args, " "), err, output)
	}
}

func TestRules(t *testing.T) {
	promtool(t, "", "check", "config", "prometheus.yml")
	promtool(t, "", "test", "rules", "rules_test.yml")
	tests := readProjectFile("configs", "prometheus", "rules_test.yml")
	for _, alert := range captures(`- alert: (\w+)`, readProjectFile("configs", "prometheus", "alerts.yml")) {
		if !regexp.MustCompile(`alertname: ` + alert + `\s+exp_alerts:`).MatchString(tests) {
			t.Errorf("no test makes %s fire", alert)
		}
	}
}

// prometheus is a real server that runs the shipped configuration.
type prometheus struct {
	t       *testing.T
	address string
}

func startPrometheus(t *testing.T, targets []string) prometheus {
	folder, address := t.TempDir(), testenv.FreeAddress(t)
	const shippedTarget = "127.0.0.1:9770"
	for _, name := range []string{"prometheus.yml", "recording.yml", "alerts.yml"} {
		text := readProjectFile("configs", "prometheus", name)
		if name == "prometheus.yml" {
			if !strings.Contains(text, shippedTarget) {
				t.Fatalf("%s has no target %s to replace", name, shippedTarget)
			}
			text = strings.NewReplacer("15s", "1s", shippedTarget, strings.Join(targets, ", ")).Replace(text)
		}
		if err := os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	cmd := exec.Command(testenv.Tool(t, "prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.listen-address="+address)
	cmd.Dir = folder
	testenv.StartServer(t, cmd, address)
	testenv.Eventually(t, "Prometheus to be ready", func() bool {
		time.Sleep(100 * time.Millisecond)
		return send(t, must(http.NewRequest(http.MethodGet, "http://"+address+"/-/ready", nil))).code == http.StatusOK
	})
	return prometheus{t, address}
}

// series returns the values of a label among a query's results, sorted. An invalid query ends the test.
func (p prometheus) series(query, label string) (values []string) {
	p.t.Helper()
	var answer struct {
		Data struct {
			Result []struct {
				Metric map[string]string
				Value  [2]json.RawMessage
			}
		}
	}
	if err := json.Unmarshal([]byte(get(p.t, p.address, "/api/v1/query?query="+url.QueryEscape(query))), &answer); err != nil {
		p.t.Fatal(err)
	}
	for _, result := range answer.Data.Result {
		if string(result.Value[1]) != `"NaN"` {
			values = append(values, result.Metric[label])
		}
	}
	slices.Sort(values)
	return values
}

// await waits until a label has exactly the wanted values among a query's results.
func (p prometheus) await(query, label string, want ...string) {
	p.t.Helper()
	slices.Sort(want)
	p.poll(fmt.Sprintf("%s to have %s %q", query, label, want), func() bool { return slices.Equal(p.series(query, label), want) })
}

func (p prometheus) poll(what string, condition func() bool) {
	p.t.Helper()
	testenv.Eventually(p.t, what, func() bool {
		if condition() {
			return true
		}
		time.Sleep(200 * time.Millisecond)
		return false
	})
}

func TestPrometheusWatchesAFleet(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "prometheus")
	nodes := []*node{fleetNode(t, "cache", "-h"), fleetNode(t, "<script>"), fleetNode(t, "$(x)")}
	var hosts []string
	for _, n := range nodes {
		hosts = append(hosts, serve(t, n.Status, healthy))
	}
	p := startPrometheus(t, hosts)
	for _, host := range hosts {
		promtool(t, get(t, host, "/metrics"), "check", "metrics")
	}
	p.await("up == 1", "instance", slices.Clone(hosts)...)
	p.await("job_service:rtdstune_service_hosts:sum == 1", "service", "cache", "-h", "<script>", "$(x)")
	// Every host reports most services as absent, but only one service is on no host.
	const onNoHost, cacheRuns = `ALERTS{alertname="RtdstuneServiceOnNoHost"}`, `rtdstune_service_reserved_cpus{service="cache"} > 0`
	p.await(onNoHost, "service", "=1+1")
	p.await(cacheRuns, "instance", hosts[0])

	checkDashboard(t, p, hosts)
	checkFit(t, p, nodes, hosts)

	nodes[0].stop("cache")
	nodes[0].run(t, interval)
	p.await(onNoHost, "service", "=1+1", "cache")
	nodes[1].startSteady("cache")
	nodes[1].run(t, time.Minute)
	p.await(onNoHost, "service", "=1+1")
	p.await(cacheRuns+` and on (instance) rtdstune_service_writes_total{service="cache"} > 0`, "instance", hosts[1])
	if health := slices.Compact(captures(`"health":"(\w+)"`, get(t, p.address, "/api/v1/rules"))); !slices.Equal(health, []string{"ok"}) {
		t.Errorf("the rules' health is %v", health)
	}
}

// checkFit requires the same verdicts from Prometheus as from the daemons themselves.
func checkFit(t *testing.T, p prometheus, nodes []*node, hosts []string) {
	newcomer := fit.Newcomer{Rate: 100, Demand: 2 * time.Millisecond, VCPUs: 1, Service: spec.Service{
		Objectives: []dsqueue.Objective{{Percentile: 99, Latency: 40 * time.Millisecond}}, Lend: true, MaxBandwidth: 1, Burstiness: 1,
	}}
	direct := map[string]status.Status{}
	for i, n := range nodes {
		direct[hosts[i]] = *n.Status()
	}
	summary := func(fleet map[string]status.Status) (lines []string) {
		for _, v := range fit.Judge(fleet, newcomer) {
			lines = append(lines, fmt.Sprintf("%s %v %d %.3f %.1f", v.Host, v.Fits, len(v.Services), v.FreeCPUs, v.LeastHeadroom()))
		}
		return lines
	}
	got, want := summary(must(fit.ReadFleet(t.Context(), must(fit.ParseServer("http://"+p.address))))), summary(direct)
	if len(got) != len(hosts) || !slices.Equal(got, want) || !strings.HasPrefix(got[2], hosts[0]+" true 2") {
		t.Errorf("from Prometheus:\n%q\nfrom the daemons:\n%q", got, want)
	}
}

func checkDashboard(t *testing.T, p prometheus, hosts []string) {
	var dashboard struct {
		Templating struct {
			List []struct{ Name, Type, Query, AllValue string }
		}
		Panels []struct {
			Title, Type string
			Targets     []struct{ Expr string }
			Panels      []json.RawMessage
		}
	}
	if err := json.Unmarshal([]byte(readProjectFile("configs", "grafana", "rtdstune.json")), &dashboard); err != nil {
		t.Fatal(err)
	}
	all := map[string]string{"__rate_interval": "1m"}
	for _, variable := range dashboard.Templating.List {
		if variable.Type != "query" {
			continue
		}
		parts := regexp.MustCompile(`^label_values\((.*), (\w+)\)$`).FindStringSubmatch(variable.Query)
		values := slices.Compact(p.series(expand(t, parts[1], all), parts[2]))
		if len(values) == 0 || values[0] == "" {
			t.Fatalf("the variable %s has the values %q", variable.Name, values)
		}
		all[variable.Name] = cmp.Or(variable.AllValue, oneOf(values...))
	}
	one := maps.Clone(all)
	one["instance"], one["service"] = oneOf(hosts[2]), oneOf("$(x)")
	queries := 0
	for _, panel := range dashboard.Panels {
		if len(panel.Targets) == 0 && panel.Type != "row" || len(panel.Panels) > 0 {
			t.Errorf("the panel %q has no query, or hides other panels", panel.Title)
		}
		for _, target := range panel.Targets {
			queries++
			for _, variables := range []map[string]string{all, one} {
				query := expand(t, target.Expr, variables)
				p.poll("data from "+query, func() bool { return len(p.series(query, "")) > 0 })
			}
		}
	}
	t.Logf("%d queries returned data, for the fleet and for one service on one host", queries)
}

// oneOf writes a selection as Grafana does: a regular expression, escaped to stand in a string.
func oneOf(values ...string) string {
	var escaped []string
	for _, value := range values {
		escaped = append(escaped, strings.ReplaceAll(regexp.QuoteMeta(value), `\`, `\\`))
	}
	return "(" + strings.Join(escaped, "|") + ")"
}

func expand(t *testing.T, query string, variables map[string]string) string {
	return os.Expand(query, func(name string) string {
		if variables[name] == "" {
			t.Fatalf("%s uses the unknown variable %s", query, name)
		}
		return variables[name]
	})
}
