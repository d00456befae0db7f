package waiting

import (
	"fmt"
	"slices"
	"time"
)

// Kind names a waiting policy.
type Kind string

// The six policies.
const (
	// AllJobsWait never rents.
	AllJobsWait Kind = "ajw"
	// NoJobsWait rents whenever the fixed servers are busy.
	NoJobsWait Kind = "njw"
	// AllJobsWaitThreshold rents for a job once it has waited MaxWait.
	AllJobsWaitThreshold Kind = "ajw-t"
	// ShortWaitsWait rents at once for a job that would wait more than MaxWait.
	ShortWaitsWait Kind = "sww"
	// LongJobsWait rents at once for a job shorter than ShortJob. The others wait.
	LongJobsWait Kind = "ljw"
	// Compound rents at once for a short job, and treats the others as ShortWaitsWait does.
	Compound Kind = "compound"
)

// Kinds lists the policies.
func Kinds() []Kind {
	return []Kind{AllJobsWait, NoJobsWait, AllJobsWaitThreshold, ShortWaitsWait, LongJobsWait, Compound}
}

// UsesMaxWait reports whether the policy needs Policy.MaxWait.
func (k Kind) UsesMaxWait() bool { return k == AllJobsWaitThreshold || k.predictsWait() }

// UsesShortJob reports whether the policy needs Policy.ShortJob.
func (k Kind) UsesShortJob() bool { return k == LongJobsWait || k == Compound }

func (k Kind) predictsWait() bool { return k == ShortWaitsWait || k == Compound }

func (k Kind) waitsForever() bool { return k == AllJobsWait || k == LongJobsWait }

// Mistakes gives the shares of jobs whose prediction falls on the wrong side of a threshold.
type Mistakes struct {
	Over  float64 // of the jobs under the threshold, the share predicted to be over it
	Under float64 // of the jobs over the threshold, the share predicted to be under it
}

// Policy is a waiting policy and its thresholds. Fields that its Kind has no use for are ignored.
type Policy struct {
	Kind     Kind
	MaxWait  time.Duration // the paper's b
	ShortJob time.Duration // the paper's t
	// WaitMistakes applies to predicted waits. A job with an over-predicted wait is rented for at
	// once. One with an under-predicted wait is rented for after MaxWait.
	WaitMistakes Mistakes
	// RunMistakes applies to predicted run times, and swaps short jobs for long ones.
	RunMistakes Mistakes
}

// Validate reports what is wrong with the policy, if anything.
func (p Policy) Validate() error {
	if !slices.Contains(Kinds(), p.Kind) {
		return fmt.Errorf("%q is not one of the policies %v", p.Kind, Kinds())
	}
	if p.MaxWait < 0 || p.ShortJob < 0 {
		return fmt.Errorf("the thresholds must not be negative: %v and %v", p.MaxWait, p.ShortJob)
	}
	for _, share := range []float64{p.WaitMistakes.Over, p.WaitMistakes.Under, p.RunMistakes.Over, p.RunMistakes.Under} {
		if !(share >= 0 && share <= 1) {
			return fmt.Errorf("a share of mistaken predictions must be from 0 to 1, not %v", share)
		}
	}
	return nil
}

// general expresses the policy in the terms of the compound one, of which all are special cases.
func (p Policy) general() Policy {
	if !p.Kind.UsesMaxWait() {
		p.MaxWait = 0
	}
	if !p.Kind.UsesShortJob() {
		p.ShortJob, p.RunMistakes = 0, Mistakes{}
	}
	if !p.Kind.predictsWait() {
		p.WaitMistakes = Mistakes{Under: 1} // to foresee no long wait is to miss every one
	}
	return p
}

// Outcome is what a policy costs and how long jobs wait under it.
type Outcome struct {
	Servers int
	// Price is what an hour of work costs, idle fixed servers included: the paper's P.
	Price float64
	// NormalizedPrice is the cost as a share of renting for every job.
	NormalizedPrice float64
	// HourlyCost is the mean spending in an hour, on fixed and rented servers.
	HourlyCost float64
	// OnDemandFraction is the share of jobs that run on rented servers.
	OnDemandFraction float64
	// MeanWaitSeconds is the mean over all jobs.
	MeanWaitSeconds float64
	// Utilization is the busy share of the fixed servers.
	Utilization float64
}

// OpportunityCost values a job's mean wait at the price of running it: P × w.
func (o Outcome) OpportunityCost() float64 { return o.Price * o.MeanWaitSeconds / secondsInHour }

const secondsInHour = 3600

func checkPrice(name string, price float64) error {
	if !(price >= 1e-12 && price <= 1e12) {
		return fmt.Errorf("the %s price must be above zero (from 1e-12 to 1e12), not %v", name, price)
	}
	return nil
}
