// Package estimate turns a service's samples and its guest's CPU time into a Load: how much work
// arrives, and how sure that is.
package estimate

import (
	"time"

	"github.com/rtdstune/rtdstune/internal/measure"
)

// Load is what is known of a service's traffic after an interval.
type Load struct {
	// Known is false until enough requests have been seen to size the service.
	Known    bool
	Arrivals Arrivals
	Demand   Demand
	Latency  Latency
	Trust    Trust
	VCPUs    []VCPU
	// Roams is true if a single thread has of late been on more than one VCPU.
	Roams bool
	// Arrears is the part of the allowed late requests that sudden rises in load have used up of late.
	Arrears float64
	// Watched is true if glances covered the interval.
	Watched bool
	// SaturatedRun counts the intervals in a row in which some VCPU was saturated.
	SaturatedRun int
}

// Arrivals is the forecast for the next interval. Rates are in requests a second.
type Arrivals struct {
	Rate, Usual float64
	// Trend is the change of Rate in a second.
	Trend float64
	// Dispersion is the variance of an interval's count about its forecast, over the count: one
	// for Poisson arrivals at a known rate. Steps to a new level do not count.
	Dispersion float64
	// Burstiness is the same at the time scale of the latency target.
	Burstiness float64
	// The true rate is taken as gamma distributed, with this Shape and Scale.
	Shape, Scale float64
	// Peak is the highest rate of any moment of late. It is infinite unless glances have seen them all.
	Peak float64
	// Recurring is the highest rate that the load has stepped up to more than once. A step cannot
	// be seen coming and makes many requests late, so that rate stays planned for.
	Recurring float64
	// Doubt falls from one to zero as the history comes to hold enough to judge burstiness by.
	Doubt float64
}

// Demand is the CPU time of a request.
type Demand struct {
	// Error is the standard error of Mean.
	Mean, Error time.Duration
	// Spread is the variance of a request's CPU time over the square of its mean, as far as is known.
	Spread float64
	// IdleCPU is the CPUs used whatever the load.
	IdleCPU float64
	// Unexplained is true if the guest uses much more than its requests did while it was calm.
	Unexplained bool
}

// Latency is what measured latency shows. It is all but empty for a source that has none.
type Latency struct {
	Recent measure.Histogram
	// Correction is the factor by which the model's answer must be raised.
	Correction float64
	// Records are by objective.
	Records []Record
}

// Trust says how far the interval's figures can be relied on.
type Trust struct {
	// Fault says why they could not be used, and Caveat why a part was left out, or what they assume.
	Fault, Caveat string
	// Counting is true if the source answered.
	Counting bool
	// MayLower is true once two intervals in a row have had sound figures, and the latest jump in
	// load has lasted. A dip of one interval is more often a hiccup than a change.
	MayLower bool
	// Sound is true if this interval's figures were used, and Doubted if the source itself cast doubt on them.
	Sound, Doubted bool
	// Discredited is true if the rate and the demand were learned from counts that proved to be wrong.
	Discredited bool
}

// VCPU is one VCPU's part of the load.
type VCPU struct {
	Online bool
	// Requests is the part of the requests that it must be able to serve.
	Requests float64
	// SurelyUsed is the least share of a CPU that its work took in the interval, and Limit the
	// most that it could have.
	SurelyUsed, Limit float64
	// Saturated is true if it used all that it could, so that requests are piling up.
	Saturated bool
	// Spare is true if a single thread runs elsewhere, and Visited if it has been here of late.
	Spare, Visited bool
}

// Use is the CPUs that the service is expected to use.
func (l Load) Use() float64 { return l.Arrivals.Rate*l.Demand.Mean.Seconds() + l.Demand.IdleCPU }

// Grain is the size of the lumps in which its work comes: the variance of the work in a short
// window, over its mean.
func (l Load) Grain() time.Duration {
	return max(1, time.Duration(float64(l.Demand.Mean)*(l.Arrivals.Burstiness+l.Demand.Spread)))
}

// BusiestShare is the largest part of the requests that falls to one VCPU.
func (l Load) BusiestShare() (share float64) {
	for _, vcpu := range l.VCPUs {
		if vcpu.Online {
			share = max(share, vcpu.Requests)
		}
	}
	if share == 0 {
		return 1
	}
	return share
}

func seconds(value float64) time.Duration { return time.Duration(value * float64(time.Second)) }
