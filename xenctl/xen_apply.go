package xenctl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
)

// pinner sets one VCPU's hard affinity. No CPUs means all.
type pinner func(ctx context.Context, domain Domain, vcpu int, cpus []int) error

func (h *xenHost) Apply(ctx context.Context, domain Domain, want Settings) error {
	return inDomain(domain, h.apply(ctx, domain, want, h.pin))
}

func (h *xenHost) pin(ctx context.Context, domain Domain, vcpu int, cpus []int) error {
	return h.access.pin(ctx, domain.ID, vcpu, cpus)
}

func (h *xenHost) apply(ctx context.Context, domain Domain, want Settings, pin pinner) error {
	pool, err := h.checkedPool(ctx, domain, want)
	if err != nil {
		return err
	}
	if err := h.identify(ctx, domain); err != nil {
		return err
	}
	h.keys.keep(domain)
	if applied, found := h.applied[domain.ID]; found {
		domain.Settings = applied
	}
	if err = h.converge(ctx, pool, domain, want, pin); err == nil {
		h.applied[domain.ID] = cloneSettings(want)
		return nil
	}
	h.applied[domain.ID] = Settings{}
	return h.explain(ctx, domain, err)
}

// explain puts a failure down to the domain's end, if that is what happened.
func (h *xenHost) explain(ctx context.Context, domain Domain, err error) error {
	if err != nil && worthRetrying(ctx, err) && errors.Is(h.identify(ctx, domain), ErrDomainGone) {
		return ErrDomainGone
	}
	return err
}

func (h *xenHost) poolOf(ctx context.Context, domain Domain) (Pool, error) {
	if h.pools == nil {
		if err := h.readPools(ctx, h.access); err != nil {
			return Pool{}, err
		}
	}
	pool, _ := Snapshot{Pools: h.pools}.Pool(domain.Pool)
	return pool, nil
}

func (h *xenHost) checkedPool(ctx context.Context, domain Domain, want Settings) (Pool, error) {
	pool, err := h.poolOf(ctx, domain)
	check := checkLimits
	if pool.Scheduler.PoolsBudget() {
		check = checkCredit
	}
	return pool, cmp.Or(err, check(pool.Limits, domain, want), checkPlacement(pool, want))
}

// identify makes sure that the id still names the domain, and that it is still in its pool.
func (h *xenHost) identify(ctx context.Context, domain Domain) error {
	uuid, pool, err := h.access.locate(ctx, domain.ID, h.pools)
	switch {
	case err != nil:
		return err
	case uuid != xenUUID(domain.UUID):
		return ErrDomainGone
	case pool != domain.Pool:
		return fmt.Errorf("it has left the pool %q", domain.Pool)
	}
	return nil
}

// converge starts from the snapshot's settings to save a call to xl, and writes once more if the
// read-back shows that they were out of date.
func (h *xenHost) converge(ctx context.Context, pool Pool, domain Domain, want Settings, pin pinner) (err error) {
	have := domain.Settings
	// Whether extratime is off at this moment is too important to take from a snapshot.
	if len(have.VCPUs) != len(want.VCPUs) || slices.ContainsFunc(want.VCPUs, func(v VCPUSettings) bool { return v.Extratime }) {
		if have, err = h.readBack(ctx, pool, domain, want); err != nil {
			return err
		}
	}
	for range 2 {
		if err := h.write(ctx, pool, domain, have, want, pin); err != nil {
			return err
		}
		if have, err = h.readBack(ctx, pool, domain, want); err != nil {
			return err
		}
		if err = confirm(have, want, pool.CPUs); err == nil {
			break
		}
	}
	return err
}

func (h *xenHost) write(ctx context.Context, pool Pool, domain Domain, have, want Settings, pin pinner) (err error) {
	if pool.Scheduler == RTDS {
		err = h.writeRTDS(ctx, domain.ID, have.VCPUs, want.VCPUs)
	} else if share := creditShareOf(want); share != creditShareOf(have) {
		err = h.access.setShare(ctx, domain.ID, pool.Scheduler, share)
	}
	for i, vcpu := range want.VCPUs {
		if err == nil && !slices.Equal(vcpu.Affinity, have.VCPUs[i].Affinity) {
			err = pin(ctx, domain, i, vcpu.Affinity)
		}
	}
	return err
}

// readBack reads affinities only if they are meant to change, so that a pin which the operator has made
// since the snapshot is left alone.
func (h *xenHost) readBack(ctx context.Context, pool Pool, domain Domain, want Settings) (Settings, error) {
	repinning := !samePins(want, domain.Settings)
	got, err := readSettings(ctx, h.access, pool, domain, repinning)
	for i := 0; !repinning && i < len(got.VCPUs); i++ {
		got.VCPUs[i].Affinity = want.VCPUs[i].Affinity
	}
	return got, err
}

func readSettings(ctx context.Context, access xenAccess, pool Pool, domain Domain, withPins bool) (got Settings, err error) {
	vcpus := len(domain.VCPUs)
	switch pool.Scheduler {
	case RTDS:
		got.VCPUs, err = access.budgets(ctx, domain.ID, vcpus)
	case Credit, Credit2:
		var share creditShare
		share, err = access.share(ctx, domain.ID, pool.Scheduler)
		got = share.settings(vcpus, pool.Limits.MaxPeriod)
	default:
		got.VCPUs = make([]VCPUSettings, vcpus)
	}
	if err != nil || !withPins {
		return got, err
	}
	affinities, err := access.affinities(ctx, domain.ID, vcpus)
	for i, cpus := range affinities {
		got.VCPUs[i].Affinity = cpus
	}
	return got, err
}

// Requeue implements sched.Requeuer.
func (h *xenHost) Requeue(ctx context.Context, domain Domain, vcpu int) error {
	if err := h.requeue(ctx, domain, vcpu); err != nil {
		return fmt.Errorf("queuing VCPU %d of %q afresh: %w", vcpu, domain.Name, err)
	}
	return nil
}

func (h *xenHost) requeue(ctx context.Context, domain Domain, vcpu int) error {
	pool, err := h.poolOf(ctx, domain)
	switch {
	case err != nil:
		return err
	case vcpu < 0 || vcpu >= len(domain.VCPUs):
		return fmt.Errorf("it has %d VCPUs", len(domain.VCPUs))
	case !h.usesHypercalls() && len(pool.CPUs) > 0 && slices.Max(pool.CPUs) >= h.build.onlineCPUs:
		return errors.New("with gaps in the CPUs' numbers, as under smt=off, xl may not show its whole affinity")
	}
	if err := h.identify(ctx, domain); err != nil {
		return err
	}
	// Read last, so that a pin which the operator has just made is the one that is set again.
	affinities, err := h.access.affinities(ctx, domain.ID, len(domain.VCPUs))
	if err == nil {
		err = h.pin(ctx, domain, vcpu, affinities[vcpu])
	}
	return h.explain(ctx, domain, err)
}
