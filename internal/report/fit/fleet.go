package fit

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/report/status"
)

// fleetQuery asks for the metrics of every daemon that can read its host.
const fleetQuery = `{__name__=~"rtdstune_(config_interval|pool|service|vcpu|latency_target).*"} and on (job, instance) rtdstune_host_up == 1`

// mostVCPUs is past any host's count of CPUs and any guest's of VCPUs.
const mostVCPUs = 1 << 14

// ParseServer checks the URL of a Prometheus server.
func ParseServer(text string) (*url.URL, error) {
	server, err := url.Parse(text)
	if err != nil || server.Host == "" || server.Scheme != "http" && server.Scheme != "https" {
		return nil, errors.New("it is not a URL such as http://127.0.0.1:9090")
	}
	return server, nil
}

// ReadFleet returns, by instance, as much of each daemon's status as a Prometheus server has of it.
func ReadFleet(ctx context.Context, server *url.URL) (map[string]status.Status, error) {
	samples, err := query(ctx, server, fleetQuery)
	if err != nil {
		return nil, fmt.Errorf("asking Prometheus at %s: %w", server.Redacted(), err)
	}
	hosts := hostsOf(samples)
	if len(hosts) == 0 {
		return nil, fmt.Errorf("the Prometheus at %s has no fresh metrics from a daemon of this version: give it the job in prometheus.yml, which is installed in share/rtdstune", server.Redacted())
	}
	return hosts, nil
}

func query(ctx context.Context, server *url.URL, expression string) (model.Vector, error) {
	const limit, maxBytes = time.Minute, 512 << 20
	endpoint := server.JoinPath("api/v1/query")
	endpoint.RawQuery = url.Values{"query": {expression}}.Encode()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, endpoint.String(), nil)
	if err != nil {
		return nil, err
	}
	response, err := (&http.Client{Timeout: limit}).Do(request)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	defer response.Body.Close()
	var answer struct {
		Status, Error string
		Data          struct{ Result model.Vector }
	}
	if err := json.NewDecoder(io.LimitReader(response.Body, maxBytes)).Decode(&answer); err != nil || answer.Status != "success" {
		return nil, fmt.Errorf("it answered %s: %s", response.Status, cmp.Or(status.Printable(answer.Error), "that is not Prometheus's query API"))
	}
	return answer.Data.Result, nil
}

// scraped is one daemon's status while its samples are being gathered.
type scraped struct {
	interval float64
	pools    map[string]*status.Pool
	services map[string]*status.Service
	// current is true if the daemon is recent enough to export what is needed.
	current bool
}

func hostsOf(samples model.Vector) map[string]status.Status {
	// A host that two jobs scrape must not have its objectives twice.
	daemons, jobs := map[string]*scraped{}, map[string]model.LabelValue{}
	for _, sample := range samples {
		instance, job := string(sample.Metric["instance"]), sample.Metric["job"]
		if daemons[instance] == nil {
			daemons[instance], jobs[instance] = &scraped{pools: map[string]*status.Pool{}, services: map[string]*status.Service{}}, job
		}
		if value := float64(sample.Value); jobs[instance] == job && value > -1e15 && value < 1e15 {
			daemons[instance].take(sample.Metric, value)
		}
	}
	hosts := map[string]status.Status{}
	for instance, d := range daemons {
		if d.current {
			hosts[instance] = status.Status{IntervalSeconds: d.interval, Pools: inOrder(d.pools), Services: inOrder(d.services)}
		}
	}
	return hosts
}

func inOrder[T any](byName map[string]*T) (values []T) {
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		values = append(values, *byName[name])
	}
	return values
}

func (d *scraped) take(labels model.Metric, value float64) {
	name := strings.TrimPrefix(string(labels[model.MetricNameLabel]), "rtdstune_")
	switch pool, service := string(labels["pool"]), string(labels["service"]); {
	case name == "config_interval_seconds":
		d.interval = max(0, value)
	case strings.HasPrefix(name, "pool_"):
		d.pools[pool] = cmp.Or(d.pools[pool], &status.Pool{Name: pool})
		d.current = d.current || name == "pool_free_cpus"
		takeForPool(d.pools[pool], name, labels, value)
	default:
		d.services[service] = cmp.Or(d.services[service], &status.Service{Name: service, MaxBandwidth: 1})
		takeForService(d.services[service], name, labels, value)
	}
}

func takeForPool(pool *status.Pool, name string, labels model.Metric, value float64) {
	switch name {
	case "pool_info":
		pool.Scheduler = string(labels["scheduler"])
	case "pool_cpus":
		pool.CPUs = int(min(value, mostVCPUs))
	case "pool_used_cpus":
		pool.UsedCPUs = value
	case "pool_free_cpus":
		pool.FreeCPUs = max(0, value)
	}
}

func takeForService(s *status.Service, name string, labels model.Metric, value float64) {
	figures := map[string]*float64{
		"service_forecast_requests_per_second": &s.Rate, "service_planned_requests_per_second": &s.PlannedRate,
		"service_demand_seconds": &s.DemandSeconds, "service_idle_cpus": &s.IdleCPUs, "service_used_cpus": &s.UsedCPUs,
		"service_needed_cpus": &s.NeededCPUs, "service_reserved_cpus": &s.ReservedCPUs, "service_max_bandwidth_ratio": &s.MaxBandwidth,
	}
	if figure := figures[name]; figure != nil {
		*figure = max(0, value)
	}
	switch name {
	case "service_info":
		s.Pool = string(labels["pool"])
	case "service_state":
		if value == 1 {
			s.State = explain.State(labels["state"])
		}
	case "service_priority":
		s.Priority = int(value)
	case "service_lend":
		s.Lend = value == 1
	case "service_serving_vcpus":
		s.ServingVCPUs = int(min(value, mostVCPUs))
	case "service_headroom_ratio":
		s.Headroom = &value
	case "service_claimable_headroom_ratio":
		s.ClaimableHeadroom = &value
	case "latency_target_seconds":
		if objective, err := dsqueue.ParseObjective(string(labels["slo"])); err == nil {
			s.Objectives = append(s.Objectives, status.Objective{Percentile: objective.Percentile, TargetSeconds: objective.Latency.Seconds()})
		}
	case "vcpu_budget_seconds":
		vcpuOf(s, labels).BudgetSeconds = max(0, value)
	case "vcpu_period_seconds":
		vcpuOf(s, labels).PeriodSeconds = max(0, value)
	}
}

func vcpuOf(s *status.Service, labels model.Metric) *status.VCPU {
	index, err := strconv.Atoi(string(labels["vcpu"]))
	if err != nil || index < 0 || index >= mostVCPUs {
		return new(status.VCPU)
	}
	s.VCPUs = append(s.VCPUs, make([]status.VCPU, max(0, index+1-len(s.VCPUs)))...)
	return &s.VCPUs[index]
}
