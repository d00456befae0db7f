package daemon

import (
	"log/slog"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/report/advice"
	"github.com/rtdstune/rtdstune/xenctl"
)

// adviceEvery is how many intervals pass between runs of the capacity models.
const adviceEvery = 12

// adviser runs the capacity models beside the control loop, which never waits for them.
type adviser struct {
	log     *slog.Logger
	advisor *advice.Advisor
	enabled bool
	// running is the computation under way, if there is one.
	running chan advice.Report
	report  advice.Report
	// wait counts down the intervals to the next run.
	wait int
}

func (a *adviser) configure(settings advice.Settings) {
	if a.advisor == nil {
		a.advisor = advice.New(settings)
	}
	a.advisor.Reconfigure(settings)
	// The first run waits for the first measurement.
	a.enabled, a.running, a.report, a.wait = settings.Enabled(), nil, advice.Report{}, 2
}

// observe takes an interval in, and returns the newest advice.
func (a *adviser) observe(now time.Duration, snapshot xenctl.Snapshot, explained explain.Report) advice.Report {
	if !a.enabled {
		return advice.Report{}
	}
	seen := advice.Observation{Elapsed: now, Snapshot: snapshot, Needs: map[string]float64{}}
	for _, pool := range explained.Pools {
		seen.Pools = append(seen.Pools, advice.PoolUse{Name: pool.Pool.Name, Reserved: float64(len(pool.Pool.CPUs)) - pool.Free, LeftOver: max(0, pool.Free)})
	}
	for _, report := range explained.Services {
		service := advice.Service{
			Name: report.Service.Name, SharedQueue: report.Service.Queueing == spec.SharedQueue, VCPUs: report.VCPUs,
			Objectives: report.Service.Objectives, Priority: report.Service.Priority, UnmetCPUs: report.Unmet,
		}
		if report.State != explain.Absent && report.State != explain.Unmeasured && report.State != explain.Spinning {
			service.Rate, service.Demand = report.Rate, report.Demand
		}
		seen.Services, seen.Needs[report.Domain.UUID] = append(seen.Services, service), report.Needed-report.Unmet
	}
	a.advisor.Observe(seen)

	select {
	case a.report = <-a.running:
		a.running = nil
	default:
	}
	if a.wait--; a.wait <= 0 && a.running == nil {
		running, state := make(chan advice.Report, 1), a.advisor.State()
		go func() {
			defer close(running)
			if err := catchPanic(func() error { running <- state.Advise(); return nil }); err != nil {
				a.log.Error("the capacity models failed", "cause", err)
			}
		}()
		a.running, a.wait = running, adviceEvery
	}
	return a.report
}
