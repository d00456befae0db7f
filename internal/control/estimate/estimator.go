package estimate

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// Reading is a source's sample and the time that it covers, or why there is none.
type Reading struct {
	measure.Sample
	Span time.Duration
	Err  error
}

// Input is one interval of one service.
type Input struct {
	Reading Reading
	Meter   Meter
	Pool    sched.Pool
	Crowd   Crowd
	Past    Past
}

// Past is what the later stages made of the interval before.
type Past struct {
	// Supplied is true if the host gave the service all that the model had asked for.
	Supplied bool
	// Steepness is the power of the budget with which the late share falls.
	Steepness float64
	// Granted is each VCPU's share of a CPU, which the host does not show where it has no cap.
	Granted []float64
	// Behind is for how long the reflex found the service to have more work than budget.
	Behind time.Duration
}

// Estimator remembers one service's traffic.
type Estimator struct {
	service spec.Service
	params  *spec.Params

	rate     rateEstimator
	demand   demandEstimator
	grain    grainEstimator
	lumps    lumps
	arrears  arrears
	glances  glances
	feedback feedback
	records  records
	thread   thread
	witness  witness
	// discredited is true while the rate and the demand rest on counts that proved to be wrong.
	discredited bool

	// soundRun and saturatedRun count the intervals in a row that were so.
	soundRun, saturatedRun int
	// calmDemand and busyUse are from the latest unsaturated interval that had requests.
	calmDemand, busyUse float64
}

// New returns an estimator that knows only what the service's profile says.
func New(service spec.Service, params *spec.Params) *Estimator {
	e := &Estimator{rate: newRateEstimator(), demand: demandEstimator{idleCPU: service.IdleCPU, variation: 1}}
	e.Reconfigure(service, params)
	return e
}

// Reconfigure changes the objectives or the interval. What was learned of the service stays true.
func (e *Estimator) Reconfigure(service spec.Service, params *spec.Params) {
	e.service, e.params = service, params
	e.rate.params, e.demand.params, e.grain.params, e.feedback.params = params, params, params, params
	e.records.keepFor(service.Objectives)
}

// Skip notes an interval in which the service could not be watched, and returns what is still known.
func (e *Estimator) Skip() Load {
	e.soundRun, e.saturatedRun, e.demand.broken = 0, 0, true
	e.records.age(e.params.Interval)
	e.glances = glances{}
	return e.load(Trust{}, nil)
}

// Glance notes a short stretch of the interval that is under way.
func (e *Estimator) Glance(glance Glance) {
	e.glances.add(glance, seconds(e.demand.demand), e.params.Grain.LevelMemory)
}

// Observe learns from an interval.
func (e *Estimator) Observe(in Input) Load {
	in.Reading = e.witness.testify(in.Reading, in.Meter, e.demand.idleCPU, e.params.Demand)
	reading := in.Reading
	trust := Trust{Fault: e.faultIn(in), Counting: reading.Err == nil || errors.Is(reading.Err, measure.ErrNoBaseline)}
	trust.Doubted = doubtsOf(reading, measure.RequestsFigure) != ""
	// Wrong figures keep the need from falling until there are right ones to start afresh with.
	if e.discredited = e.discredited || isBackdated(reading); e.discredited && trust.Fault == "" {
		*e = *New(e.service, e.params)
	}
	interval := usage{cpu: in.Meter.TotalSpent().Seconds(), seconds: in.Meter.Span.Seconds()}
	var explained float64
	if trust.Fault == "" {
		if interval.requests = reading.Requests * float64(in.Meter.Span) / float64(reading.Span); e.demand.known() {
			explained = e.demand.expected(interval)
		}
	}
	vcpus, saturated := e.findSaturation(in, explained)
	calm := !saturated && e.saturatedRun == 0
	e.saturatedRun = run(e.saturatedRun, saturated)
	if trust.Fault == "" {
		trust.Fault = e.learnLoad(in, interval, saturated)
	}
	trust.Sound = trust.Fault == ""
	e.soundRun, e.demand.broken = run(e.soundRun, trust.Sound), !trust.Sound
	trust.MayLower = e.soundRun >= 2 && e.rate.forecaster.intervals >= 2

	e.records.age(e.params.Interval)
	if trust.Caveat = doubtsOf(reading, measure.LatencyFigure); trust.Caveat != "" {
		e.feedback.recent = measure.Histogram{}
	} else if reading.Err == nil {
		// Latency tells of the model's error only if the model's answer was in force.
		e.learnLatency(in, trust.Sound && calm && in.Past.Supplied)
	}
	for _, note := range reading.Notes {
		trust.Caveat = strings.TrimPrefix(trust.Caveat+"; "+note, "; ")
	}
	// A guest that is booting or idle shows nothing of where its service runs.
	if trust.Counting && in.Meter.TotalUse() > 0 && (e.rate.rate > 0 || saturated) {
		e.thread.track(in.Meter, vcpus, trust.MayLower, e.params)
	}
	e.shareRequests(in.Meter, vcpus)
	load := e.load(trust, vcpus)
	e.glances.next()
	return load
}

func run(length int, goesOn bool) int {
	if goesOn {
		return length + 1
	}
	return 0
}

