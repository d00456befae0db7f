package xenctl

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"
)

var rtdsLimits = Limits{
	MinPeriod: 10 * time.Microsecond, MaxPeriod: math.MaxInt32 * time.Microsecond,
	MinBudget: 10 * time.Microsecond, Step: time.Microsecond,
	Reserves: true, Pins: true,
}

// longestRefillWait bounds the wait for a period to end before extratime is switched on.
const longestRefillWait = 30 * time.Second

// writeRTDS never switches extratime on for a VCPU that may have run out of budget, because that can
// crash Xen before 4.20.4. Such a VCPU first gets its whole period as budget, until it is refilled.
func (h *xenHost) writeRTDS(ctx context.Context, id int, have, want []VCPUSettings) error {
	interim := slices.Clone(want)
	var wait time.Duration
	for i := range want {
		if want[i].Extratime && !have[i].Extratime {
			interim[i] = VCPUSettings{Budget: want[i].Period, Period: want[i].Period}
			wait = max(wait, have[i].Period)
		}
	}
	if wait > longestRefillWait {
		return fmt.Errorf("extratime can be switched on safely only after a whole period, and %v is too long to wait", wait)
	}
	if err := h.writeBudgets(ctx, id, have, interim); err != nil || wait == 0 {
		return err
	}
	if err := sleep(ctx, max(wait, time.Until(h.refilled))+time.Millisecond); err != nil {
		return err
	}
	return h.writeBudgets(ctx, id, interim, want)
}

// writeBudgets lowers VCPUs before it raises others.
func (h *xenHost) writeBudgets(ctx context.Context, id int, have, want []VCPUSettings) error {
	var changed []int
	var longest time.Duration
	for i := range want {
		if !sameShare(want[i], have[i]) {
			changed = append(changed, i)
			longest = max(longest, have[i].Period)
		}
	}
	// A new budget and period wait for the running period to end.
	defer func() {
		if end := time.Now().Add(min(longest, longestRefillWait)); end.After(h.refilled) {
			h.refilled = end
		}
	}()

	rise := func(i int) float64 { return want[i].Bandwidth() - have[i].Bandwidth() }
	slices.SortStableFunc(changed, func(a, b int) int { return cmp.Compare(rise(a), rise(b)) })
	return h.access.setBudgets(ctx, id, want, changed)
}
