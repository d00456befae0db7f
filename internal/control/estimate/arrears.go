package estimate

import (
	"time"

	"github.com/rtdstune/rtdstune/internal/control/spec"
)

// arrears follows the requests that sudden rises in load have made late, as far as the reflex can
// tell. The objective is over all requests, so a rise must be made up for afterwards.
type arrears struct {
	// These are fading sums.
	late, requests float64
}

// observe takes an interval's requests, and for how long they came at this rate faster than they were served.
func (a *arrears) observe(requests, rate float64, behind time.Duration, params *spec.Params) {
	keep := 1 - params.Gain(params.Reflex.ArrearsMemory)
	a.late, a.requests = keep*a.late+rate*behind.Seconds(), keep*a.requests+requests
}

// share rises from zero to one as those requests come to use up the late share that is allowed.
func (a *arrears) share(allowedLate float64, params *spec.Params) float64 {
	if a.late == 0 {
		return 0
	}
	free := params.Reflex.FreeArrears
	return min(1, max(0, a.late/(allowedLate*a.requests)-free)/(1-free))
}
