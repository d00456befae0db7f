package tuner

import (
	"fmt"
	"math"
	"time"

	"github.com/rtdstune/rtdstune/internal/units"
	"github.com/rtdstune/rtdstune/xenctl"
)

const (
	// spinningAfter is how many saturated intervals in a row mean that more budget is no cure.
	spinningAfter = 3
	// visiblyBursty is the dispersion that chance does not explain.
	visiblyBursty = 3
)

// basis is what the last change rested on, to compare the next one with.
type basis struct {
	domainID                 int
	rate, margin, correction float64
	demand, allowance        time.Duration
	doubt                    float64
	surging, short           bool
	reconfigured             bool
	threadOn, reason         string
}

// explainChange says why the domain is to get new settings. Previous is what was wanted before.
func (s *service) explainChange(previous xenctl.Settings) string {
	now := basis{
		domainID: s.meter.domain.ID, rate: s.rate.rate, margin: s.plan.rate / s.plan.share / max(s.rate.rate, 1e-3),
		correction: s.feedback.correction(), demand: seconds(s.demand.demand), allowance: s.plan.allowance,
		doubt: s.rate.doubt, surging: s.saturatedRun > 0, short: s.claim.short(), threadOn: s.threadPlace(),
	}
	then := s.written
	switch {
	case then.reason != "" && then.domainID != now.domainID:
		now.reason = "the guest restarted, which reset its settings"
	case now.surging:
		now.reason = "it used its whole budget, so requests are piling up"
	case s.claim.provisional:
		now.reason = "it has had no requests yet, and others need the room"
	case then.reason == "" || then.demand == 0:
		now.reason = "first measurement"
	case then.reconfigured:
		now.reason = "its settings were reloaded"
	case s.wanted.Equal(previous):
		then.reason = "its settings on the host are not the wanted ones"
		s.written = then
		return then.reason
	case then.surging && !now.short:
		now.reason = "the backlog has drained"
	case now.short && s.claim.unmet() > 0:
		now.reason = "the pool is short, and budget goes by priority"
	case then.short && !now.short:
		now.reason = "the pool has room again"
	case now.threadOn != then.threadOn:
		now.reason = "its thread is on other VCPUs than before"
	case len(previous.VCPUs) > 0 && previous.VCPUs[0].Period != s.claim.period:
		now.reason = "another period now suits its load and its priority better"
	default:
		rising := Bandwidth(s.wanted) > Bandwidth(s.meter.domain.Settings)
		now.reason = largestMove(then, now, Strictest(s.spec.Objectives).Latency, rising)
	}
	s.written = now
	if s.claim.provisional || now.surging {
		return now.reason
	}
	return fmt.Sprintf("%s; sized for %.4g requests/s of %s each", now.reason, s.plan.rate/s.plan.share, units.Duration(now.demand))
}

// largestMove names the input that has, by its rough effect, done most to move the budget this way.
func largestMove(then, now basis, target time.Duration, rising bool) string {
	ratio := func(before, after float64) float64 { return math.Log((after + 1e-9) / (before + 1e-9)) }
	moves := []struct {
		size       float64
		rose, fell string
	}{
		{
			ratio(then.rate, now.rate),
			fmt.Sprintf("the rate rose from %.4g to %.4g/s", then.rate, now.rate),
			fmt.Sprintf("the rate fell from %.4g to %.4g/s", then.rate, now.rate),
		},
		{
			ratio(float64(then.demand), float64(now.demand)),
			"the CPU time of a request rose from " + units.Duration(then.demand),
			"the CPU time of a request fell from " + units.Duration(then.demand),
		},
		{ratio(then.correction, now.correction), "measured latency is worse than the model's", "measured latency has improved"},
		{ratio(then.margin, now.margin) / 2, "the load is harder to forecast", "the load is easier to forecast"},
		{float64(now.allowance-then.allowance) / float64(target) / 2, "its neighbours are busier", "its neighbours are quieter"},
		{2 * (now.doubt - then.doubt), "the load is burstier than it seemed", "more traffic has been seen, so less margin is needed"},
	}
	reason, largest := "the budget is settling on the estimated need", 0.01
	for _, move := range moves {
		if rising && move.size > largest {
			reason, largest = move.rose, move.size
		} else if !rising && -move.size > largest {
			reason, largest = move.fell, -move.size
		}
	}
	return reason
}

