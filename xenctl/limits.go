package xenctl

import (
	"errors"
	"fmt"
	"slices"
)

// checkLimits refuses settings that a pool would reject part of the way through, or silently change.
func checkLimits(l Limits, domain Domain, want Settings) error {
	if l == (Limits{}) {
		return fmt.Errorf("its pool %q cannot be tuned", domain.Pool)
	}
	if len(want.VCPUs) != len(domain.VCPUs) || len(want.VCPUs) == 0 {
		return fmt.Errorf("it has %d VCPUs, but the settings are for %d", len(domain.VCPUs), len(want.VCPUs))
	}
	if least := min(1, l.MaxWeight); want.Weight < least || want.Weight > l.MaxWeight {
		return fmt.Errorf("the weight %d is not between %d and %d", want.Weight, least, l.MaxWeight)
	}
	for i, vcpu := range want.VCPUs {
		if err := errors.Join(checkBudget(l, vcpu), checkAffinity(l, domain.Settings, i, vcpu.Affinity)); err != nil {
			return fmt.Errorf("VCPU %d: %w", i, err)
		}
		if !l.Reserves && !sameShare(vcpu, want.VCPUs[0]) {
			return fmt.Errorf("VCPU %d: its pool %q has one cap for all of a domain's VCPUs", i, domain.Pool)
		}
	}
	return nil
}

func checkBudget(l Limits, v VCPUSettings) error {
	uncapped := v.Budget == 0 && !l.Reserves
	switch {
	case v.Period < l.MinPeriod || v.Period > l.MaxPeriod:
		return fmt.Errorf("the period %v is not between %v and %v", v.Period, l.MinPeriod, l.MaxPeriod)
	case v.Budget < l.MinBudget && !uncapped:
		return fmt.Errorf("the budget %v is below %v", v.Budget, l.MinBudget)
	case v.Budget > v.Period && l.Reserves:
		return fmt.Errorf("the budget %v is above the period %v", v.Budget, v.Period)
	case v.Budget%l.Step != 0 || v.Period%l.Step != 0:
		return fmt.Errorf("the budget %v and period %v must be multiples of %v", v.Budget, v.Period, l.Step)
	case v.Extratime && !l.Reserves:
		return errors.New("only RTDS has extratime")
	}
	return nil
}

func checkAffinity(l Limits, have Settings, vcpu int, cpus []int) error {
	unchanged := vcpu < len(have.VCPUs) && slices.Equal(cpus, have.VCPUs[vcpu].Affinity)
	if len(cpus) > 0 && !l.Pins && !unchanged {
		return errors.New("it cannot be pinned")
	}
	for i, cpu := range cpus {
		if cpu < 0 || cpu >= maxCPUs || i > 0 && cpu <= cpus[i-1] {
			return fmt.Errorf("the CPUs %v are not a rising list of CPU numbers", cpus)
		}
	}
	return nil
}

// checkPlacement refuses an affinity that leaves a VCPU nowhere to run.
func checkPlacement(p Pool, want Settings) error {
	inPool := func(cpu int) bool { return slices.Contains(p.CPUs, cpu) }
	for i, vcpu := range want.VCPUs {
		if len(vcpu.Affinity) > 0 && !slices.ContainsFunc(vcpu.Affinity, inPool) {
			return fmt.Errorf("VCPU %d: none of the CPUs %v is in its pool %q", i, vcpu.Affinity, p.Name)
		}
	}
	return nil
}
