package daemon

import (
	"time"

	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/control/plan"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/report/status"
)

// historyPoints is how many intervals the page can show: half an hour at the default.
const historyPoints = 360

// outlookTurns is for how many services the predictions are solved in an interval.
const outlookTurns = 12

// serviceRecord is the daemon's side of a service.
type serviceRecord struct {
	poller       *poller
	absent       bool
	sourceError  string
	sourceErrors uint64
	sourceFix    string

	writeError          string
	writes, writeErrors uint64
	lastChange          *status.Change

	forecaster plan.Forecaster
	history    []status.Point
}

func (d *Daemon) describe(s *status.Status, explained explain.Report) {
	s.HostError, s.Warnings = "", explained.Warnings
	s.Services, s.Pools = make([]status.Service, len(explained.Services)), make([]status.Pool, len(explained.Pools))
	lent := map[string]float64{}
	// On a large host the services take turns at the solver.
	count, turns := len(explained.Services), outlookTurns
	for n := range count {
		i := (n + int(s.Intervals)*outlookTurns) % count
		report := explained.Services[i]
		record := d.services[report.Service.Name]
		outlook, solved := record.forecaster.OutlookIf(report.Model, turns > 0, d.rest)
		if solved {
			turns--
		}
		s.Services[i] = record.describe(report, outlook, d.World.Now())
		lent[report.Domain.Pool] += s.Services[i].LentCPUs
	}
	for i, report := range explained.Pools {
		s.Pools[i] = status.Pool{
			Name: report.Pool.Name, Scheduler: string(report.Pool.Scheduler), CPUs: len(report.Pool.CPUs), Notice: report.Pool.Notice,
			TunedCPUs: report.Tuned, OtherCPUs: report.Others, UsedCPUs: report.Used, UnmetCPUs: report.Unmet,
			NeededCPUs: report.Needed, LentCPUs: lent[report.Pool.Name], FreeCPUs: report.Free,
		}
	}
}

func (r *serviceRecord) describe(report explain.Service, outlook plan.Outlook, now time.Time) status.Service {
	r.absent = report.State == explain.Absent
	service := status.Service{
		Name: report.Service.Name, Domain: report.Service.Domain, Pool: report.Domain.Pool, Priority: report.Service.Priority,
		State: report.State, Detail: report.Detail,
		Lend: report.Service.Lend, MaxBandwidth: report.Service.MaxBandwidth, ServingVCPUs: report.VCPUs,
		Rate: report.Rate, PlannedRate: report.PlannedRate, Trend: report.Trend, Dispersion: report.Dispersion,
		DemandSeconds: report.Demand.Seconds(), IdleCPUs: report.IdleCPU, Correction: report.Correction,
		UsedCPUs: report.Used, NeededCPUs: report.Needed, ReservedCPUs: report.Reserved, VCPUs: status.VCPUsOf(report.Domain.Settings),
		LastChange: r.lastChange, WriteError: r.writeError, Writes: r.writes, WriteErrors: r.writeErrors,
		SourceError: r.sourceError, SourceErrors: r.sourceErrors, SourceFix: r.sourceFix,
	}
	if report.Service.Queueing == spec.SingleThread {
		service.ServingVCPUs = 1
	}
	// What a guest had before it was sized is its own, and no loan.
	if report.Service.Lend && report.PlannedRate > 0 {
		service.LentCPUs = max(0, report.Reserved-report.Needed)
	}
	service.Objectives = objectivesOf(report, outlook)
	service.Headroom, service.ClaimableHeadroom = headroomOf(report.State, outlook)
	// Published statuses share the array, so points are only ever added to its end.
	r.history = append(r.history[max(0, len(r.history)+1-historyPoints):], status.Point{
		UnixSeconds: now.Unix(), Rate: float32(service.Rate), ReservedCPUs: float32(service.ReservedCPUs),
		NeededCPUs: float32(service.NeededCPUs), UsedCPUs: float32(service.UsedCPUs), MeasuredSeconds: float32(service.Objectives[0].MeasuredSeconds),
	})
	service.History = r.history
	return service
}

func objectivesOf(report explain.Service, outlook plan.Outlook) []status.Objective {
	objectives := make([]status.Objective, len(report.Service.Objectives))
	for i, objective := range report.Service.Objectives {
		objectives[i] = status.Objective{
			SLO: objective.String(), Percentile: objective.Percentile, TargetSeconds: objective.Latency.Seconds(),
			MeasuredSeconds: report.Latency.Quantile(objective.Percentile / 100).Seconds(),
		}
		if i < len(outlook.Latencies) {
			objectives[i].PredictedSeconds = outlook.Latencies[i].Seconds()
		}
		if i < len(report.Records) {
			objectives[i].InTime, objectives[i].InTimeLastHour = shareInTime(report.Records[i].SinceStart), shareInTime(report.Records[i].LastHour)
		}
	}
	return objectives
}

func shareInTime(tally estimate.Tally) *float64 {
	if tally.Requests <= 0 {
		return nil
	}
	return new(tally.InTime())
}

// headroomOf gives the model's headroom only where the service's state bears it out.
func headroomOf(state explain.State, outlook plan.Outlook) (granted, claimable *float64) {
	switch {
	case state == explain.Saturated || state == explain.Spinning:
		// Its counters show what it completes and not what arrives, so how much more would do is unknown.
		return new(0.0), nil
	case outlook.Known && (state == explain.Holding || state == explain.Short || state == explain.Infeasible && outlook.ClaimableHeadroom < 1):
		return &outlook.Headroom, &outlook.ClaimableHeadroom
	}
	return nil, nil
}
