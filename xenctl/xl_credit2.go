package xenctl

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"
)

func credit2Limits(period time.Duration) Limits {
	percent := period / 100
	return Limits{
		MinPeriod: period, MaxPeriod: period, MinBudget: percent, Step: percent,
		Pins: true, DefaultWeight: 256, MaxWeight: math.MaxUint16,
	}
}

// credit2Share is a domain's weight, and its cap in percent of one CPU for all VCPUs together.
type credit2Share struct{ weight, percent int }

func credit2ShareOf(s Settings) credit2Share {
	return credit2Share{weight: s.Weight, percent: int(math.Round(100 * s.VCPUs[0].Bandwidth() * float64(len(s.VCPUs))))}
}

// settings shows the cap as split evenly among the VCPUs.
func (c credit2Share) settings(vcpus int, period time.Duration) Settings {
	budget := period * time.Duration(c.percent) / time.Duration(100*vcpus)
	return Settings{Weight: c.weight, VCPUs: slices.Repeat([]VCPUSettings{{Budget: budget, Period: period}}, vcpus)}
}

// checkCredit2 accepts any budget that stands for a whole cap, so that a cap which does not divide
// among the VCPUs can be put back.
func checkCredit2(limits Limits, domain Domain, want Settings) error {
	limits.MinBudget, limits.Step = 1, 1
	if err := limits.check(domain, want); err != nil {
		return err
	}
	vcpu := want.VCPUs[0]
	if vcpu.Budget > vcpu.Period || !credit2ShareOf(want).settings(len(want.VCPUs), vcpu.Period).VCPUs[0].sameShare(vcpu) {
		return fmt.Errorf("the budget %v is not a whole percentage of the period %v, up to 100", vcpu.Budget, vcpu.Period)
	}
	return nil
}

func (h *xlHost) writeCredit2(ctx context.Context, id string, have, want Settings) error {
	share := credit2ShareOf(want)
	if share == credit2ShareOf(have) {
		return nil
	}
	_, err := h.xl(ctx, "sched-credit2", "-d", id, "-w", strconv.Itoa(share.weight), "-c", strconv.Itoa(share.percent))
	return err
}
