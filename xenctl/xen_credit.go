package xenctl

import (
	"fmt"
	"math"
	"slices"
	"time"
)

// creditLimits are those of credit and credit2, given the period in which caps are counted.
func creditLimits(period time.Duration) Limits {
	percent := period / 100
	return Limits{
		MinPeriod: period, MaxPeriod: period, MinBudget: percent, Step: percent,
		Pins: true, DefaultWeight: 256, MaxWeight: math.MaxUint16,
	}
}

// creditShare is a domain's weight, and its cap in percent of one CPU for all VCPUs together.
type creditShare struct{ weight, percent int }

func creditShareOf(s Settings) creditShare {
	return creditShare{weight: s.Weight, percent: int(math.Round(100 * s.VCPUs[0].Bandwidth() * float64(len(s.VCPUs))))}
}

// settings shows the cap as split evenly among the VCPUs.
func (c creditShare) settings(vcpus int, period time.Duration) Settings {
	budget := period * time.Duration(c.percent) / time.Duration(100*vcpus)
	return Settings{Weight: c.weight, VCPUs: slices.Repeat([]VCPUSettings{{Budget: budget, Period: period}}, vcpus)}
}

// checkCredit accepts any budget that stands for a whole cap, so that a cap which does not divide
// among the VCPUs can be put back.
func checkCredit(limits Limits, domain Domain, want Settings) error {
	limits.MinBudget, limits.Step = 1, 1
	if err := checkLimits(limits, domain, want); err != nil {
		return err
	}
	vcpu := want.VCPUs[0]
	if vcpu.Budget > vcpu.Period || !sameShare(creditShareOf(want).settings(len(want.VCPUs), vcpu.Period).VCPUs[0], vcpu) {
		return fmt.Errorf("the budget %v is not a whole percentage of the period %v, up to 100", vcpu.Budget, vcpu.Period)
	}
	return nil
}
