package xenctl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
)

// pinner sets one VCPU's hard affinity. No CPUs means all.
type pinner func(ctx context.Context, domain Domain, vcpu int, cpus []int) error

func (h *xlHost) Apply(ctx context.Context, domain Domain, want Settings) error {
	return inDomain(domain, h.apply(ctx, domain, want, h.pin))
}

func (h *xlHost) apply(ctx context.Context, domain Domain, want Settings, pin pinner) error {
	pool, err := h.checkedPool(ctx, domain, want)
	if err != nil {
		return err
	}
	if err := h.identify(ctx, domain); err != nil {
		return err
	}
	if applied, found := h.applied[domain.ID]; found {
		domain.Settings = applied
	}
	if err = h.converge(ctx, pool, domain, want, pin); err == nil {
		h.applied[domain.ID] = want.clone()
		return nil
	}
	h.applied[domain.ID] = Settings{}
	if !errors.Is(err, context.DeadlineExceeded) {
		if gone := h.identify(ctx, domain); errors.Is(gone, ErrDomainGone) {
			return gone
		}
	}
	return err
}

func (h *xlHost) checkedPool(ctx context.Context, domain Domain, want Settings) (Pool, error) {
	if h.pools == nil {
		if err := h.readPools(ctx); err != nil {
			return Pool{}, err
		}
	}
	pool, _ := Snapshot{Pools: h.pools}.Pool(domain.Pool)
	check := Limits.check
	if pool.Scheduler == Credit2 {
		check = checkCredit2
	}
	return pool, cmp.Or(check(pool.Limits, domain, want), pool.checkPlacement(want))
}

// identify makes sure that the id still names the domain. xl is only ever given ids, because it
// takes a name of digits for one.
func (h *xlHost) identify(ctx context.Context, domain Domain) error {
	listed, err := ask(ctx, h.xl, parseDomains, "list", "-v", "-c", strconv.Itoa(domain.ID))
	if err != nil && !errors.Is(err, context.DeadlineExceeded) {
		// Asking for a missing domain fails just as a broken xl does. The whole list tells them apart.
		listed, err = ask(ctx, h.xl, parseDomains, "list", "-v", "-c")
	}
	if err != nil {
		return err
	}
	i := slices.IndexFunc(listed, func(row listedDomain) bool { return row.id == domain.ID })
	if i < 0 || listed[i].uuid != domain.UUID || listed[i].dying() {
		return ErrDomainGone
	}
	if pool, _ := listed[i].pool(h.pools); pool.Name != domain.Pool {
		return fmt.Errorf("it has left the pool %q", domain.Pool)
	}
	return nil
}

// converge starts from the snapshot's settings to save a call, and writes once more if the read-back
// shows that they were out of date.
func (h *xlHost) converge(ctx context.Context, pool Pool, domain Domain, want Settings, pin pinner) (err error) {
	have := domain.Settings
	// Whether extratime is off at this moment is too important to take from a snapshot.
	if len(have.VCPUs) != len(want.VCPUs) || slices.ContainsFunc(want.VCPUs, func(v VCPUSettings) bool { return v.Extratime }) {
		if have, err = h.readSettings(ctx, pool, domain, want); err != nil {
			return err
		}
	}
	for range 2 {
		if err := h.write(ctx, pool, domain, have, want, pin); err != nil {
			return err
		}
		if have, err = h.readSettings(ctx, pool, domain, want); err != nil {
			return err
		}
		if err = confirm(have, want, pool.CPUs); err == nil {
			break
		}
	}
	return err
}

func (h *xlHost) write(ctx context.Context, pool Pool, domain Domain, have, want Settings, pin pinner) (err error) {
	if id := strconv.Itoa(domain.ID); pool.Scheduler == RTDS {
		err = h.writeRTDS(ctx, id, have.VCPUs, want.VCPUs)
	} else {
		err = h.writeCredit2(ctx, id, have, want)
	}
	for i, vcpu := range want.VCPUs {
		if err == nil && !slices.Equal(vcpu.Affinity, have.VCPUs[i].Affinity) {
			err = pin(ctx, domain, i, vcpu.Affinity)
		}
	}
	return err
}

func (h *xlHost) pin(ctx context.Context, domain Domain, vcpu int, cpus []int) error {
	_, err := h.xl(ctx, "vcpu-pin", strconv.Itoa(domain.ID), strconv.Itoa(vcpu), cmp.Or(formatCPUs(cpus), "all"))
	return err
}

// readSettings reads one domain's settings, with its affinities only if they are meant to change.
func (h *xlHost) readSettings(ctx context.Context, pool Pool, domain Domain, want Settings) (got Settings, err error) {
	id := strconv.Itoa(domain.ID)
	if pool.Scheduler == RTDS {
		var table map[int][]VCPUSettings
		table, err = ask(ctx, h.xl, parseRTDS, "sched-rtds", "-d", id, "-v", "all")
		got.VCPUs = table[domain.ID]
	} else {
		var table map[int]credit2Share
		table, err = ask(ctx, h.xl, parseCredit2, "sched-credit2", "-d", id)
		if share, found := table[domain.ID]; found {
			got = share.settings(len(want.VCPUs), pool.Limits.MaxPeriod)
		}
	}
	if err != nil || len(got.VCPUs) != len(want.VCPUs) {
		return got, cmp.Or(err, errCutShort)
	}
	if want.samePins(domain.Settings) {
		for i := range got.VCPUs {
			got.VCPUs[i].Affinity = want.VCPUs[i].Affinity
		}
		return got, nil
	}
	table, err := ask(ctx, h.xl, parseVCPUs, "vcpu-list", id)
	if err != nil || len(table[domain.ID]) != len(got.VCPUs) {
		return got, cmp.Or(err, errCutShort)
	}
	for i, vcpu := range table[domain.ID] {
		got.VCPUs[i].Affinity = vcpu.affinity
	}
	return got, nil
}
