package waiting

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"time"
)

// The limits of a simulation.
const (
	MaxSimulatedServers = 1_000_000
	MaxJobCores         = 1 << 24
	MaxJobMemoryGiB     = 1 << 30
	maxServerCores      = 4096
)

// Job is one entry of a trace.
type Job struct {
	Submit    time.Duration // from any origin
	Runtime   time.Duration
	Cores     int
	MemoryGiB float64 // of the whole job; zero if unknown
}

func (j Job) check() error {
	if j.Runtime <= 0 || j.Cores < 1 || j.Cores > MaxJobCores || !(j.MemoryGiB >= 0 && j.MemoryGiB <= MaxJobMemoryGiB) {
		return fmt.Errorf("a job needs a run time above zero, 1 to %d cores and 0 to %d GiB: %+v", MaxJobCores, MaxJobMemoryGiB, j)
	}
	return nil
}

// Trace yields jobs in order of submission, and ends at its first error.
type Trace = iter.Seq2[Job, error]

// PoissonTrace returns that many one-core jobs as Model assumes them. Each pass yields the same jobs.
func PoissonTrace(rate float64, service time.Duration, jobs int, seed uint64) Trace {
	return func(yield func(Job, error) bool) {
		const longest = 250 * 365 * 24 * time.Hour
		random, now := rand.New(rand.NewPCG(seed, 0)), 0.0
		for range jobs {
			now += random.ExpFloat64() / rate * float64(time.Second)
			runtime := random.ExpFloat64() * float64(service)
			if !(now >= 0 && max(now, runtime) <= float64(longest)) {
				yield(Job{}, fmt.Errorf("%d jobs of %v at %v a second do not fit in 250 years", jobs, service, rate))
				return
			}
			if !yield(Job{Submit: time.Duration(now), Runtime: 1 + time.Duration(runtime), Cores: 1}, nil) {
				return
			}
		}
	}
}

// Size is a kind of server.
type Size struct {
	Cores     int
	MemoryGiB float64 // zero means that memory never runs out
	Price     float64
}

func (s Size) check(name string) error {
	if s.Cores < 1 || s.Cores > maxServerCores || !(s.MemoryGiB >= 0 && s.MemoryGiB <= MaxJobMemoryGiB) {
		return fmt.Errorf("each %s server needs 1 to %d cores and 0 to %d GiB, not %d and %v",
			name, maxServerCores, MaxJobMemoryGiB, s.Cores, s.MemoryGiB)
	}
	return checkPrice(name, s.Price)
}

func (s Size) room() room { return newRoom(s.Cores, s.MemoryGiB) }

func newRoom(cores int, memoryGiB float64) room {
	return room{cores, int64(math.Ceil(1024 * memoryGiB))}
}

// Order names a scheduling policy.
type Order string

// The orders in which waiting jobs start.
const (
	FirstCome     Order = "fcfs"
	ShortestFirst Order = "sjf"
)

// Setup is a cluster and the way it is run.
type Setup struct {
	Policy  Policy
	Order   Order // FirstCome if empty
	Servers int
	Server  Size // each fixed server
	// OnDemand lists what can be rented. A job takes the cheapest size that holds it or, if none
	// does, the cheapest set of one size.
	OnDemand []Size
	// WorkConserving gives a fixed server to any job that could start on one at once, even if the
	// policy would rent for it.
	WorkConserving bool
	// Seed picks the jobs that are mispredicted.
	Seed uint64
}

// Validate reports what is wrong with the setup, if anything.
func (s Setup) Validate() error {
	if order := cmp.Or(s.Order, FirstCome); order != FirstCome && order != ShortestFirst {
		return fmt.Errorf("%q is not a scheduling order: use %s or %s", order, FirstCome, ShortestFirst)
	}
	if len(s.OnDemand) == 0 {
		return errors.New("there is no on-demand size")
	}
	for _, size := range s.OnDemand {
		if err := size.check("on-demand"); err != nil {
			return err
		}
	}
	return errors.Join(s.Policy.Validate(), checkServers(s.Servers, MaxSimulatedServers), s.Server.check("fixed"))
}

// rentalPrice returns the price of an hour on demand for that need.
func (s Setup) rentalPrice(need room) float64 {
	single, several := math.Inf(1), math.Inf(1)
	for _, size := range s.OnDemand {
		if parts := size.room().partsOf(need); parts == 1 {
			single = min(single, size.Price)
		} else {
			several = min(several, float64(parts)*size.Price)
		}
	}
	if math.IsInf(single, 1) {
		return several
	}
	return single
}
