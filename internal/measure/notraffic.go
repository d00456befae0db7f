package measure

import (
	"math"
	"slices"
	"strings"

	"github.com/rtdstune/rtdstune/internal/measure/exposition"
)

// This file finds the series that are not traffic: totals of other series, and scrapes.

var totalWords = []string{"total", "_total", "all", "_all", "__all__", "*", "sum", "any", "overall", "aggregate"}

// withoutTotals leaves out each series that adds up others, and that says so by a label such as
// code="total" or by lacking the label in which they differ.
func (l *ledger) withoutTotals(steps []step) []step {
	// group is the series that differ only in one label.
	type group struct{ label, others string }
	suspects, fewest, most := map[string]bool{}, math.MaxInt, 0
	for _, s := range steps {
		fewest, most = min(fewest, len(s.now.Labels)), max(most, len(s.now.Labels))
		for _, label := range s.now.Labels {
			if isTotalWord(label.Value) {
				suspects[label.Name] = true
			}
		}
	}
	if len(suspects) == 0 && fewest == most {
		return steps
	}
	parts, names := map[group]float64{}, map[string][]string{}
	for _, s := range steps {
		for _, label := range s.now.Labels {
			if (suspects[label.Name] || fewest < most) && !isTotalWord(label.Value) {
				g := group{label.Name, s.now.Labels.Without(label.Name).Key()}
				if _, known := parts[g]; !known {
					names[g.others] = append(names[g.others], g.label)
				}
				parts[g] += s.now.Count
			}
		}
	}
	return slices.DeleteFunc(steps, func(s step) bool {
		labels := s.now.Labels
		for _, label := range labels {
			if isTotalWord(label.Value) && !l.filter.Asks(label.Name) && about(s.now.Count, parts[group{label.Name, labels.Without(label.Name).Key()}], 0.05) {
				return true
			}
		}
		key := labels.Key()
		return slices.ContainsFunc(names[key], func(name string) bool { return about(s.now.Count, parts[group{name, key}], 0.001) })
	})
}

func isTotalWord(value string) bool {
	return slices.ContainsFunc(totalWords, func(word string) bool { return strings.EqualFold(word, value) })
}

// about allows for a page whose series are not read at one instant.
func about(total, parts, share float64) bool {
	return parts > 0 && math.Abs(total-parts) <= 1+share*parts
}

// sumOfOthers names a series that equals all the others together, and does not say so. It may be
// chance, as behind a balancer with weights of 2, 1 and 1, so the series is not left out.
func (l *ledger) sumOfOthers(steps []step) string {
	const enough = 100
	var largest step
	var total, grown float64
	growing := 0
	for _, s := range steps {
		total, grown = total+s.now.Count, grown+s.grown()
		if s.grown() > 0 {
			growing++
		}
		if largest.now == nil || s.now.Count > largest.now.Count {
			largest = s
		}
	}
	if growing < 3 || total < enough || !about(largest.now.Count, total-largest.now.Count, 1e-4) || !about(largest.grown(), grown-largest.grown(), 0.01) {
		return ""
	}
	for _, label := range largest.now.Labels {
		differs := slices.ContainsFunc(steps, func(s step) bool { return s.now.Labels.Get(label.Name) != label.Value })
		if differs && l.filter.Asks(label.Name) {
			return ""
		}
	}
	return largest.now.Labels.String()
}

// withoutPolls leaves out the series that are labelled with the page's own path. Where none is, it
// leaves out one that has kept step with our reads, and reports if there is no other.
func (l *ledger) withoutPolls(steps []step) (traffic []step, onlyPolls bool) {
	const fromTheStart, later = 3, 8
	all := len(steps)
	steps = slices.DeleteFunc(steps, func(s step) bool {
		return len(l.ownPath) > 1 && slices.ContainsFunc(s.now.Labels, func(label exposition.Label) bool {
			return strings.TrimSuffix(label.Value, "/") == strings.TrimSuffix(l.ownPath, "/") && !l.filter.Asks(label.Name)
		})
	})
	if len(steps) < all || all == 0 {
		return steps, false
	}
	steadiest := slices.MaxFunc(steps, func(a, b step) int { return a.ticks - b.ticks })
	if steadiest.ticks < max(fromTheStart, min(later, l.reads-1)) {
		return steps, false
	}
	return slices.DeleteFunc(steps, func(s step) bool { return s.now == steadiest.now }), all == 1
}
