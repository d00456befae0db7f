package spec

import (
	"math"
	"time"
)

// Params holds the controller's tuning constants. Memories are durations, so that a change of
// Interval does not change what is remembered. Counts of intervals are only ever evidence.
type Params struct {
	Interval time.Duration
	Meter    MeterParams
	Rate     RateParams
	Demand   DemandParams
	Grain    GrainParams
	Feedback FeedbackParams
	Plan     PlanParams
	// Damper is for a service that is seen once an interval. One that the reflex watches can be followed more closely.
	Damper, WatchedDamper DamperParams
	Loans                 LoanParams
	Reflex                ReflexParams
}

// MeterParams say how CPU time is read.
type MeterParams struct {
	// UseMemory smooths the use of CPU, and PeakMemory is how slowly its peak fades.
	UseMemory, PeakMemory time.Duration
	// SaturationLevel is the part of a budget whose use means that requests are piling up.
	SaturationLevel float64
	// CrowdedBelow is the spare CPU below which running past a budget means the same.
	CrowdedBelow float64
	// OverloadedAfter is how many saturated intervals in a row show that more budget is no cure.
	OverloadedAfter int
	// StarvedBelow is the part of its usual CPU below which a waiting VCPU has missed its refills.
	StarvedBelow float64
	// ThreadShare is the part of a guest's CPU time that marks a VCPU as running its one thread.
	ThreadShare float64
	// ThreadMemory is for how long a thread is expected back on a VCPU that it has left.
	ThreadMemory time.Duration
}

// Smoothing is the memory of a forecast's level, and of its trend if it has one.
type Smoothing struct{ Level, Trend time.Duration }

// RateParams say how the arrival rate is forecast.
type RateParams struct {
	// Memory is how much busy time the errors are remembered for. Idle time ages nothing.
	Memory time.Duration
	// Smoothers run side by side, since no one memory suits both steady and moving load.
	Smoothers [6]Smoothing
	// LossMemory is for how long a smoother's errors count against it.
	LossMemory time.Duration
	// TrendSpan is the least time over which an error is taken to have built up, and TrendMemory
	// keeps a trend from being extrapolated for ever.
	TrendSpan, TrendMemory time.Duration
	// JumpDeviations is the forecast error that counts as a jump in load.
	JumpDeviations float64
	// CalmAfterStep is how long the load must stay level after a jump, for that to be no burst.
	CalmAfterStep time.Duration
	// IdleFloor is the share of the usual rate that stays planned for when the load goes away.
	IdleFloor float64
	// EvidenceScale is the number of independent observations that cuts doubt by a factor of e.
	EvidenceScale float64
	// SelfSimilarPower is how the dispersion of real traffic grows with the window it is counted in.
	SelfSimilarPower float64
}

// DemandParams say how the CPU time of a request is estimated.
type DemandParams struct {
	// Memory is the most busy time that is averaged over.
	Memory time.Duration
	// LeastRequests must be seen before a demand is believed.
	LeastRequests float64
	// Precision is the relative error at which the averaging window stops widening. It widens
	// slowly where CPU time is rounded, and to ExactPrecision where it is not.
	Precision, ExactPrecision float64
	// Shift is the relative change in demand that starts the average afresh.
	Shift float64
	// LikelyIdleCPU bounds the background use that may be hiding in a demand.
	LikelyIdleCPU float64
	// SuspectIntervals is how often requests must be absurdly cheap before it is believed.
	SuspectIntervals int
	// Cheapest is less CPU time than any server spends on a request.
	Cheapest time.Duration
	// A service's own timing misses the kernel's work and its garbage collector's, so a request may
	// take UntimedFactor times its latency in CPU time, and Untimed more.
	UntimedFactor float64
	Untimed       time.Duration
}

// GrainParams say how the spread of demand and short bursts are learned from glances.
type GrainParams struct {
	// Memory is how much busy time is averaged over.
	Memory time.Duration
	// LevelMemory is how long a rate must last to count as a peak, and not as a lump of work.
	LevelMemory time.Duration
	// UsualError is the relative error of one interval's grain, and WorstError the most that it is without batches.
	UsualError, WorstError float64
	// EvenGrain is what glances show for even requests. They may understate any more than that by a
	// factor of MostHidden, less the share of a CPU that the service can reach.
	EvenGrain, MostHidden float64
	// Risk is the chance that the true spread is above the estimate. Less than LeastSpread is not worth planning for.
	Risk, LeastSpread float64
	// Chance is the relative excess of grain that the estimate's own bias may explain.
	Chance float64
	// BatchMargin allows for large batches being rare, so that a sample of them is usually too mild.
	BatchMargin float64
	// Batches are planned to the depth beyond which DeepShare of the allowed late requests have stood.
	// After one interval that depth gets a margin of DepthMargin times itself, for a batch yet to come.
	DeepShare, DepthMargin float64
	// So many busy DoubtIntervals of glances cut the doubt about bursts by a factor of e, down to LastingDoubt of it.
	DoubtIntervals, LastingDoubt float64
}

