package advice

import (
	"fmt"
	"math/rand/v2"

	"github.com/rtdstune/rtdstune/analytics/pool"
	"github.com/rtdstune/rtdstune/internal/input/units"
)

// BatchAdvice is the pool depletion model's answer for one CPU pool.
type BatchAdvice struct {
	Classes          [2]string `json:"classes"`
	BestMix          [2]int    `json:"best_mix"`
	DepletionSeconds float64   `json:"depletion_seconds"`
	LeftOverCPUs     float64   `json:"left_over_cpus"`
	// Gain is how much longer the worst mix takes, as a share.
	Gain float64 `json:"gain"`
}

// leastLeftOver is the CPU below which a batch makes no progress worth planning.
const leastLeftOver = 0.01

func (s State) adviseBatches() (items []Item) {
	settings := *s.settings.Pool
	for _, cpuPool := range s.pools {
		if settings.CPUPool == "" || settings.CPUPool == cpuPool.name {
			items = append(items, cpuPool.advise(settings))
		}
	}
	switch {
	case len(items) > 0:
		return items
	case settings.CPUPool != "":
		return []Item{noAnswer(Pool, settings.CPUPool, fmt.Sprintf("No CPU pool named %q has been seen.", settings.CPUPool))}
	}
	return []Item{noAnswer(Pool, "", "No CPU pool has been seen.")}
}

func (p poolState) advise(settings PoolSettings) Item {
	leftOver := p.leftOver.mean()
	if leftOver < leastLeftOver {
		return noAnswer(Pool, p.name, fmt.Sprintf("The reservations in %s leave no CPU for batch work.", p.name))
	}
	// The left-over CPUs are one shared resource, and I/O is the other.
	// A task runs on one CPU at a time, so CPUs beyond one for each place cannot help.
	usable := min(leftOver, float64(settings.Capacity))
	plan, err := settings.batch(usable).Plan(pool.Auto, rand.NewPCG(1, 1))
	if err != nil {
		return noAnswer(Pool, p.name, fmt.Sprintf("The batch in %s cannot be planned: %v.", p.name, err))
	}
	mix, time := plan.Best.Mix, plan.Best.Phases.Total()
	return Item{
		Model: Pool, Subject: p.name, Basis: Measured,
		Sentence: fmt.Sprintf("On the %s CPUs left over in %s, run %d of %s and %d of %s at once: the batch ends in %s, and the worst mix takes %s longer.",
			figure(leftOver), p.name, mix.A, settings.A.Name, mix.B, settings.B.Name, units.Duration(seconds(time)), units.Percent(plan.Gain)),
		Batch: &BatchAdvice{[2]string{settings.A.Name, settings.B.Name}, [2]int{mix.A, mix.B}, time, leftOver, plan.Gain},
	}
}
