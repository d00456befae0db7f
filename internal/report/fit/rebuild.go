package fit

import (
	"math"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/sched"
)

func duration(seconds float64) time.Duration {
	return time.Duration(math.Round(seconds * float64(time.Second)))
}

// rebuild sets a stage as the status describes the pool. It also returns the services behind the actors.
func rebuild(host status.Status, pool status.Pool) (s *stage, sized []status.Service) {
	s = newStage(pool, duration(host.IntervalSeconds))
	taken, used := float64(pool.CPUs)-pool.FreeCPUs, pool.UsedCPUs
	for _, service := range host.Services {
		if service.Pool != pool.Name || service.State == explain.Absent || service.State == explain.Untunable ||
			service.PlannedRate <= 0 || service.DemandSeconds <= 0 || len(service.VCPUs) == 0 || len(service.Objectives) == 0 {
			continue
		}
		sized, s.actors = append(sized, service), append(s.actors, s.actorFor(service))
		taken, used = taken-min(service.NeededCPUs, service.ReservedCPUs), used-service.UsedCPUs
	}
	s.addOthers(taken, min(taken, used))
	s.numberCPUs()
	s.calibrate(sized)
	return s, sized
}

func (s *stage) actorFor(service status.Service) *actor {
	a := &actor{service: spec.Service{
		Name: service.Name, Priority: service.Priority, Lend: service.Lend, Burstiness: 1,
		MinBandwidth: min(spec.DefaultMinBandwidth, service.MaxBandwidth), MaxBandwidth: service.MaxBandwidth,
	}}
	for _, objective := range service.Objectives {
		a.service.Objectives = append(a.service.Objectives, dsqueue.Objective{Percentile: objective.Percentile, Latency: duration(objective.TargetSeconds)})
	}
	// The VCPUs that serve come first. A cgroup shows as one VCPU, whatever its threads.
	vcpus, serving := slices.Clone(service.VCPUs), max(1, service.ServingVCPUs)
	slices.SortStableFunc(vcpus, func(a, b status.VCPU) int { return int(duration(b.BudgetSeconds - a.BudgetSeconds)) })
	if len(vcpus) < serving {
		vcpus[0].BudgetSeconds /= float64(serving)
		vcpus = slices.Repeat(vcpus[:1], serving)
	}
	for _, vcpu := range vcpus {
		a.settings.VCPUs = append(a.settings.VCPUs, sched.VCPUSettings{
			Budget: duration(vcpu.BudgetSeconds), Period: duration(vcpu.PeriodSeconds), Extratime: vcpu.Extratime, Affinity: vcpu.Affinity,
		})
	}
	a.load = s.steadyLoad(service.Rate, duration(service.DemandSeconds), service.IdleCPUs, serving, len(vcpus))
	a.load.Arrivals.Recurring = service.PlannedRate
	return a
}

// addOthers adds one domain that keeps so many CPUs from the needs, and uses so many.
func (s *stage) addOthers(taken, used float64) {
	if taken <= sched.Slack {
		return
	}
	vcpus := math.Ceil(taken)
	each := sched.VCPUSettings{Budget: time.Duration(taken / vcpus * float64(spec.GridPeriod)), Period: spec.GridPeriod}
	settings := sched.Settings{VCPUs: slices.Repeat([]sched.VCPUSettings{each}, int(vcpus))}
	// As Domain-0, it is counted whole under every scheduler.
	s.config.ControlReserve = taken
	s.others = append(s.others, s.meter(settings, true, func(int) float64 { return max(0, used) / vcpus }))
}

// numberCPUs gives the stage the CPUs that affinities name, since a status has only their count. If
// they name more than the pool has, nothing tells which are its own, and affinities are left out.
func (s *stage) numberCPUs() {
	var cpus []int
	for _, a := range s.actors {
		for _, vcpu := range a.settings.VCPUs {
			cpus = append(cpus, vcpu.Affinity...)
		}
	}
	slices.Sort(cpus)
	if cpus = slices.Compact(cpus); len(cpus) > len(s.pool.CPUs) {
		for _, a := range s.actors {
			for i := range a.settings.VCPUs {
				a.settings.VCPUs[i].Affinity = nil
			}
		}
		return
	}
	for cpu := 0; len(cpus) < len(s.pool.CPUs); cpu++ {
		if !slices.Contains(cpus, cpu) {
			cpus = append(cpus, cpu)
		}
	}
	s.pool.CPUs = slices.Sorted(slices.Values(cpus))
}

// calibrate makes each actor's period and need those that the daemon reports. That stands in for
// what a status leaves out: a profile, bursts, batched replies and min_bandwidth.
func (s *stage) calibrate(reported []status.Service) {
	const passes, leastCorrection = 2, 0.5
	_, needs := s.plan()
	for i, a := range s.actors {
		// One that has the period that it would choose may choose again, to stay ahead of a lower priority.
		if period := a.settings.VCPUs[0].Period; needs[i].Period != period && a.settings.VCPUs[0].Budget > 0 {
			a.service.Period = period
		}
	}
	for range passes {
		_, needs = s.plan()
		for i, a := range s.actors {
			correction := a.load.Latency.Correction * reported[i].NeededCPUs / needs[i].CPUs()
			a.load.Latency.Correction = min(max(correction, leastCorrection), s.params.Feedback.MaxCorrection)
			if correction > a.load.Latency.Correction {
				a.service.MinBandwidth = min(a.service.MaxBandwidth, reported[i].NeededCPUs/float64(len(a.settings.VCPUs)))
			}
		}
	}
}
