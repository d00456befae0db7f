package daemon

import (
	"time"

	"github.com/rtdstune/rtdstune/internal/status"
	"github.com/rtdstune/rtdstune/internal/tuner"
	"github.com/rtdstune/rtdstune/xenctl"
)

// historyPoints is how many intervals the page can show: half an hour at the default.
const historyPoints = 360

// serviceRecord is the daemon's side of a service.
type serviceRecord struct {
	poller       *poller
	absent       bool
	sourceError  string
	sourceErrors uint64

	// written is what this interval's writes left, if there were any.
	written             *xenctl.Settings
	writeError          string
	writes, writeErrors uint64
	lastChange          *status.Change

	prediction tuner.Prediction
	history    []status.Point
}

func (d *Daemon) describe(s *status.Status, decision tuner.Decision) {
	s.HostError, s.Warnings = "", decision.Warnings
	s.Services, s.Pools = make([]status.Service, len(decision.Services)), make([]status.Pool, len(decision.Pools))
	for i, report := range decision.Services {
		s.Services[i] = d.services[report.Service.Name].describe(report, d.World.Now())
	}
	for i, report := range decision.Pools {
		s.Pools[i] = status.Pool{
			Name: report.Pool.Name, Scheduler: string(report.Pool.Scheduler), CPUs: len(report.Pool.CPUs), Notice: report.Pool.Notice,
			TunedCPUs: report.Tuned, OtherCPUs: report.Others, UsedCPUs: report.Used, UnmetCPUs: report.Unmet,
		}
	}
}

func (r *serviceRecord) describe(report tuner.ServiceReport, now time.Time) status.Service {
	r.absent = report.State == tuner.Absent
	settings := report.Domain.Settings
	if r.written != nil {
		settings = *r.written
	}
	service := status.Service{
		Name: report.Service.Name, Domain: report.Service.Domain, Pool: report.Domain.Pool, Priority: report.Service.Priority,
		State: report.State, Detail: report.Detail,
		Rate: report.Rate, PlannedRate: report.PlannedRate, Trend: report.Trend, Dispersion: report.Dispersion,
		DemandSeconds: report.Demand.Seconds(), IdleCPUs: report.IdleCPU, Correction: report.Correction,
		UsedCPUs: report.Used, NeededCPUs: report.Needed, ReservedCPUs: tuner.Bandwidth(settings), VCPUs: status.VCPUsOf(settings),
		LastChange: r.lastChange, WriteError: r.writeError, Writes: r.writes, WriteErrors: r.writeErrors,
		SourceError: r.sourceError, SourceErrors: r.sourceErrors,
	}
	predicted := r.prediction.Latencies(report.Model, report.Service.Objectives)
	for i, objective := range report.Service.Objectives {
		service.Objectives = append(service.Objectives, status.Objective{
			SLO: objective.String(), Percentile: objective.Percentile, TargetSeconds: objective.Latency.Seconds(),
			PredictedSeconds: predicted[i].Seconds(), MeasuredSeconds: report.Latency.Quantile(objective.Percentile / 100).Seconds(),
		})
	}
	// Published statuses share the array, so points are only ever added to its end.
	r.history = append(r.history[max(0, len(r.history)+1-historyPoints):], status.Point{
		UnixSeconds: now.Unix(), Rate: float32(service.Rate), ReservedCPUs: float32(service.ReservedCPUs),
		UsedCPUs: float32(service.UsedCPUs), MeasuredSeconds: float32(service.Objectives[0].MeasuredSeconds),
	})
	service.History = r.history
	return service
}
