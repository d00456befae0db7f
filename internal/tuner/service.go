package tuner

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"time"

	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/xenctl"
)

// service is all that the tuner knows about one service.
type service struct {
	spec     Service
	interval time.Duration

	rate     rateEstimator
	demand   demandEstimator
	feedback feedback
	planner  *planner
	period   periodChoice
	vcpus    []vcpuState

	// What the latest interval showed.
	meter  meter
	pool   xenctl.Pool
	excuse *excuse
	// fault says why the interval's figures could not be used.
	fault string
	// counting is true if the source answered.
	counting bool
	// soundRun and saturatedRun count the intervals in a row that were so.
	soundRun, saturatedRun int
	// calmDemand and busyUse are from the latest unsaturated interval that had requests.
	calmDemand, busyUse float64
	wasSaturated        bool

	// What was decided for it.
	plan    plan
	claim   *claim
	wanted  xenctl.Settings
	written basis
}

// vcpuState is the memory of one VCPU's bids.
type vcpuState struct {
	need, want damper
	saturated  bool
	// surge is the bandwidth that saturation called for. It stands until a sound interval ends it.
	surge float64
	// hasThread is true while a single thread runs here, and threadMemory counts down after it has left.
	hasThread    bool
	threadMemory int
	// overrunIsSaturation is true if it was given extratime on top of a budget meant to be enough.
	overrunIsSaturation bool
}

func newService(spec Service) *service {
	return &service{spec: spec, rate: newRateEstimator(), demand: newDemandEstimator(spec)}
}

func (s *service) reconfigure(spec Service, interval time.Duration) {
	if !reflect.DeepEqual(spec, s.spec) {
		s.period, s.feedback = periodChoice{}, feedback{}
		s.written.reconfigured = true
	}
	s.spec, s.interval = spec, interval
}

// lose notes an interval in which the domain could not be tuned.
func (s *service) lose(domain xenctl.Domain) {
	s.meter, s.claim, s.wanted = meter{domain: domain}, nil, domain.Settings
	s.soundRun, s.saturatedRun = 0, 0
	s.demand.skip()
}

// mayLower is true once two intervals in a row have had sound figures, and the latest jump in load
// has lasted. A dip of one interval is more often a hiccup than a change.
func (s *service) mayLower() bool { return s.soundRun >= 2 && s.rate.forecaster.intervals >= 2 }

func (s *service) observe(m meter, pool xenctl.Pool, span time.Duration, reading Reading) {
	s.meter, s.pool = m, pool
	if len(s.vcpus) != len(m.domain.VCPUs) {
		s.vcpus = make([]vcpuState, len(m.domain.VCPUs))
	}
	s.fault, s.counting = s.faultIn(reading), reading.Err == nil || errors.Is(reading.Err, measure.ErrNoBaseline)
	interval := usage{cpu: m.totalSpent().Seconds(), seconds: span.Seconds()}
	if s.fault == "" {
		interval.requests = reading.Requests * float64(span) / float64(reading.Span)
	}
	s.wasSaturated = s.saturatedRun > 0
	if s.detectSaturation(interval) {
		s.saturatedRun++
	} else {
		s.saturatedRun = 0
	}
	if s.fault == "" {
		s.fault = s.learn(interval, reading)
	}
	if s.soundRun++; s.fault != "" {
		s.soundRun = 0
		s.demand.skip()
	}
}

func (s *service) faultIn(reading Reading) string {
	switch {
	case errors.Is(reading.Err, measure.ErrNoBaseline):
		return "its counters are new or were reset"
	case reading.Err != nil:
		return "its source cannot be read: " + reading.Err.Error()
	case s.meter.spent == nil || !plausibleSpan(reading.Span, s.interval):
		return "its CPU time or the clock did not run on from the last interval"
	case !(reading.Requests >= 0) || math.IsInf(reading.Requests, 0):
		return fmt.Sprintf("its source counted %g requests", reading.Requests)
	}
	return ""
}

// learn updates the estimates from an interval, or says why it is not to be believed.
func (s *service) learn(interval usage, reading Reading) (fault string) {
	rounding, saturated := s.meter.rounding(), s.saturatedRun > 0
	// A busy guest whose counter stands still looks like an idle one, but for its CPU time.
	surelyUsed := interval.cpu - rounding.Seconds()
	if interval.requests == 0 && s.rate.rate*interval.seconds > leastRequests &&
		surelyUsed > (s.busyUse+s.demand.idleCPU)/2*interval.seconds && s.busyUse > 2*s.demand.idleCPU {
		return "it uses CPU as before, but its source counts no requests"
	}
	if !s.demand.observe(interval, rounding) {
		return "its source counts far more requests than its CPU time could serve"
	}
	s.rate.observe(reading.Requests, reading.Span, saturated)
	if !saturated && interval.requests > 0 {
		s.calmDemand, s.busyUse = s.demand.demand, s.meter.totalUse()
	}

	s.feedback.remember(reading.Latency)
	// Latency tells of the model's error only if the model's answer was in force.
	if !saturated && !s.wasSaturated && s.hadWhatItNeeded() {
		var unmeasured time.Duration
		if reading.Probed {
			unmeasured = seconds(s.demand.demand)
		}
		s.feedback.correct(reading.Latency, s.spec.Objectives, unmeasured, s.plan.steepness)
	}
	return ""
}

func (s *service) hadWhatItNeeded() bool {
	return s.plan.rate > 0 && s.claim != nil && !s.claim.short() && s.meter.domain.Settings.Equal(s.wanted)
}

func seconds(value float64) time.Duration { return time.Duration(value * float64(time.Second)) }