func (s *service) report() ServiceReport {
	report := ServiceReport{
		Service: s.spec, VCPUs: s.meter.online(), Domain: s.meter.domain, Wanted: s.wanted,
		Rate: s.rate.rate, Trend: s.rate.trend, Dispersion: s.rate.dispersion,
		Demand: seconds(s.demand.demand), IdleCPU: s.demand.idleCPU, Correction: s.feedback.correction(),
		Used: s.meter.totalUse(), Latency: s.feedback.recent,
	}
	if s.claim != nil {
		report.Needed, report.Unmet = s.claim.needed(), s.claim.unmet()
		if !s.claim.provisional {
			report.PlannedRate, report.Model = s.plan.rate/s.plan.share, s.model()
		}
	}
	report.State, report.Detail = s.standing()
	return report
}

func (s *service) standing() (State, string) {
	switch {
	case s.excuse != nil:
		return s.excuse.state, s.excuse.detail
	case s.claim != nil && s.claim.frozen:
		return Short, fmt.Sprintf("it needs %.3g CPUs, but other guests have reserved all of pool %q, so it is left as it is: "+
			"list them under background, or lower their budgets", s.claim.needed(), s.pool.Name)
	case s.saturatedRun >= spinningAfter && (s.fault != "" || s.demand.demand == 0 || s.demand.demand > 1.5*s.calmDemand):
		return Spinning, fmt.Sprintf("it uses all the CPU it is given, more than its requests explain, and is held to %.3g CPUs: "+
			"look for a busy loop or sustained overload, or lower max_bandwidth", Bandwidth(s.wanted))
	case s.saturatedRun > 0 && s.claim.short():
		return Short, s.shortfall()
	case s.saturatedRun >= spinningAfter:
		return Infeasible, "it is overloaded even with a whole CPU for each VCPU: it needs less load, or more VCPUs and threads"
	case s.saturatedRun > 0:
		return Saturated, "it used its whole budget, and gets what the pool can spare until the backlog has drained"
	case s.fault != "" && (s.demand.known() || !s.counting):
		return Unmeasured, s.fault + "; its budget is not lowered meanwhile"
	case !s.demand.known():
		return Learning, fmt.Sprintf("it is sized once %d requests have been seen", leastRequests)
	case s.plan.unreachable != "":
		return Infeasible, s.plan.unreachable
	case s.claim.short():
		return Short, s.shortfall()
	}
	if objective, late, missed := s.feedback.missed(s.spec.Objectives); missed && s.atItsLimit() {
		return Infeasible, fmt.Sprintf("%s of requests miss %s although the model says that it has ample CPU: "+
			"the delay lies elsewhere, such as in I/O, or bursts need more than one CPU", units.Percent(late), objective)
	}
	if s.rate.dispersion > visiblyBursty && s.feedback.recent.Total == 0 && s.spec.Burstiness <= 1 {
		return Holding, fmt.Sprintf("its counts vary %.0f times as much as Poisson arrivals would, and no latency is measured: "+
			"bursts much shorter than an interval may go unseen, so give it a histogram or set burstiness", s.rate.dispersion)
	}
	if s.roams() {
		return Holding, "its thread moves between VCPUs, and its budget follows an interval later: pin the thread inside the guest"
	}
	return Holding, ""
}

func (s *service) atItsLimit() bool {
	return s.feedback.correction() >= maxCorrection*0.99 || s.plan.bandwidth*s.feedback.correction() >= 1
}

func (s *service) shortfall() string {
	qualifier := ""
	// A service that uses nearly all it has may have more requests than it completes.
	if s.saturatedRun > 0 || s.meter.totalUse() > maxUtilization*Bandwidth(s.meter.domain.Settings) {
		qualifier = "at least "
	}
	cause := "max_bandwidth allows"
	if s.claim.unmet() > slack {
		cause = fmt.Sprintf("pool %q has room, at priority %d, for", s.pool.Name, s.spec.Priority)
	}
	return fmt.Sprintf("it needs %s%.3g CPUs, but %s only %.3g", qualifier, s.claim.needed(), cause, Bandwidth(s.wanted))
}
