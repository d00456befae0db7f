package dsqueue

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Objective asks that Percentile percent of requests take Latency or less.
type Objective struct {
	Percentile float64 // such as 99 or 99.9
	Latency    time.Duration
}

// ParseObjective reads an objective such as "p99=20ms".
func ParseObjective(text string) (Objective, error) {
	name, latencyText, hasLatency := strings.Cut(text, "=")
	number, hasP := strings.CutPrefix(strings.ToLower(strings.TrimSpace(name)), "p")
	percentile, err := strconv.ParseFloat(number, 64)
	if !hasLatency || !hasP || err != nil {
		return Objective{}, fmt.Errorf("%q is not an objective such as p99=20ms", text)
	}
	latency, err := parsePositiveDuration(latencyText)
	objective := Objective{percentile, latency}
	if err == nil {
		err = objective.check()
	}
	if err != nil {
		return Objective{}, fmt.Errorf("objective %q: %w", text, err)
	}
	return objective, nil
}

// String returns the form that ParseObjective reads.
func (o Objective) String() string {
	return "p" + strconv.FormatFloat(o.Percentile, 'f', -1, 64) + "=" + exactDuration(o.Latency)
}

// maxPercentile is as far into the tail as the solver's rounding errors let it see.
const maxPercentile = 99.9999

func (o Objective) check() error {
	switch {
	case o.Percentile == 100:
		return errors.New("no budget bounds p100, since random arrivals have no worst case: use p99.9 or p99.99")
	case !(o.Percentile > 0 && o.Percentile <= maxPercentile):
		return fmt.Errorf("the percentile must be above 0 and at most %v", maxPercentile)
	case o.Latency <= 0:
		return errors.New("the latency must be above zero")
	}
	return nil
}

// share is the percentile as a probability.
func (o Objective) share() float64 { return o.Percentile / 100 }
