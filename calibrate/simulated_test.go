package calibrate

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/loadgen"
	"github.com/rtdstune/rtdstune/xenctl"
)

// simulated is a service and its host in virtual time, for demands that are known exactly and for
// services that break the model.
type simulated struct {
	xenctl.Host // for the methods that calibration must not call

	demand  dsqueue.Dist
	limit   dsqueue.Server
	step    time.Duration // of the host's CPU time
	idle    float64
	delay   time.Duration
	ioWait  time.Duration
	threads int  // that share each request's work
	workers int  // that take a request each
	batches bool // its replies
	// flakyHost fails every third snapshot.
	flakyHost bool
	// elsewhere means that the metered guest is not the service's.
	elsewhere bool
	// breaksAfter is when it begins to answer with errors, and rebootsAfter when its guest gets a new id.
	breaksAfter, rebootsAfter time.Duration

	snapshots    int
	born         time.Time
	rng          *rand.Rand
	used         time.Duration
	refill, left time.Duration
}

func (s *simulated) String() string { return "http://simulated/" }

func (s *simulated) RoundTrip(context.Context) (time.Duration, error) { return s.delay * 2 / 3, nil }

func (s *simulated) Snapshot(context.Context) (xenctl.Snapshot, error) {
	if s.snapshots++; s.flakyHost && s.snapshots%3 == 0 {
		time.Sleep(time.Second)
		return xenctl.Snapshot{}, context.DeadlineExceeded
	}
	age := time.Since(s.born)
	cpu := 1234567*us + seconds(s.idle*age.Seconds())
	if !s.elsewhere {
		cpu += s.used
	}
	domain := xenctl.Domain{
		Name: "guest", CPUTimeStep: s.step, VCPUs: []xenctl.VCPU{{CPUTime: cpu.Round(s.step)}},
		Settings: xenctl.Settings{VCPUs: []xenctl.VCPUSettings{{Budget: s.limit.Budget, Period: s.limit.Period}}},
	}
	if s.rebootsAfter > 0 && age > s.rebootsAfter {
		domain.ID++
	}
	return xenctl.Snapshot{Domains: []xenctl.Domain{domain}}, nil
}

// work returns when a request that is begun at the given age is done.
func (s *simulated) work(now time.Duration) time.Duration {
	cost := s.demand.Rand(s.rng)
	s.used += cost
	cost /= time.Duration(max(s.threads, 1))
	if s.limit.Budget == 0 {
		return now + cost + s.ioWait
	}
	const phase = 1700 * us
	for cost > 0 {
		if s.left == 0 {
			now = max(now, s.refill)
		}
		if now >= s.refill {
			s.left, s.refill = s.limit.Budget, (now+phase).Truncate(s.limit.Period)+s.limit.Period-phase
		}
		run := min(cost, s.left, s.refill-now)
		now, s.left, cost = now+run, s.left-run, cost-run
	}
	return now + s.ioWait
}

func (s *simulated) Run(_ context.Context, schedule loadgen.Schedule, options loadgen.Options) (loadgen.Result, error) {
	result := loadgen.Result{Start: time.Now()}
	if s.breaksAfter > 0 && time.Since(s.born) > s.breaksAfter {
		result.Failed, result.Failures = 1, []loadgen.Failure{{Cause: loadgen.ErrorReply, Message: "HTTP 500"}}
		return result, nil
	}
	zero := result.Start.Sub(s.born)
	free := make([]time.Duration, max(s.workers, 1))
	for dues := slices.Collect(schedule.Times()); len(dues) > 0; {
		written, count := dues[0], 1
		if options.Connections == 1 {
			written = max(written, time.Since(result.Start))
		}
		slices.Sort(free)
		free[0] = max(free[0], written+s.delay/2)
		for s.batches && options.Connections > 1 && count < len(dues) && dues[count]+s.delay/2 <= free[0] {
			count++
		}
		for range count {
			free[0] = s.work(zero+free[0]) - zero
		}
		done := free[0] + s.delay/2 + time.Duration(s.rng.Int64N(int64(20*us)))
		time.Sleep(done - time.Since(result.Start))
		for _, due := range dues[:count] {
			options.OnDone(loadgen.Sample{Due: due, Issued: due, Written: max(due, written), Done: done})
		}
		dues = dues[count:]
	}
	time.Sleep(schedule.Length() - time.Since(result.Start))
	result.Elapsed = time.Since(result.Start)
	return result, nil
}