// ReflexParams say when a service is running out of budget, and what it then gets.
type ReflexParams struct {
	// RunningOut is the part of a glance's budget whose use may mean a backlog.
	RunningOut float64
	// Evidence is the log-likelihood of a rise in load that calls for a boost. MostEvidence bounds
	// how long a boost outlasts its cause.
	Evidence, MostEvidence float64
	// LeastUse is the part of its need that an idle service is expected to use.
	LeastUse float64
	// The first raise is small, since it may be a false alarm. The next ones must catch any step soon.
	FirstRaise, NextRaise float64
	// Memory is that of the use that a lasting boost is sized for, with Margin times its need's margin.
	Memory time.Duration
	Margin float64
	// WorthLowering is the part of a boost that must be enough before it is lowered.
	WorthLowering float64
	// Requests that a rise has made late count for ArrearsMemory. Once they pass FreeArrears of the
	// allowed share, the need's margin grows, by ArrearsMargin of itself at most.
	ArrearsMemory              time.Duration
	FreeArrears, ArrearsMargin float64
}

// FeedbackParams say how measured latency corrects the model.
type FeedbackParams struct {
	// Memory is that of the measured distribution, and of the usual count of measurements.
	Memory time.Duration
	// Response is how long one allowance of late requests too many takes to raise the late share's
	// logarithm by one. Faster would chase noise.
	Response time.Duration
	// Cluster is how many late requests come together by chance, so that fewer are weak evidence.
	Cluster float64
	// Repayment is the debt of late requests, in time's worth of allowance, at which it aims at half
	// the allowed share. MostDebt keeps one bad spell from costing budget for ever.
	Repayment, MostDebt time.Duration
	// ChanceCorrection is how far the integral wanders when the model is right. That much is ignored.
	ChanceCorrection float64
	// MaxCorrection stops a latency that budget cannot cure from taking ever more.
	MaxCorrection float64
}

// PlanParams say how a load becomes a budget and a period.
type PlanParams struct {
	// MaxUtilization is the most that is planned for, so that saturation stands out and backlogs drain.
	MaxUtilization float64
	// ReconsiderRatio is the change in rate or demand after which the period is searched for again.
	ReconsiderRatio float64
	// PeriodsInTarget is how many periods on the grid should fit into a latency target, since a
	// neighbour can hold a VCPU off for most of one. LeastPeriodsInTarget will do if a shorter period
	// would not hold RequestsInPeriod: cutting requests up delays them more than the neighbour does.
	PeriodsInTarget, LeastPeriodsInTarget, RequestsInPeriod int
	// ShortestPeriod bounds the scheduler's overhead, and ShortestForPrecedence what priority alone
	// may cost of it.
	ShortestPeriod, ShortestForPrecedence time.Duration
	// LongestPeriod bounds a chosen period, since one that has begun cannot be cut short.
	LongestPeriod time.Duration
	// About SolvesPerService queues are solved in a second, and LeastSolves on any host. The rest are scaled.
	SolvesPerService, LeastSolves float64
	// BorrowersReach is the relative change in its load up to which a borrower's need is scaled on
	// any host. Its loan covers the small error.
	BorrowersReach float64
	// BorrowersSolves is the share of an interval's solving after which borrowers wait, since a burst
	// of it holds up the guests' traffic in Domain-0.
	BorrowersSolves float64
	// Tick is how often Linux enforces a quota, and MostForTick the share of a need allowed for that.
	Tick        time.Duration
	MostForTick float64
	// VisibleSteps is the least CPU time an interval, in steps of the host's clock, whose exhaustion shows at once.
	VisibleSteps float64
}

// DamperParams say how a noisy need becomes one that seldom changes.
type DamperParams struct {
	// Memory is that of a surplus. A shortfall counts at once.
	Memory time.Duration
	// Cushion is added to every new value, so that noise does not force another change at once.
	Cushion float64
	// FreeSurplus is the share of the value that may lie unused for ever.
	FreeSurplus float64
	// WriteCost is for how long the whole value would have to be wasted, beyond that, to pay for a write.
	WriteCost time.Duration
	// Margin is about how far all this keeps the value above an input that moves.
	Margin float64
	// Doubt is the part of the gap to its ceiling that a service wants while nothing is known of its bursts.
	Doubt float64
}

// LoanParams say how a pool is shared out.
type LoanParams struct {
	// StarvationShare is the part of a pool's free room that is split evenly, whatever the priorities.
	StarvationShare float64
	// NoiseCover and StepCover are the multiples of their needs that services are lent in the first
	// two rounds. The first makes late requests rare at the present load, and the second takes a step.
	NoiseCover, StepCover float64
	// KeptShare is the part of its due loan that a service may be left with to save a write, and
	// Negligible the part of its need that it may lack of that loan in any case.
	KeptShare, Negligible float64
	// NeighbourMargin times its peak use is what needs leave to a guest that is not tuned.
	NeighbourMargin float64
	// WorthMoving is the extra room, in CPUs, for which a pinned VCPU that fits nowhere is moved.
	WorthMoving float64
	// A background VCPU gets TokenBudget in TokenPeriod. Its deadline is then seldom ahead of a service's.
	TokenBudget, TokenPeriod time.Duration
	// CautionMemory is for how long missed refills count against a pool.
	CautionMemory time.Duration
}

