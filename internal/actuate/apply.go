package actuate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/actuate/journal"
	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/xenctl"
)

// ErrHeldBack is wrapped by the Err of an Effect whose write was not refused, but had to wait.
var ErrHeldBack = errors.New("its write is held back")

var (
	errOutOfTime = fmt.Errorf("%w: the time for writing ran out", ErrHeldBack)
	errNoRoom    = fmt.Errorf("%w: the room that it needs in the pool has not been freed", ErrHeldBack)
)

// job is a target that calls for a write, and how far it has got.
type job struct {
	sched.Target
	pool *sequencer
	// now is what the domain is known to have, and at is when it got that.
	now sched.Settings
	at  time.Duration
	// err ends the job. If a write failed, attempt is that write.
	err     error
	attempt *journal.Change
	// exposed is true if stopping halfway could leave a guest with less than it had and less than it
	// is to have. The time limit does not stop such a job.
	exposed bool
	// allowance is how far past capacity a released domain's own settings take its pool.
	allowance float64
}

func (j *job) change(settings sched.Settings) journal.Change {
	domain := j.Domain
	domain.Settings = j.now
	return journal.Change{Domain: domain, Pool: j.pool.Pool, Settings: settings}
}

// batch is one call's writes.
type batch struct {
	*Actuator
	ctx context.Context
	// deadline is zero if there is no limit.
	deadline time.Time
	jobs     []*job
	pools    []*sequencer
	// journalErr is why the batch could not be journalled. It is not tried again for each write.
	journalErr error
}

// Apply carries out orders, and begins no write once the limit has passed. It returns, by UUID,
// what became of each target that called for a write. It may be called more than once between
// observations, and with only some of a pool's domains as targets and the rest as others.
func (a *Actuator) Apply(ctx context.Context, orders []sched.Order, limit time.Duration) map[string]sched.Effect {
	b := a.newBatch(ctx, orders)
	b.deadline = a.Now().Add(limit)
	if a.Journal == nil {
		for _, j := range b.jobs {
			j.now, j.at = j.Settings, a.Now().Sub(a.Started)
		}
		return b.effects()
	}
	b.record()
	b.raise()
	for _, pool := range b.pools {
		pool.lowerAll()
	}
	b.switchOnExtratime()
	b.readBack()
	effects := b.effects()

	var released []string
	for _, order := range orders {
		for _, target := range order.Targets {
			if b.requeue(target); target.Release && effects[target.Domain.UUID].Err == nil {
				released = append(released, target.Domain.UUID)
			}
		}
	}
	if err := a.Journal.Forget(released); err != nil {
		a.Log.Debug("restored domains stay in the journal for now", "cause", err)
	}
	return effects
}

func (a *Actuator) newBatch(ctx context.Context, orders []sched.Order) *batch {
	b := &batch{Actuator: a, ctx: ctx}
	for _, order := range orders {
		pool := &sequencer{Pool: order.Pool, batch: b}
		held := slices.Clip(order.Others)
		for _, target := range order.Targets {
			j := &job{Target: target, pool: pool, now: target.Domain.Settings}
			if known, written := a.known[target.Domain.UUID]; written {
				j.now, j.err = known.settings, known.doubt
			}
			if len(j.Settings.VCPUs) != len(j.now.VCPUs) {
				j.err = fmt.Errorf("it has %d VCPUs, but the settings are for %d", len(j.now.VCPUs), len(j.Settings.VCPUs))
				j.Settings = j.now
			}
			if held = append(held, j.reservations(j.now)...); j.err != nil || !j.now.Equal(j.Settings) {
				pool.jobs = append(pool.jobs, j)
			}
		}
		if len(pool.jobs) > 0 {
			pool.open(held)
			b.pools, b.jobs = append(b.pools, pool), append(b.jobs, pool.jobs...)
		}
	}
	return b
}

// record journals the whole batch with one flush.
func (b *batch) record() {
	changes := make([]journal.Change, len(b.jobs))
	for i, j := range b.jobs {
		changes[i] = j.change(j.Settings)
	}
	b.journalErr = b.Journal.Record(b.Driver, changes...)
}

// raise takes the jobs of all pools in turn, the highest priority first.
func (b *batch) raise() {
	slices.SortStableFunc(b.jobs, func(x, y *job) int {
		return cmp.Or(b.hungLast(x, y), trueLast(x.Service == "", y.Service == ""),
			cmp.Compare(y.Priority, x.Priority), cmp.Compare(y.growth(), x.growth()))
	})
	for _, j := range b.jobs {
		j.pool.raise(j)
	}
}

