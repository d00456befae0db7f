package status

import (
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/rtdstune/rtdstune/internal/tuner"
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

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

var (
	ofDaemon      = metricsOf[*Status]("")
	daemonMetrics = []metric[*Status]{
		ofDaemon("intervals_total", "Control intervals run.", func(s *Status) float64 { return float64(s.Intervals) }),
		ofDaemon("interval_seconds", "The configured time between intervals.", func(s *Status) float64 { return s.IntervalSeconds }),
		ofDaemon("last_interval_timestamp_seconds", "When the last interval ended.", func(s *Status) float64 { return float64(s.Updated.UnixMilli()) / 1000 }),
		ofDaemon("last_interval_duration_seconds", "How long the last interval's work took.", func(s *Status) float64 { return s.StepSeconds }),
		ofDaemon("host_up", "1 if the host could be read in the last interval.", func(s *Status) float64 { return oneIf(s.HostError == "") }),
		ofDaemon("host_errors_total", "Intervals in which the host could not be read.", func(s *Status) float64 { return float64(s.HostErrors) }),
		ofDaemon("config_last_reload_successful", "0 while new settings have been refused.", func(s *Status) float64 { return oneIf(s.ReloadError == "") }),
		ofDaemon("dry_run", "1 if the daemon changes nothing.", func(s *Status) float64 { return oneIf(s.DryRun) }),
	}
	buildInfo = []metric[*Status]{metricsOf[*Status]("", "version", "driver")("build_info", "Always 1.", func(*Status) float64 { return 1 })}

	ofService      = metricsOf[Service]("service_", "service")
	serviceMetrics = []metric[Service]{
		ofService("priority", "Higher wins when a pool is short.", func(s Service) float64 { return float64(s.Priority) }),
		ofService("requests_per_second", "The forecast arrival rate.", func(s Service) float64 { return s.Rate }),
		ofService("planned_requests_per_second", "The rate that the budget is sized for.", func(s Service) float64 { return s.PlannedRate }),
		ofService("dispersion_ratio", "Variance of an interval's count about its forecast, over the count.", func(s Service) float64 { return s.Dispersion }),
		ofService("demand_seconds", "CPU time of one request.", func(s Service) float64 { return s.DemandSeconds }),
		ofService("correction_ratio", "Factor by which measured latency raised the model's budget.", func(s Service) float64 { return s.Correction }),
		ofService("idle_cpus", "CPUs used apart from requests.", func(s Service) float64 { return s.IdleCPUs }),
		ofService("used_cpus", "CPUs used.", func(s Service) float64 { return s.UsedCPUs }),
		ofService("needed_cpus", "CPUs that would hold the objectives.", func(s Service) float64 { return s.NeededCPUs }),
		ofService("reserved_cpus", "Budget over period, summed over VCPUs.", func(s Service) float64 { return s.ReservedCPUs }),
		ofService("writes_total", "Writes of its settings.", func(s Service) float64 { return float64(s.Writes) }),
		ofService("write_errors_total", "Writes of its settings that failed.", func(s Service) float64 { return float64(s.WriteErrors) }),
		ofService("source_up", "1 if its source answered in the last interval.", func(s Service) float64 { return oneIf(s.SourceError == "") }),
		ofService("source_errors_total", "Reads of its source that failed.", func(s Service) float64 { return float64(s.SourceErrors) }),
	}
	serviceInfo  = []metric[Service]{metricsOf[Service]("service_", "service", "domain", "pool")("info", "Always 1.", func(Service) float64 { return 1 })}
	serviceState = []metric[bool]{metricsOf[bool]("service_", "service", "state")("state", "1 for the state that the service is in.", oneIf)}

	ofObjective      = metricsOf[Objective]("objective_", "service", "slo")
	targetLatency    = []metric[Objective]{ofObjective("target_seconds", "The latency not to exceed.", func(o Objective) float64 { return o.TargetSeconds })}
	predictedLatency = []metric[Objective]{ofObjective("predicted_seconds", "The model's latency at the objective's percentile.", func(o Objective) float64 { return o.PredictedSeconds })}
	measuredLatency  = []metric[Objective]{ofObjective("measured_seconds", "Recent measured latency at the objective's percentile.", func(o Objective) float64 { return o.MeasuredSeconds })}

	ofVCPU      = metricsOf[VCPU]("vcpu_", "service", "vcpu")
	vcpuMetrics = []metric[VCPU]{
		ofVCPU("budget_seconds", "CPU time that the VCPU may use in a period.", func(v VCPU) float64 { return v.BudgetSeconds }),
		ofVCPU("period_seconds", "Time between refills of the VCPU's budget.", func(v VCPU) float64 { return v.PeriodSeconds }),
	}

	ofPool      = metricsOf[Pool]("pool_", "pool", "scheduler")
	poolMetrics = []metric[Pool]{
		ofPool("cpus", "CPUs in the pool.", func(p Pool) float64 { return float64(p.CPUs) }),
		ofPool("tuned_cpus", "CPUs reserved for services.", func(p Pool) float64 { return p.TunedCPUs }),
		ofPool("other_cpus", "CPUs reserved for Domain-0 and all other guests.", func(p Pool) float64 { return p.OtherCPUs }),
		ofPool("used_cpus", "CPUs used by all guests.", func(p Pool) float64 { return p.UsedCPUs }),
		ofPool("unmet_cpus", "CPUs that services need beyond what they were granted.", func(p Pool) float64 { return p.UnmetCPUs }),
	}
)

// collector exports the latest status, so a service that is removed leaves no series behind.
type collector func() *Status

func (collector) Describe(chan<- *prometheus.Desc) {}

func (latest collector) Collect(out chan<- prometheus.Metric) {
	s := latest()
	collect(out, buildInfo, s, s.Version, s.Driver)
	collect(out, daemonMetrics, s)
	for _, pool := range s.Pools {
		collect(out, poolMetrics, pool, pool.Name, pool.Scheduler)
	}
	for _, service := range s.Services {
		collectService(out, service)
	}
}

func collectService(out chan<- prometheus.Metric, service Service) {
	collect(out, serviceInfo, service, service.Name, service.Domain, service.Pool)
	collect(out, serviceMetrics, service, service.Name)
	for _, state := range tuner.States {
		collect(out, serviceState, state == service.State, service.Name, string(state))
	}
	for _, objective := range service.Objectives {
		collect(out, targetLatency, objective, service.Name, objective.SLO)
		if objective.PredictedSeconds > 0 {
			collect(out, predictedLatency, objective, service.Name, objective.SLO)
		}
		if objective.MeasuredSeconds > 0 {
			collect(out, measuredLatency, objective, service.Name, objective.SLO)
		}
	}
	for i, vcpu := range service.VCPUs {
		collect(out, vcpuMetrics, vcpu, service.Name, strconv.Itoa(i))
	}
}
