package xenctl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/xenctl/internal/hypercall"
	"github.com/rtdstune/rtdstune/xenctl/internal/xenstore"
)

// directAccess reaches Xen by hypercall, and reads from xenstore the names that Xen does not know.
// It starts no process. A hypercall cannot be cancelled, so the context is looked at between them.
type directAccess struct {
	conn  *hypercall.Conn
	store xenstore.Client
	// poolNames are by id, from the latest reading of the pools.
	poolNames map[int]string
	// listed is reused, since CPU times are read ten times a second.
	listed []hypercall.Domain
}

func openDirect(conn *hypercall.Conn, err error) (*directAccess, error) {
	if err != nil {
		return nil, fmt.Errorf("hypercalls cannot be made: %w", err)
	}
	return &directAccess{conn: conn, store: xenstore.Client{Paths: xenstore.Paths, Limit: callLimit}}, nil
}

func (d *directAccess) close() error {
	d.store.Close()
	return d.conn.Close()
}

// name reads a name as xl's tables show it.
func (d *directAccess) name(path, otherwise string) (string, error) {
	name, err := d.store.Read(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return otherwise, nil
	case errors.Is(err, os.ErrDeadlineExceeded):
		return "", fmt.Errorf("%w: %w", err, context.DeadlineExceeded)
	}
	return strings.TrimRight(name, " "), err
}

func (d *directAccess) pools(ctx context.Context) ([]Pool, error) {
	listed, err := d.conn.Pools()
	if err = cmp.Or(ctx.Err(), err); err != nil {
		return nil, err
	}
	pools, names := make([]Pool, len(listed)), map[int]string{}
	for i, pool := range listed {
		if names[pool.ID], err = d.name(fmt.Sprintf("/local/pool/%d/name", pool.ID), fmt.Sprint("Pool-", pool.ID)); err != nil {
			return nil, err
		}
		pools[i] = Pool{Name: names[pool.ID], Scheduler: Scheduler(pool.Scheduler.String()), CPUs: pool.CPUs}
	}
	d.poolNames = names
	return pools, nil
}

func (d *directAccess) list(ctx context.Context) (err error) {
	d.listed, err = d.conn.AppendDomains(d.listed[:0])
	return cmp.Or(ctx.Err(), err)
}

func (d *directAccess) domains(ctx context.Context, pools []Pool) ([]Domain, error) {
	if err := d.list(ctx); err != nil {
		return nil, err
	}
	domains := make([]Domain, 0, len(d.listed))
	for _, listed := range d.listed {
		if listed.Dying || listed.VCPUs == 0 {
			continue
		}
		domain, err := d.domain(ctx, listed, pools)
		if err == nil {
			domains = append(domains, domain)
		} else if _, _, gone := d.locate(ctx, listed.ID, pools); !errors.Is(gone, ErrDomainGone) && !halfBuilt(listed, err) {
			return nil, fmt.Errorf("domain %d: %w", listed.ID, err)
		}
	}
	return domains, nil
}

// halfBuilt recognises a domain whose VCPUs are still being made.
func halfBuilt(listed hypercall.Domain, err error) bool {
	return !listed.Running && errors.Is(err, hypercall.ErrNoDomain)
}

func (d *directAccess) domain(ctx context.Context, listed hypercall.Domain, pools []Pool) (domain Domain, err error) {
	pool, found := Snapshot{Pools: pools}.Pool(d.poolNames[listed.Pool])
	if !found {
		return Domain{}, errors.New("its pool is not listed")
	}
	domain = Domain{
		ID: listed.ID, UUID: formatUUID(listed.UUID), Pool: pool.Name, Control: listed.ID == 0, Running: listed.Running,
		VCPUs: make([]VCPU, listed.VCPUs), CPUTimeStep: time.Nanosecond,
	}
	if domain.Name, err = d.name(fmt.Sprintf("/local/domain/%d/name", listed.ID), "(null)"); err != nil {
		return Domain{}, err
	}
	if domain.Settings, err = readSettings(ctx, d, pool, domain, true); err != nil {
		return Domain{}, err
	}
	for i := range domain.VCPUs {
		vcpu, err := d.conn.VCPU(listed.ID, i)
		if err != nil {
			return Domain{}, err
		}
		waiting := listed.Running && vcpu.Online && !vcpu.Blocked && !vcpu.Running
		domain.VCPUs[i] = VCPU{Online: vcpu.Online, Waiting: waiting, CPUTime: vcpu.CPUTime}
	}
	return domain, nil
}

func (d *directAccess) locate(ctx context.Context, id int, _ []Pool) (uuid, pool string, err error) {
	listed, err := d.conn.Domain(id)
	if errors.Is(err, hypercall.ErrNoDomain) || listed.Dying {
		err = ErrDomainGone
	}
	return formatUUID(listed.UUID), d.poolNames[listed.Pool], cmp.Or(ctx.Err(), err)
}

// cpuTimes takes one hypercall for every 290 domains. Keys are by id.
func (d *directAccess) cpuTimes(ctx context.Context, keys map[int]string) (map[string]time.Duration, error) {
	if err := d.list(ctx); err != nil {
		return nil, err
	}
	times := make(map[string]time.Duration, len(keys))
	for _, listed := range d.listed {
		if key, known := keys[listed.ID]; known && !listed.Dying {
			times[key] = listed.CPUTime
		}
	}
	return times, nil
}

func (d *directAccess) budgets(ctx context.Context, id, vcpus int) ([]VCPUSettings, error) {
	servers, err := d.conn.Servers(id, vcpus)
	settings := make([]VCPUSettings, len(servers))
	for i, server := range servers {
		settings[i] = VCPUSettings{Budget: server.Budget, Period: server.Period, Extratime: server.Extratime}
	}
	return settings, cmp.Or(ctx.Err(), err)
}

func (d *directAccess) setBudgets(_ context.Context, id int, want []VCPUSettings, changed []int) error {
	servers := make([]hypercall.Server, len(changed))
	for i, vcpu := range changed {
		servers[i] = hypercall.Server{VCPU: vcpu, Budget: want[vcpu].Budget, Period: want[vcpu].Period, Extratime: want[vcpu].Extratime}
	}
	return d.conn.SetServers(id, servers)
}

var creditSchedulers = map[Scheduler]hypercall.Scheduler{Credit: hypercall.Credit, Credit2: hypercall.Credit2}

func (d *directAccess) share(ctx context.Context, id int, scheduler Scheduler) (creditShare, error) {
	share, err := d.conn.Share(id, creditSchedulers[scheduler])
	return creditShare{weight: share.Weight, percent: share.Cap}, cmp.Or(ctx.Err(), err)
}

func (d *directAccess) setShare(_ context.Context, id int, scheduler Scheduler, share creditShare) error {
	return d.conn.SetShare(id, creditSchedulers[scheduler], hypercall.Share{Weight: share.weight, Cap: share.percent})
}

func (d *directAccess) affinities(_ context.Context, id, vcpus int) (affinities [][]int, err error) {
	affinities = slices.Grow(affinities, vcpus)
	for vcpu := range vcpus {
		cpus, err := d.conn.Affinity(id, vcpu)
		if err != nil {
			return nil, err
		}
		affinities = append(affinities, cpus)
	}
	return affinities, nil
}

func (d *directAccess) pin(_ context.Context, id, vcpu int, cpus []int) error {
	return d.conn.SetAffinity(id, vcpu, cpus)
}
