package capacity

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/rtdstune/rtdstune/analytics/mmn"
	"github.com/rtdstune/rtdstune/analytics/overflow"
	"github.com/rtdstune/rtdstune/analytics/pool"
	"github.com/rtdstune/rtdstune/analytics/waiting"
	"github.com/rtdstune/rtdstune/internal/report/chart"
)

// QueueSweep tabulates the distributions of waiting and sojourn time, up to the sojourn's p99.9.
func QueueSweep(queue mmn.Queue) *Sweep {
	const points = 200
	s := &Sweep{names: []string{"seconds", "sojourn_cdf", "sojourn_density", "wait_cdf", "wait_density"}}
	sojourn, wait := queue.Sojourn(), queue.Wait()
	end := sojourn.Quantile(0.999)
	for i := range points + 1 {
		x := end * float64(i) / points
		s.add(x, sojourn.CDF(x), sojourn.Density(x), wait.CDF(x), wait.Density(x))
	}
	s.figure = sideBySide(fmt.Sprintf("M/M/%d at %.4g%% utilization", queue.Servers(), 100*queue.Utilization()), "time (s)",
		chart.Reference{Name: "p99 sojourn", Value: sojourn.Quantile(0.99)},
		chart.Panel{Y: chart.Axis{Label: "share of requests", FromZero: true}, Series: []chart.Series{s.series("sojourn", "sojourn_cdf"), s.series("wait", "wait_cdf")}},
		chart.Panel{Y: chart.Axis{Label: "density (1/s)", FromZero: true}, Series: []chart.Series{s.series("sojourn", "sojourn_density"), s.series("wait", "wait_density")}},
	)
	return s
}

// WaitingSweep tabulates a policy's outcomes by the number of fixed servers.
func WaitingSweep(kind waiting.Kind, outcomes []waiting.Outcome, chosen int) *Sweep {
	s := &Sweep{names: []string{"servers", "normalized_price", "mean_wait_seconds", "on_demand_fraction", "utilization", "hourly_cost", "opportunity_cost"}}
	for _, o := range outcomes {
		s.add(float64(o.Servers), o.NormalizedPrice, o.MeanWaitSeconds, o.OnDemandFraction, o.Utilization, o.HourlyCost, o.OpportunityCost())
	}
	panel := func(label, name string) chart.Panel {
		return chart.Panel{Y: chart.Axis{Label: label}, Series: []chart.Series{s.series(string(kind), name)}}
	}
	s.figure = sideBySide("Owning and renting", "fixed servers", chart.Reference{Name: fmt.Sprint(chosen, " servers"), Value: float64(chosen)},
		panel("price, as a share of renting", "normalized_price"), panel("mean wait (s)", "mean_wait_seconds"),
		panel("share of jobs on demand", "on_demand_fraction"), panel("opportunity cost", "opportunity_cost"))
	return s
}

// around returns sizes of cluster on both sides of the chosen one.
func around(chosen, count int) []int {
	return spread(max(0, chosen/2-4), chosen+chosen/2+4, count, chosen)
}

// ModelOutcomes evaluates the model at the stable sizes around the chosen one.
func ModelOutcomes(model waiting.Model, chosen int) (outcomes []waiting.Outcome, err error) {
	for _, servers := range around(chosen, 200) {
		outcome, err := model.Evaluate(min(servers, mmn.MaxServers))
		if err == nil {
			outcomes = append(outcomes, outcome)
		} else if !errors.Is(err, mmn.ErrUnstable) {
			return nil, err
		}
	}
	return outcomes, nil
}

// ReplayRequest says what to do with a trace.
type ReplayRequest struct {
	Trace waiting.Trace
	Setup waiting.Setup
	// Search looks for the best number of servers, in place of Setup.Servers.
	Search      bool
	MaxMeanWait time.Duration
	// Neighbours replays other numbers of servers too, for a sweep.
	Neighbours bool
}