func (e *Estimator) load(trust Trust, vcpus []VCPU) Load {
	trust.Discredited = e.discredited
	given := -1.0
	if shape := e.service.Shape; shape.Mean() > 0 {
		given = math.Pow(float64(shape.StdDev())/float64(shape.Mean()), 2)
	}
	spread, burstiness := e.grain.split(given)
	strictest := spec.Strictest(e.service.Objectives)
	arrivals, allowedLate := e.rate.arrivals(strictest.Latency), spec.AllowedLate(strictest)
	if e.watched() {
		// Glances show the short bursts that counts can only hint at.
		arrivals.Burstiness = e.lumps.bound(burstiness, allowedLate, e.params.Grain)
		arrivals.Doubt *= e.lumps.unseen(e.params.Grain)
	}
	return Load{
		Arrears:  e.arrears.share(allowedLate, e.params),
		Watched:  e.watched(),
		Known:    e.demand.known() && e.rate.forecaster.intervals > 0,
		Arrivals: arrivals,
		Demand: Demand{
			Mean: seconds(e.demand.demand), Error: seconds(e.demand.uncertainty), Spread: spread, IdleCPU: e.demand.idleCPU,
			Unexplained: !trust.Sound || !e.demand.known() || e.demand.demand > 1.5*e.calmDemand,
		},
		Latency: Latency{Recent: e.feedback.recent, Correction: e.feedback.correction(), Records: e.records.sums()},
		Trust:   trust, VCPUs: vcpus, SaturatedRun: e.saturatedRun,
		Roams: e.service.Queueing == spec.SingleThread && e.thread.roams(),
	}
}

func (e *Estimator) watched() bool { return e.glances.seconds > e.params.Interval.Seconds()/3 }

func (e *Estimator) faultIn(in Input) string {
	switch reading := in.Reading; {
	case len(in.Meter.Starved) > 0:
		return "Xen left it waiting for its budget, so it is being queued afresh"
	case errors.Is(reading.Err, measure.ErrNoBaseline):
		return "its counters are new or were reset"
	case reading.Err != nil:
		return "its source cannot be read: " + reading.Err.Error()
	case in.Meter.Spent == nil || !PlausibleSpan(reading.Span, e.params.Interval):
		return "its CPU time or the clock did not run on from the last interval"
	case !(reading.Requests >= 0) || math.IsInf(reading.Requests, 0):
		return fmt.Sprintf("its source counted %g requests", reading.Requests)
	}
	return doubtsOf(in.Reading, measure.RequestsFigure)
}

// PlausibleSpan is false when the clock has jumped or the process was stopped for a while.
func PlausibleSpan(span, interval time.Duration) bool {
	return span >= interval/4 && span <= 4*interval
}

func doubtsOf(reading Reading, figure measure.Figure) string {
	var sentences []string
	for _, doubt := range reading.Doubts {
		if doubt.Figure == figure {
			sentences = append(sentences, doubt.Cause+": "+doubt.Fix)
		}
	}
	return strings.Join(sentences, "; ")
}

// learnLoad updates the rate and the demand, or says why the interval is not to be believed.
func (e *Estimator) learnLoad(in Input, interval usage, saturated bool) (fault string) {
	rounding := in.Meter.rounding().Seconds()
	// A busy guest whose counter stands still looks like an idle one, but for its CPU time.
	if interval.requests == 0 && e.rate.rate*interval.seconds > e.params.Demand.LeastRequests &&
		interval.cpu-rounding > (e.busyUse+e.demand.idleCPU)/2*interval.seconds && e.busyUse > 2*e.demand.idleCPU {
		return "it uses CPU as before, but its source counts no requests: see that the source is of this service, and is not cached"
	}
	if !e.demand.observe(interval, rounding) {
		return "its source counts far more requests than its CPU time could serve: see that the metric counts each request once"
	}
	peak := math.Inf(1)
	if e.watched() && e.demand.known() && !saturated {
		peak = e.glances.peak / e.demand.demand
	}
	e.arrears.observe(interval.requests, interval.requests/interval.seconds, in.Past.Behind, e.params)
	e.rate.observe(in.Reading.Requests, in.Reading.Span, peak, saturated)
	if !saturated && e.demand.known() && e.watched() {
		e.grain.observe(e.glances, interval.requests, e.demand.demand, interval.cpu-e.demand.expected(interval))
		if interval.requests > 0 {
			e.lumps.observe(lump{interval.requests, e.glances.stretch.most / e.demand.demand}, e.params)
		}
	}
	if !saturated && interval.requests > 0 {
		e.calmDemand, e.busyUse = e.demand.demand, in.Meter.TotalUse()
	}
	return ""
}

func (e *Estimator) learnLatency(in Input, judgesModel bool) {
	latency := in.Reading.Latency
	if latency.Total == 0 {
		return
	}
	// A probe waits like a request, but asks for no work.
	var unmeasured time.Duration
	if in.Reading.Probed {
		unmeasured = seconds(e.demand.demand)
	}
	tallies := make([]Tally, len(e.service.Objectives))
	for i, objective := range e.service.Objectives {
		tallies[i] = Tally{Requests: latency.Total, Late: latency.Late(max(objective.Latency-unmeasured, objective.Latency/4))}
	}
	e.records.add(tallies)
	e.feedback.remember(latency)
	if judgesModel {
		e.feedback.correct(tallies, e.service.Objectives, in.Past.Steepness)
	}
}

// shareRequests sets the part of the requests that each VCPU must be able to serve.
func (e *Estimator) shareRequests(m Meter, vcpus []VCPU) {
	even := 1 / float64(m.Online())
	for i := range vcpus {
		v := &vcpus[i]
		switch e.service.Queueing {
		case spec.SharedQueue:
			// One queue for all does no worse than a random split.
			v.Requests = even
		case spec.QueuePerVCPU:
			v.Requests = max(even/2, m.Share(i))
		default:
			if v.Spare, v.Visited = e.thread.at(i); !v.Spare {
				v.Requests = 1
			}
		}
	}
}
