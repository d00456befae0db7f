package xenctl

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// maxCPUs is above what Xen or Linux can be built for.
const maxCPUs = 1 << 14

// parseCPUs reads a rising list such as "0-2,5".
func parseCPUs(text string) ([]int, error) {
	if text == "" {
		return nil, nil
	}
	var cpus []int
	next := 0
	for part := range strings.SplitSeq(text, ",") {
		from, to, isRange := strings.Cut(part, "-")
		if !isRange {
			to = from
		}
		first, firstErr := strconv.Atoi(from)
		last, lastErr := strconv.Atoi(to)
		if firstErr != nil || lastErr != nil || first < next || last < first || last >= maxCPUs {
			return nil, fmt.Errorf("%q is not a list of CPUs", text)
		}
		for next = first; next <= last; next++ {
			cpus = append(cpus, next)
		}
	}
	return cpus, nil
}

func formatCPUs(cpus []int) string {
	words := make([]string, len(cpus))
	for i, cpu := range cpus {
		words[i] = strconv.Itoa(cpu)
	}
	return strings.Join(words, ",")
}

func covers(affinity, cpus []int) bool {
	return !slices.ContainsFunc(cpus, func(cpu int) bool { return !slices.Contains(affinity, cpu) })
}

func firstCPUs(count int) []int {
	cpus := make([]int, count)
	for i := range cpus {
		cpus[i] = i
	}
	return cpus
}