// Replay returns the replay that was asked for, and the outcome of every size that was tried.
func (r ReplayRequest) Replay() (chosen waiting.Replay, outcomes []waiting.Outcome, err error) {
	var tried []waiting.Replay
	switch {
	case r.Search:
		chosen, tried, err = waiting.Search(r.Trace, r.Setup, r.MaxMeanWait)
		r.Setup.Servers = chosen.Servers
	case r.Neighbours && r.Setup.Validate() == nil:
		var setups []waiting.Setup
		for _, servers := range around(r.Setup.Servers, 12) {
			if setup := r.Setup; servers <= waiting.MaxSimulatedServers {
				setup.Servers = servers
				setups = append(setups, setup)
			}
		}
		tried, err = waiting.Simulate(r.Trace, setups...)
	default:
		tried, err = waiting.Simulate(r.Trace, r.Setup)
	}
	for _, replay := range tried {
		if outcomes = append(outcomes, replay.Outcome); replay.Servers == r.Setup.Servers {
			chosen = replay
		}
	}
	return chosen, outcomes, err
}

// ProRataSizes returns on-demand sizes for a market that rents any number of a server's cores, each
// with its share of the memory and of the price.
func ProRataSizes(server waiting.Size, price float64) []waiting.Size {
	cores := float64(max(1, server.Cores))
	return []waiting.Size{{Cores: 1, MemoryGiB: server.MemoryGiB / cores, Price: price / cores}}
}

// PoolSweep tabulates the depletion time of every mix.
func PoolSweep(plan pool.Plan) *Sweep {
	s := &Sweep{names: []string{"places_a", "places_b", "depletion_time", "mixed", "handover", "single", "drain"}}
	for _, option := range plan.Options {
		p := option.Phases
		s.add(float64(option.Mix.A), float64(option.Mix.B), p.Total(), p.Mixed, p.Handover, p.Single, p.Drain)
	}
	title := "Depletion time"
	phases := []chart.Series{s.series("mixed", "mixed"), s.series("single", "single")}
	if plan.Method == pool.Exact {
		phases = append(phases, s.series("handover", "handover"), s.series("drain", "drain"))
	} else {
		title += ", estimated by mean value analysis"
	}
	s.figure = sideBySide(title, "places for class A", chart.Reference{Name: "best mix", Value: float64(plan.Best.Mix.A)},
		chart.Panel{Y: chart.Axis{Label: "time"}, Series: []chart.Series{s.series("total", "depletion_time")}},
		chart.Panel{Y: chart.Axis{Label: "time in each phase", FromZero: true}, Series: phases})
	return s
}

// PlanPool is Batch.Plan with a seed for the simulator.
func PlanPool(batch pool.Batch, method pool.Method, seed uint64) (pool.Plan, error) {
	return batch.Plan(method, rand.NewPCG(seed, 0))
}

// ThresholdSweep solves the system at about ten thresholds.
func ThresholdSweep(system overflow.System, chosen int) (*Sweep, error) {
	s := &Sweep{names: []string{
		"threshold", "new_loss", "new_blocking", "new_rejection", "new_delay_seconds",
		"overflow_loss", "overflow_blocking", "overflow_rejection", "overflow_delay_seconds", "utilization",
	}}
	for _, system.Threshold = range spread(0, system.QueueSize, 10, chosen) {
		r, err := system.Solve()
		if err != nil {
			return nil, fmt.Errorf("at a threshold of %d: %w", system.Threshold, err)
		}
		s.add(float64(r.Threshold), r.New.Loss(), r.New.Blocking, r.New.Rejection, r.New.DelaySeconds,
			r.Overflow.Loss(), r.Overflow.Blocking, r.Overflow.Rejection, r.Overflow.DelaySeconds, r.Utilization)
	}
	panel := func(axis chart.Axis, name string) chart.Panel {
		return chart.Panel{Y: axis, Series: []chart.Series{s.series("new", "new_"+name), s.series("overflow", "overflow_"+name)}}
	}
	s.figure = sideBySide("Overflow priority", "threshold", chart.Reference{Name: "chosen", Value: float64(chosen)},
		panel(chart.Axis{Label: "share turned away", FromZero: true}, "loss"),
		panel(chart.Axis{Label: "delay at the allocator (s)", FromZero: true}, "delay_seconds"))
	return s, nil
}
