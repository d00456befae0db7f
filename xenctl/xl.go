package xenctl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
)

// xlAccess reaches Xen through the xl program.
type xlAccess struct {
	run runner
	// listed is kept for as long as the pools' CPU lists read the same.
	listed   []Pool
	cpuLists string
}

// ask runs xl and parses what it prints.
func ask[T any](ctx context.Context, xl runner, parse func(string) (T, error), args ...string) (T, error) {
	output, err := xl(ctx, args...)
	if err != nil {
		var none T
		return none, err
	}
	return parse(output)
}

func (x *xlAccess) pools(ctx context.Context) ([]Pool, error) {
	cpuLists, err := x.run(ctx, "cpupool-list", "-c")
	if err != nil {
		return nil, err
	}
	if x.cpuLists == "" || cpuLists != x.cpuLists {
		pools, err := ask(ctx, x.run, func(schedulers string) ([]Pool, error) { return parsePools(schedulers, cpuLists) }, "cpupool-list")
		if err != nil {
			return nil, err
		}
		x.listed, x.cpuLists = pools, cpuLists
	}
	return slices.Clone(x.listed), nil
}

func (x *xlAccess) domains(ctx context.Context, pools []Pool) ([]Domain, error) {
	domains, err := x.joinTables(ctx, pools)
	if err != nil {
		// A pool may have been made again under another scheduler.
		x.cpuLists = ""
	}
	return domains, err
}

// xlTables holds the rows of xl's tables by domain id.
type xlTables struct {
	vcpus  map[int][]listedVCPU
	rtds   map[int][]VCPUSettings
	shares map[int]creditShare
}

func (x *xlAccess) joinTables(ctx context.Context, pools []Pool) (domains []Domain, err error) {
	listed, err := ask(ctx, x.run, parseDomains, "list", "-v", "-c")
	if err != nil {
		return nil, err
	}
	tables, err := x.readTables(ctx, pools)
	if err != nil {
		return nil, err
	}
	for _, row := range listed {
		domain, complete := tables.join(row, pools)
		delete(tables.vcpus, row.id)
		switch {
		case row.dying():
		case complete:
			domains = append(domains, domain)
		case row.onlineVCPUs > 0:
			return nil, fmt.Errorf("xl lists the domain %q, but not its pool or all its VCPUs and settings", row.name)
		}
	}
	if len(tables.vcpus) > 0 {
		return nil, errors.New("xl lists the VCPUs of a domain that it does not list")
	}
	return domains, nil
}

func (x *xlAccess) readTables(ctx context.Context, pools []Pool) (tables xlTables, err error) {
	if usesScheduler(pools, RTDS) {
		// Without -v, xl prints the defaults whatever was set.
		if tables.rtds, err = ask(ctx, x.run, parseRTDS, "sched-rtds", "-v", "all"); err != nil {
			return tables, err
		}
	}
	tables.shares = map[int]creditShare{}
	for _, scheduler := range []Scheduler{Credit, Credit2} {
		if usesScheduler(pools, scheduler) {
			shares, err := ask(ctx, x.run, parseShares, "sched-"+string(scheduler))
			if err != nil {
				return tables, err
			}
			maps.Copy(tables.shares, shares)
		}
	}
	// Last, so that the CPU times are as near as can be to the caller's reading of its clock.
	tables.vcpus, err = ask(ctx, x.run, parseVCPUs, "vcpu-list")
	return tables, err
}

// join puts a domain together, and reports whether every table had its part.
func (t xlTables) join(row listedDomain, pools []Pool) (Domain, bool) {
	pool, found := row.pool(pools)
	vcpus := t.vcpus[row.id]
	if !found || len(vcpus) < max(1, row.onlineVCPUs) {
		return Domain{}, false
	}
	domain := Domain{ID: row.id, UUID: row.uuid, Name: row.name, Pool: pool.Name, Control: row.id == 0, Running: row.running()}
	switch pool.Scheduler {
	case RTDS:
		domain.Settings.VCPUs = t.rtds[row.id]
	case Credit, Credit2:
		if share, found := t.shares[row.id]; found {
			domain.Settings = share.settings(len(vcpus), pool.Limits.MaxPeriod)
		}
	default:
		domain.Settings.VCPUs = make([]VCPUSettings, len(vcpus))
	}
	if len(domain.Settings.VCPUs) != len(vcpus) {
		return Domain{}, false
	}
	for i, vcpu := range vcpus {
		vcpu.Waiting = vcpu.Waiting && domain.Running // a paused one is neither blocked nor running either
		domain.VCPUs = append(domain.VCPUs, vcpu.VCPU)
		domain.Settings.VCPUs[i].Affinity = vcpu.affinity
		domain.CPUTimeStep = max(domain.CPUTimeStep, cpuTimeStep(vcpu.CPUTime))
	}
	return domain, true
}

func (x *xlAccess) locate(ctx context.Context, id int, pools []Pool) (uuid, pool string, err error) {
	listed, err := ask(ctx, x.run, parseDomains, "list", "-v", "-c", strconv.Itoa(id))
	if err != nil && !errors.Is(err, context.DeadlineExceeded) {
		// Asking for a missing domain fails just as a broken xl does. The whole list tells them apart.
		listed, err = ask(ctx, x.run, parseDomains, "list", "-v", "-c")
	}
	i := slices.IndexFunc(listed, func(row listedDomain) bool { return row.id == id })
	if err != nil || i < 0 || listed[i].dying() {
		return "", "", cmp.Or(err, ErrDomainGone)
	}
	found, _ := listed[i].pool(pools)
	return listed[i].uuid, found.Name, nil
}
