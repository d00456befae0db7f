package mmn

import (
	"errors"
	"fmt"
	"math"
	"sort"
	"time"
)

// ErrUnattainable means that no number of servers meets an objective.
var ErrUnattainable = errors.New("no number of servers meets the objective")

// Objective asks that Percentile percent of requests take Latency or less.
type Objective struct {
	Percentile float64 // such as 99 or 99.9
	Latency    time.Duration
	// WaitOnly bounds the wait before service, not the whole sojourn.
	WaitOnly bool
}

// Meets reports whether the queue meets the objective.
func (q Queue) Meets(objective Objective) bool {
	allowed, seconds := 1-objective.Percentile/100, objective.Latency.Seconds()
	if objective.WaitOnly {
		return q.Wait().Survival(seconds) <= allowed
	}
	return q.Sojourn().Survival(seconds) <= allowed
}

// LeastServers returns the smallest stable queue that meets every objective, or ErrUnattainable.
func LeastServers(rate float64, service time.Duration, objectives ...Objective) (Queue, error) {
	load, err := Load(rate, service)
	if err != nil {
		return Queue{}, err
	}
	least := FewestStable(load)
	for _, objective := range objectives {
		if err := objective.check(service); err != nil {
			return Queue{}, err
		}
		least += sort.Search(MaxServers+1-least, func(extra int) bool {
			return newQueue(load, service, least+extra).Meets(objective)
		})
	}
	if least > MaxServers {
		return Queue{}, fmt.Errorf("%w: it takes more than %d", ErrUnattainable, MaxServers)
	}
	return newQueue(load, service, least), nil
}

func (o Objective) check(service time.Duration) error {
	if !(o.Percentile > 0 && o.Percentile < 100) || o.Latency < 0 {
		return fmt.Errorf("p%v=%v needs a percentile between 0 and 100 and a latency that is not negative", o.Percentile, o.Latency)
	}
	floor := -math.Log1p(-o.Percentile/100) * service.Seconds()
	if !o.WaitOnly && floor >= o.Latency.Seconds() {
		return fmt.Errorf("%w p%v=%v: exponential service with a mean of %v has a p%[2]v of %.4[5]gs with no waiting at all",
			ErrUnattainable, o.Percentile, o.Latency, service, floor)
	}
	return nil
}
