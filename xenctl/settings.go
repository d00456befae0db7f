package xenctl

import (
	"fmt"
	"slices"
	"strings"
)

// sameShare reports whether both are equal but for their affinity.
func sameShare(v, other VCPUSettings) bool {
	return v.Budget == other.Budget && v.Period == other.Period && v.Extratime == other.Extratime
}

func cloneSettings(s Settings) Settings {
	s.VCPUs = slices.Clone(s.VCPUs)
	for i := range s.VCPUs {
		s.VCPUs[i].Affinity = slices.Clone(s.VCPUs[i].Affinity)
	}
	return s
}

func samePins(s, other Settings) bool {
	return slices.EqualFunc(s.VCPUs, other.VCPUs, func(a, b VCPUSettings) bool { return slices.Equal(a.Affinity, b.Affinity) })
}

// confirm compares what was read back with what was wanted. A host reports an affinity to every one
// of its CPUs as none.
func confirm(got, want Settings, cpus []int) error {
	same := func(got, want VCPUSettings) bool {
		return sameShare(got, want) &&
			(slices.Equal(got.Affinity, want.Affinity) || len(got.Affinity) == 0 && covers(want.Affinity, cpus))
	}
	if got.Weight == want.Weight && slices.EqualFunc(got.VCPUs, want.VCPUs, same) {
		return nil
	}
	return fmt.Errorf("%w: wanted %s, read back %s", ErrNotApplied, describe(want), describe(got))
}

func describe(s Settings) string {
	var parts []string
	for _, vcpu := range s.VCPUs {
		part := fmt.Sprintf("%v/%v", vcpu.Budget, vcpu.Period)
		if vcpu.Extratime {
			part += " with extratime"
		}
		if len(vcpu.Affinity) > 0 {
			part += " on CPUs " + formatCPUs(vcpu.Affinity)
		}
		parts = append(parts, part)
	}
	if s.Weight != 0 {
		parts = append(parts, fmt.Sprintf("weight %d", s.Weight))
	}
	return "[" + strings.Join(parts, "; ") + "]"
}

// inDomain names the domain in a failed Apply.
func inDomain(domain Domain, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("setting %q: %w", domain.Name, err)
}
