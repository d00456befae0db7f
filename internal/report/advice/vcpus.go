package advice

import (
	"fmt"

	"github.com/rtdstune/rtdstune/analytics/mmn"
	"github.com/rtdstune/rtdstune/internal/input/units"
)

// VCPUAdvice is the M/M/n model's answer for one service.
type VCPUAdvice struct {
	Needed          int     `json:"needed"`
	Present         int     `json:"present"`
	Rate            float64 `json:"rate"`
	DemandSeconds   float64 `json:"demand_seconds"`
	WaitProbability float64 `json:"wait_probability"`
}

func (s State) adviseVCPUs() (items []Item) {
	for _, service := range s.services {
		if service.SharedQueue {
			items = append(items, service.advise(s.settings.MMN.Headroom))
		}
	}
	if len(items) == 0 {
		return []Item{noAnswer(MMN, "", "No service has VCPUs that share one queue.")}
	}
	return items
}

// idleRate is one request a day. A smoothed rate never quite returns to zero.
const idleRate = 1.0 / 86400

func (s serviceState) advise(headroom float64) Item {
	rate := s.rate.mean()
	if rate < idleRate {
		return noAnswer(MMN, s.Name, s.Name+" has no measured requests to size it by.")
	}
	demand := seconds(s.work.mean() / rate)
	objectives := make([]mmn.Objective, len(s.Objectives))
	for i, objective := range s.Objectives {
		objectives[i] = mmn.Objective{Percentile: objective.Percentile, Latency: objective.Latency}
	}
	queue, err := mmn.LeastServers(rate*headroom, demand, objectives...)
	if err != nil {
		return noAnswer(MMN, s.Name, fmt.Sprintf("%s cannot be sized: %v.", s.Name, err))
	}
	noun := "VCPUs"
	if queue.Servers() == 1 {
		noun = "VCPU"
	}
	return Item{
		Model: MMN, Subject: s.Name, Basis: Measured,
		Sentence: fmt.Sprintf("%s needs %d %s for %s requests a second of %s each; it has %d.",
			s.Name, queue.Servers(), noun, figure(rate*headroom), units.Duration(demand), s.VCPUs),
		VCPUs: &VCPUAdvice{queue.Servers(), s.VCPUs, rate, demand.Seconds(), queue.WaitProbability()},
	}
}

// figure writes a number to three significant digits or more, and never a large one as a power of ten.
func figure(value float64) string {
	if value >= 100 {
		return fmt.Sprintf("%.0f", value)
	}
	return fmt.Sprintf("%.3g", value)
}
