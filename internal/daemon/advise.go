package daemon

import (
	"time"

	"github.com/rtdstune/rtdstune/internal/advice"
	"github.com/rtdstune/rtdstune/internal/tuner"
	"github.com/rtdstune/rtdstune/xenctl"
)

// adviceEvery is how many intervals pass between runs of the capacity models.
const adviceEvery = 12

// adviser runs the capacity models beside the control loop, which never waits for them.
type adviser struct {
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
func (a *adviser) observe(now time.Duration, snapshot xenctl.Snapshot, decision tuner.Decision) advice.Report {
	if !a.enabled {
		return advice.Report{}
	}
	seen := advice.Observation{Elapsed: now, Snapshot: snapshot}
	for _, pool := range decision.Pools {
		reserved := pool.Tuned + pool.Others
		seen.Pools = append(seen.Pools, advice.PoolUse{Name: pool.Pool.Name, Reserved: reserved, LeftOver: max(0, float64(len(pool.Pool.CPUs))-reserved)})
	}
	for _, report := range decision.Services {
		service := advice.Service{
			Name: report.Service.Name, SharedQueue: report.Service.Queueing == tuner.SharedQueue, VCPUs: report.VCPUs,
			Objectives: report.Service.Objectives, Priority: report.Service.Priority, UnmetCPUs: report.Unmet,
		}
		if report.State != tuner.Absent && report.State != tuner.Unmeasured && report.State != tuner.Spinning {
			service.Rate, service.Demand = report.Rate, report.Demand
		}
		seen.Services = append(seen.Services, service)
	}
	a.advisor.Observe(seen)

	select {
	case a.report = <-a.running:
		a.running = nil
	default:
	}
	if a.wait--; a.wait <= 0 && a.running == nil {
		running, state := make(chan advice.Report, 1), a.advisor.State()
		go func() { running <- state.Advise() }()
		a.running, a.wait = running, adviceEvery
	}
	return a.report
}
