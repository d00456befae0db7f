package waiting

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"time"
)

// Replay is the outcome of a trace. Its Price is for an hour of as many cores as a fixed server has.
type Replay struct {
	Outcome
	Jobs int
	// TooWide counts the jobs that all the fixed servers together could not hold. They are rented
	// for at once, under any policy.
	TooWide int
	// Seconds is how long the fixed servers are paid for: from the first submission to the last, or
	// to the end of their last job if that is later.
	Seconds        float64
	TotalCost      float64
	MaxWaitSeconds float64
}

// Simulate replays the trace once, under all the setups side by side. It holds only the jobs that
// are running or waiting.
func Simulate(trace Trace, setups ...Setup) ([]Replay, error) {
	simulations := make([]*simulation, len(setups))
	for i, setup := range setups {
		if err := setup.Validate(); err != nil {
			return nil, err
		}
		simulations[i] = newSimulation(setup)
	}
	err := eachJob(trace, func(job request) {
		for _, s := range simulations {
			s.submit(job)
		}
	})
	if err != nil {
		return nil, err
	}
	replays := make([]Replay, len(setups))
	for i, s := range simulations {
		replays[i] = s.finish()
	}
	return replays, nil
}

// eachJob checks the trace as it passes its jobs on.
func eachJob(trace Trace, visit func(request)) error {
	var first, latest time.Duration
	count := 0
	for job, err := range trace {
		if err != nil {
			return err
		}
		if count++; count == 1 {
			first, latest = job.Submit, job.Submit
		}
		if err := job.check(); err != nil {
			return fmt.Errorf("job %d: %w", count, err)
		}
		if job.Submit < latest {
			return fmt.Errorf("job %d was submitted %v before the one ahead of it", count, latest-job.Submit)
		}
		latest = job.Submit
		if job.Submit-first < 0 {
			return fmt.Errorf("job %d was submitted more than 292 years after the first", count)
		}
		visit(request{submit: (job.Submit - first).Seconds(), runtime: job.Runtime.Seconds(), need: newRoom(job.Cores, job.MemoryGiB)})
	}
	if count == 0 {
		return errors.New("the trace has no jobs")
	}
	return nil
}

// simulation applies a waiting policy in front of a scheduler.
type simulation struct {
	Setup
	*ledger
	scheduler scheduler
	random    *rand.Rand
}

func newSimulation(setup Setup) *simulation {
	setup.Policy = setup.Policy.general()
	s := &simulation{Setup: setup, ledger: &ledger{}, random: rand.New(rand.NewPCG(setup.Seed, 1))}
	fixed := newCluster(setup.Servers, setup.Server.room())
	s.scheduler = &firstCome{cluster: fixed, ledger: s.ledger}
	if setup.Order == ShortestFirst {
		s.scheduler = &shortestFirst{cluster: fixed, ledger: s.ledger}
	}
	return s
}

func (s *simulation) submit(job request) {
	job.rent = s.rentalPrice(job.need) * job.runtime / secondsInHour
	s.count(job)
	switch {
	case s.Server.room().partsOf(job.need) > s.Servers:
		s.tooWide++
		s.rentFor(job, 0)
	case s.Policy.Kind == NoJobsWait:
		s.startOrRent(job, true)
	case s.seemsShort(job) || s.chance(s.Policy.WaitMistakes.Over):
		s.startOrRent(job, s.WorkConserving)
	default:
		job.deadline, job.foresees = job.submit+s.Policy.MaxWait.Seconds(), !s.chance(s.Policy.WaitMistakes.Under)
		if s.Policy.Kind.waitsForever() {
			job.deadline = math.Inf(1)
		}
		s.scheduler.enqueue(job)
	}
}

func (s *simulation) startOrRent(job request, mayStart bool) {
	if !mayStart || !s.scheduler.startAtOnce(job) {
		s.rentFor(job, 0)
	}
}

func (s *simulation) seemsShort(job request) bool {
	if job.runtime < s.Policy.ShortJob.Seconds() {
		return !s.chance(s.Policy.RunMistakes.Over)
	}
	return s.chance(s.Policy.RunMistakes.Under)
}

func (s *simulation) chance(p float64) bool { return p == 1 || p > 0 && s.random.Float64() < p }

func (s *simulation) finish() Replay {
	s.scheduler.drain()
	seconds := max(s.lastSubmit, s.lastFixedEnd)
	if seconds == 0 { // every job came at once and was rented for
		seconds = s.lastEnd
	}
	hours, jobs, cores := seconds/secondsInHour, float64(s.jobs), float64(s.Server.Cores)
	cost := float64(s.Servers)*s.Server.Price*hours + s.rentPaid
	return Replay{
		Outcome: Outcome{
			Servers: s.Servers, HourlyCost: cost / hours, NormalizedPrice: cost / s.rentForAll,
			Price:            cost / (s.coreSeconds / cores / secondsInHour),
			OnDemandFraction: float64(s.rentals) / jobs, MeanWaitSeconds: s.totalWait / jobs,
			Utilization: s.fixedCoreSeconds / (float64(max(1, s.Servers)) * cores * seconds),
		},
		Jobs: s.jobs, TooWide: s.tooWide, Seconds: seconds, TotalCost: cost, MaxWaitSeconds: s.longestWait,
	}
}

// ledger adds up what becomes of the jobs.
type ledger struct {
	jobs, rentals, tooWide            int
	rentForAll, rentPaid              float64
	coreSeconds, fixedCoreSeconds     float64
	totalWait, longestWait            float64
	lastSubmit, lastEnd, lastFixedEnd float64
}

func (l *ledger) count(job request) {
	l.jobs++
	l.rentForAll += job.rent
	l.coreSeconds += float64(job.need.cores) * job.runtime
	l.lastSubmit, l.lastEnd = job.submit, max(l.lastEnd, job.submit+job.runtime)
}

func (l *ledger) runFixed(job request, start float64) {
	l.fixedCoreSeconds += float64(job.need.cores) * job.runtime
	l.lastFixedEnd = max(l.lastFixedEnd, start+job.runtime)
	l.waited(start - job.submit)
}

// giveUp rents for a job that cannot start by its deadline.
func (l *ledger) giveUp(job request) {
	if job.foresees {
		l.rentFor(job, 0)
	} else {
		l.rentFor(job, job.deadline-job.submit)
	}
}

func (l *ledger) rentFor(job request, wait float64) {
	l.rentals++
	l.rentPaid += job.rent
	l.waited(wait)
}

func (l *ledger) waited(wait float64) {
	l.totalWait, l.longestWait = l.totalWait+wait, max(l.longestWait, wait)
}