func (b *batch) hungLast(x, y *job) int {
	return trueLast(b.failing[x.Domain.UUID].hung, b.failing[y.Domain.UUID].hung)
}

func trueLast(x, y bool) int {
	switch {
	case x == y:
		return 0
	case x:
		return 1
	}
	return -1
}

func (b *batch) switchOnExtratime() {
	for _, j := range b.jobs {
		j.pool.switchOnExtratime(j)
	}
}

func (b *batch) late() bool { return !b.deadline.IsZero() && b.Now().After(b.deadline) }

// write is the one place where the host is changed. It reports whether the job has the settings.
func (b *batch) write(j *job, settings sched.Settings) bool {
	if j.err != nil || settings.Equal(j.now) {
		return j.err == nil
	}
	if j.err = b.ctx.Err(); j.err == nil && b.late() && !j.exposed {
		j.err = errOutOfTime
	}
	if j.err != nil {
		return false
	}
	change := j.change(settings)
	// Putting back is safe whatever the journal can still take.
	if err := b.journal(change); err != nil && !j.Release {
		j.err = fmt.Errorf("its original settings cannot be journalled, so it is left as it is: %w", err)
		return false
	}
	if b.Progress != nil {
		b.Progress()
	}
	if j.err = b.host.Apply(b.ctx, change.Domain, settings); j.err != nil {
		before := b.failing[j.Domain.UUID]
		j.attempt, b.failing[j.Domain.UUID] = &change, failure{before.hung || b.late(), before.clean}
		b.known[j.Domain.UUID] = knowledge{j.now, j.err}
		j.pool.chargeDoubt(j, settings)
		return false
	}
	_ = b.Journal.Written(change, settings) // The line before the write covers this outcome too.
	j.pool.charge(j, j.now, settings)
	j.now, j.at = settings, b.Now().Sub(b.Started)
	b.known[j.Domain.UUID] = knowledge{settings: settings}
	delete(b.failing, j.Domain.UUID)
	return true
}

func (b *batch) journal(change journal.Change) error {
	if !b.Journal.Covers(change) {
		if b.journalErr == nil {
			b.journalErr = b.Journal.Record(b.Driver, change)
		}
		if b.journalErr != nil {
			return b.journalErr
		}
	}
	return b.Journal.Writing(change)
}

// readBack finds out what the failed writes have left, since a part of each may have been applied.
func (b *batch) readBack() {
	var domains map[string]sched.Domain
	for _, j := range b.jobs {
		failed := b.failing[j.Domain.UUID]
		if j.attempt == nil || failed.clean || errors.Is(j.err, xenctl.ErrDomainGone) {
			continue
		}
		if domains == nil {
			host, err := b.host.Snapshot(b.ctx)
			if domains = map[string]sched.Domain{}; err == nil {
				domains = byUUID(host)
			}
		}
		domain, found := domains[j.Domain.UUID]
		if !found || domain.ID != j.Domain.ID || domain.Pool != j.Domain.Pool || len(domain.Settings.VCPUs) != len(j.now.VCPUs) {
			continue
		}
		_ = b.Journal.Written(*j.attempt, domain.Settings) // As in write.
		if failed.clean = domain.Settings.Equal(j.now); !failed.clean {
			j.now, j.at = domain.Settings, b.Now().Sub(b.Started)
		}
		b.known[j.Domain.UUID], b.failing[j.Domain.UUID] = knowledge{settings: j.now}, failed
	}
}

func (b *batch) effects() map[string]sched.Effect {
	effects := make(map[string]sched.Effect, len(b.jobs))
	for _, j := range b.jobs {
		if j.err == nil && !j.now.Equal(j.Settings) {
			j.err = errNoRoom
		}
		effects[j.Domain.UUID] = sched.Effect{Settings: j.now, At: j.at, Err: j.err}
	}
	return effects
}

// requeue frees the VCPUs that RTDS has left waiting. It changes no setting, so nothing is journalled.
func (b *batch) requeue(target sched.Target) {
	requeuer, able := b.host.(sched.Requeuer)
	for _, vcpu := range target.Requeue {
		if !able || b.late() || b.ctx.Err() != nil {
			return
		}
		log := b.Log.With("domain", target.Domain.Name, "vcpu", vcpu)
		if err := requeuer.Requeue(b.ctx, target.Domain, vcpu); err == nil {
			log.Info("requeued a VCPU that RTDS had left waiting for its refill")
		} else if !errors.Is(err, xenctl.ErrDomainGone) {
			log.Warn("a VCPU that RTDS has left waiting could not be requeued", "cause", err)
		}
	}
}