// DefaultParams returns the constants for a controller that steps once in every interval.
func DefaultParams(interval time.Duration) *Params {
	const ms = time.Millisecond
	return &Params{
		Interval: interval,
		Meter: MeterParams{
			UseMemory: 17400 * ms, PeakMemory: time.Minute, SaturationLevel: 0.96, CrowdedBelow: 0.15, OverloadedAfter: 3,
			StarvedBelow: 0.25, ThreadShare: 0.25, ThreadMemory: time.Hour,
		},
		Rate: RateParams{
			Memory: 20 * time.Minute, LossMemory: 97500 * ms, TrendSpan: 5 * time.Second, TrendMemory: 47500 * ms,
			Smoothers: [...]Smoothing{
				{Level: 247500 * ms}, {Level: 47500 * ms}, {Level: 11600 * ms}, {Level: 2170 * ms},
				{Level: 14000 * ms, Trend: 97500 * ms}, {Level: 3610 * ms, Trend: 14000 * ms},
			},
			JumpDeviations: 4, CalmAfterStep: 20 * time.Second, IdleFloor: 0.1, EvidenceScale: 20, SelfSimilarPower: 0.9,
		},
		Demand: DemandParams{
			Memory: 20 * time.Minute, LeastRequests: 20, Precision: 0.007, ExactPrecision: 0.003, Shift: 0.1, LikelyIdleCPU: 0.1, SuspectIntervals: 2,
			Cheapest: 100 * time.Nanosecond, UntimedFactor: 10, Untimed: 2 * ms,
		},
		Grain: GrainParams{
			Memory: 20 * time.Minute, LevelMemory: 1500 * ms, UsualError: 0.3, WorstError: 0.75, EvenGrain: 0.9, MostHidden: 2.6,
			Risk: 0.4, LeastSpread: 0.1, Chance: 0.25, BatchMargin: 1.12, DeepShare: 0.25, DepthMargin: 0.5,
			DoubtIntervals: 10, LastingDoubt: 0.08,
		},
		Reflex: ReflexParams{
			RunningOut: 0.9, Evidence: 3, MostEvidence: 8, LeastUse: 0.1, FirstRaise: 1.25, NextRaise: 2.5, Memory: 2 * time.Second, Margin: 1.25, WorthLowering: 0.8,
			ArrearsMemory: 5 * time.Minute, FreeArrears: 0.4, ArrearsMargin: 0.3,
		},
		Feedback: FeedbackParams{
			Memory: 47500 * ms, Response: 83300 * ms, Cluster: 8, Repayment: 150 * time.Second, MostDebt: 1000 * time.Second,
			ChanceCorrection: 0.04, MaxCorrection: 8,
		},
		Plan: PlanParams{
			MaxUtilization: 0.9, ReconsiderRatio: 3, PeriodsInTarget: 4, LeastPeriodsInTarget: 2, RequestsInPeriod: 2,
			ShortestPeriod: GridPeriod / 16, ShortestForPrecedence: GridPeriod / 4,
			LongestPeriod: time.Second, Tick: 4 * ms, MostForTick: 0.15, VisibleSteps: 3, SolvesPerService: 0.002, LeastSolves: 2.4,
			BorrowersReach: 0.15, BorrowersSolves: 1.0 / 3,
		},
		Damper:        DamperParams{Memory: 5460 * ms, Cushion: 0.012, FreeSurplus: 0.025, WriteCost: 400 * ms, Margin: 1.06, Doubt: 1},
		WatchedDamper: DamperParams{Memory: 2 * time.Second, FreeSurplus: 0.002, WriteCost: 30 * ms, Margin: 1.04, Doubt: 0.5},
		Loans: LoanParams{
			StarvationShare: 0.1, NoiseCover: 1.5, StepCover: 3, KeptShare: 0.5, Negligible: 0.05, NeighbourMargin: 1.25, WorthMoving: 0.1,
			TokenBudget: ms / 2, TokenPeriod: 100 * ms, CautionMemory: 10 * time.Minute,
		},
	}
}

// GridPeriod is the period with which RTDS starts every VCPU, all at the same phase. VCPUs whose
// periods divide it fall due together, so none can be left behind in the queue for refills.
const GridPeriod = 10 * time.Millisecond

// Gain is the weight of one interval in an average with this memory.
func (p *Params) Gain(memory time.Duration) float64 {
	return 1 - math.Exp(-float64(p.Interval)/float64(memory))
}

// Intervals is how many intervals make up a memory, or least if that is more.
func (p *Params) Intervals(memory time.Duration, least int) int {
	return max(least, int(memory/p.Interval))
}
