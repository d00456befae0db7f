package status

import (
	"maps"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/report/advice"
)

// metric is one series for each T. Names and labels are promised for good.
type metric[T any] struct {
	desc  *prometheus.Desc
	kind  prometheus.ValueType
	value func(T) float64
}

// metricsOf returns a constructor of metrics with the given name prefix and labels.
func metricsOf[T any](prefix string, labels ...string) func(name, help string, value func(T) float64) metric[T] {
	return func(name, help string, value func(T) float64) metric[T] {
		kind := prometheus.GaugeValue
		if strings.HasSuffix(name, "_total") {
			kind = prometheus.CounterValue
		}
		return metric[T]{prometheus.NewDesc("rtdstune_"+prefix+name, help, labels, nil), kind, value}
	}
}

func collect[T any](out chan<- prometheus.Metric, metrics []metric[T], subject T, labels ...string) {
	for i, label := range labels {
		labels[i] = strings.ToValidUTF8(label, "\uFFFD")
	}
	for _, m := range metrics {
		out <- prometheus.MustNewConstMetric(m.desc, m.kind, m.value(subject), labels...)
	}
}

// collectKnown leaves out a value that is nil.
func collectKnown(out chan<- prometheus.Metric, metrics []metric[float64], value *float64, labels ...string) {
	if value != nil {
		collect(out, metrics, *value, labels...)
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

func itself(value float64) float64 { return value }

// single returns a metric that is given its value directly.
func single(name, help string, labels ...string) []metric[float64] {
	return []metric[float64]{metricsOf[float64]("", labels...)(name, help, itself)}
}

var (
	buildInfo     = single("build_info", "The version of the daemon. Always 1.", "version", "goversion")
	hostInfo      = single("host_info", "The driver that reaches the host. Always 1.", "driver")
	ofDaemon      = metricsOf[*Status]("")
	daemonMetrics = []metric[*Status]{
		ofDaemon("intervals_total", "Control intervals run.", func(s *Status) float64 { return float64(s.Intervals) }),
		ofDaemon("config_interval_seconds", "The configured time between intervals.", func(s *Status) float64 { return s.IntervalSeconds }),
		ofDaemon("last_interval_timestamp_seconds", "When the last interval ended.", func(s *Status) float64 { return float64(s.Updated.UnixMilli()) / 1000 }),
		ofDaemon("last_interval_duration_seconds", "How long the last interval's work took.", func(s *Status) float64 { return s.StepSeconds }),
		ofDaemon("host_up", "1 if the host could be read in the last interval.", func(s *Status) float64 { return oneIf(s.HostError == "") }),
		ofDaemon("host_errors_total", "Intervals in which the host could not be read.", func(s *Status) float64 { return float64(s.HostErrors) }),
		ofDaemon("config_last_reload_successful", "0 while new settings have been refused.", func(s *Status) float64 { return oneIf(s.ReloadError == "") }),
		ofDaemon("dry_run", "1 if the daemon changes nothing.", func(s *Status) float64 { return oneIf(s.DryRun) }),
	}

	serviceInfo  = single("service_info", "The service's domain and pool. Always 1.", "service", "domain", "pool")
	serviceState = single("service_state", "1 for the state that the service is in, and 0 for the others.", "service", "state")

	ofService      = metricsOf[Service]("service_", "service")
	serviceMetrics = []metric[Service]{
		ofService("priority", "Higher wins when a pool is short.", func(s Service) float64 { return float64(s.Priority) }),
		ofService("forecast_requests_per_second", "The forecast arrival rate.", func(s Service) float64 { return s.Rate }),
		ofService("planned_requests_per_second", "The rate that the budget is sized for.", func(s Service) float64 { return s.PlannedRate }),
		ofService("dispersion_ratio", "Variance of an interval's count about its forecast, over the count.", func(s Service) float64 { return s.Dispersion }),
		ofService("demand_seconds", "CPU time of one request.", func(s Service) float64 { return s.DemandSeconds }),
		ofService("correction_ratio", "Factor by which measured latency raised the model's budget.", func(s Service) float64 { return s.Correction }),
		ofService("idle_cpus", "CPUs used apart from requests.", func(s Service) float64 { return s.IdleCPUs }),
		ofService("used_cpus", "CPUs used.", func(s Service) float64 { return s.UsedCPUs }),
		ofService("needed_cpus", "CPUs that would hold the objectives.", func(s Service) float64 { return s.NeededCPUs }),
		ofService("reserved_cpus", "CPUs granted: the need and the loan.", func(s Service) float64 { return s.ReservedCPUs }),
		ofService("lent_cpus", "The part of the reserved CPUs that is a loan.", func(s Service) float64 { return s.LentCPUs }),
		ofService("lend", "1 if it may have a loan.", func(s Service) float64 { return oneIf(s.Lend) }),
		ofService("max_bandwidth_ratio", "The largest share of a CPU that a VCPU may be granted.", func(s Service) float64 { return s.MaxBandwidth }),
		ofService("serving_vcpus", "VCPUs that share its requests.", func(s Service) float64 { return float64(s.ServingVCPUs) }),
		ofService("writes_total", "Writes of its settings.", func(s Service) float64 { return float64(s.Writes) }),
		ofService("write_errors_total", "Writes of its settings that failed.", func(s Service) float64 { return float64(s.WriteErrors) }),
		ofService("source_up", "1 if its source answered in the last interval.", func(s Service) float64 { return oneIf(s.SourceError == "") }),
		ofService("source_errors_total", "Reads of its source that failed.", func(s Service) float64 { return float64(s.SourceErrors) }),
	}

	headroom          = single("service_headroom_ratio", "Times its present traffic that it can take with its grant.", "service")
	claimableHeadroom = single("service_claimable_headroom_ratio", "Times its present traffic that it can take with all that its priority could claim.", "service")

	inTime           = single("in_time_ratio", "The share of measured requests that met the target, since the start or in the last hour.", "service", "slo", "window")
	targetLatency    = single("latency_target_seconds", "The latency not to exceed at the objective's percentile.", "service", "slo")
	predictedLatency = single("latency_predicted_seconds", "The model's latency at the objective's percentile.", "service", "slo")
	measuredLatency  = single("latency_measured_seconds", "Recent measured latency at the objective's percentile.", "service", "slo")

	ofVCPU      = metricsOf[VCPU]("vcpu_", "service", "vcpu")
	vcpuMetrics = []metric[VCPU]{
		ofVCPU("budget_seconds", "CPU time that the VCPU may use in a period, or 0 for no cap.", func(v VCPU) float64 { return v.BudgetSeconds }),
		ofVCPU("period_seconds", "Time between refills of the VCPU's budget.", func(v VCPU) float64 { return v.PeriodSeconds }),
	}

	poolInfo     = single("pool_info", "The pool's scheduler. Always 1.", "pool", "scheduler")
	poolReserved = single("pool_reserved_cpus", "CPUs reserved for services, or for Domain-0 and all other guests.", "pool", "owner")
	ofPool       = metricsOf[Pool]("pool_", "pool")
	poolMetrics  = []metric[Pool]{
		ofPool("cpus", "CPUs in the pool.", func(p Pool) float64 { return float64(p.CPUs) }),
		ofPool("used_cpus", "CPUs used by all guests.", func(p Pool) float64 { return p.UsedCPUs }),
		ofPool("needed_cpus", "CPUs that the services need.", func(p Pool) float64 { return p.NeededCPUs }),
		ofPool("lent_cpus", "CPUs that are lent to services.", func(p Pool) float64 { return p.LentCPUs }),
		ofPool("free_cpus", "CPUs left after all needs.", func(p Pool) float64 { return p.FreeCPUs }),
		ofPool("unmet_cpus", "CPUs that services need beyond what they were granted.", func(p Pool) float64 { return p.UnmetCPUs }),
	}
)

// collector exports the latest status, so a service that is removed leaves no series behind.
type collector func() *Status

func (collector) Describe(chan<- *prometheus.Desc) {}

func (latest collector) Collect(out chan<- prometheus.Metric) {
	s := latest()
	collect(out, buildInfo, 1, s.Version, runtime.Version())
	collect(out, hostInfo, 1, s.Driver)
	collect(out, daemonMetrics, s)
	for _, pool := range s.Pools {
		collect(out, poolInfo, 1, pool.Name, pool.Scheduler)
		collect(out, poolMetrics, pool, pool.Name)
		collect(out, poolReserved, pool.TunedCPUs, pool.Name, "services")
		collect(out, poolReserved, pool.OtherCPUs, pool.Name, "others")
	}
	for _, service := range s.Services {
		collectService(out, service)
	}
	for _, gauge := range s.Advice.Gauges {
		collectAdvice(out, gauge)
	}
}

func collectService(out chan<- prometheus.Metric, service Service) {
	collect(out, serviceInfo, 1, service.Name, service.Domain, service.Pool)
	for _, state := range explain.States {
		collect(out, serviceState, oneIf(state == service.State), service.Name, string(state))
	}
	// Every host of a fleet may list a guest. Only the one that has it reports figures, so that
	// sums over hosts are right.
	if service.State == explain.Absent {
		return
	}
	collect(out, serviceMetrics, service, service.Name)
	collectKnown(out, headroom, service.Headroom, service.Name)
	collectKnown(out, claimableHeadroom, service.ClaimableHeadroom, service.Name)
	for _, objective := range service.Objectives {
		collectKnown(out, inTime, objective.InTime, service.Name, objective.SLO, "start")
		collectKnown(out, inTime, objective.InTimeLastHour, service.Name, objective.SLO, "1h")
		collect(out, targetLatency, objective.TargetSeconds, service.Name, objective.SLO)
		if objective.PredictedSeconds > 0 {
			collect(out, predictedLatency, objective.PredictedSeconds, service.Name, objective.SLO)
		}
		if objective.MeasuredSeconds > 0 {
			collect(out, measuredLatency, objective.MeasuredSeconds, service.Name, objective.SLO)
		}
	}
	for i, vcpu := range service.VCPUs {
		collect(out, vcpuMetrics, vcpu, service.Name, strconv.Itoa(i))
	}
}

func collectAdvice(out chan<- prometheus.Metric, gauge advice.Gauge) {
	names := slices.Sorted(maps.Keys(gauge.Labels))
	values := make([]string, len(names))
	for i, name := range names {
		values[i] = gauge.Labels[name]
	}
	desc := prometheus.NewDesc(gauge.Name, gauge.Help, names, nil)
	collect(out, []metric[float64]{{desc, prometheus.GaugeValue, itself}}, gauge.Value, values...)
}
