package xenctl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/digitalocean/go-libvirt"
)

const (
	kvmPool = "kvm"
	// unlimitedQuota is how libvirt shows no quota under cgroup v2. Under v1 it shows -1.
	unlimitedQuota = 1<<44 - 1
	// procTick is the resolution of the thread times in /proc, where libvirt reads them.
	procTick = 10 * time.Millisecond
)

// kvmHost limits the VCPU threads of QEMU guests through libvirt.
type kvmHost struct {
	*session
}

func (h *kvmHost) pool(ctx context.Context) (Pool, error) {
	_, notV2 := os.Stat("/sys/fs/cgroup/cgroup.controllers")
	limits := cfsLimits(notV2 == nil)
	limits.Pins = true
	cpus, err := h.onlineCPUs(ctx)
	return Pool{Name: kvmPool, Scheduler: CFS, CPUs: cpus, Limits: limits, Notice: cfsNotice}, err
}

// onlineCPUs may have gaps in their numbers.
func (h *kvmHost) onlineCPUs(ctx context.Context) (cpus []int, err error) {
	err = h.call(ctx, func(client *libvirt.Libvirt) error {
		bitmap, _, present, err := client.NodeGetCPUMap(1, 0, 0)
		cpus = cpusIn(bitmap, firstCPUs(int(min(max(0, present), maxCPUs))))
		return err
	})
	if err == nil && len(cpus) == 0 {
		err = errors.New("libvirt shows no CPU online")
	}
	return cpus, err
}

// CPUTimes implements sched.Sampler, in one request. The times are those of each guest's cgroup, which
// are exact, but count QEMU's own threads too.
func (h *kvmHost) CPUTimes(ctx context.Context) (map[string]time.Duration, error) {
	var records []libvirt.DomainStatsRecord
	err := h.call(ctx, func(client *libvirt.Libvirt) (err error) {
		records, err = client.ConnectGetAllDomainStats(nil, uint32(libvirt.DomainStatsCPUTotal), uint32(libvirt.ConnectGetAllDomainsStatsActive))
		return err
	})
	if err != nil {
		return nil, err
	}
	times := make(map[string]time.Duration, len(records))
	for _, record := range records {
		for _, param := range record.Params {
			if nanoseconds, is := param.Value.I.(uint64); is && param.Field == "cpu.time" {
				times[formatUUID(record.Dom.UUID)] = time.Duration(nanoseconds)
			}
		}
	}
	return times, nil
}

func (h *kvmHost) Snapshot(ctx context.Context) (Snapshot, error) {
	pool, err := h.pool(ctx)
	if err != nil {
		return Snapshot{}, err
	}
	active, err := h.activeDomains(ctx)
	if err != nil {
		return Snapshot{}, err
	}
	snapshot := Snapshot{Pools: []Pool{pool}}
	for _, handle := range active {
		domain, err := h.read(ctx, handle, pool.CPUs)
		switch {
		case err == nil:
			snapshot.Domains = append(snapshot.Domains, domain)
		case !refused(err) || h.settled(ctx, handle):
			return Snapshot{}, fmt.Errorf("reading %q: %w", handle.Name, err)
		}
	}
	return snapshot, nil
}

// settled is false for a guest that is starting, stopping or gone, of which libvirt may refuse to tell.
func (h *kvmHost) settled(ctx context.Context, handle libvirt.Domain) bool {
	var state, reason int32
	err := h.call(ctx, func(client *libvirt.Libvirt) (err error) {
		state, reason, err = client.DomainGetState(handle, 0)
		return err
	})
	if err != nil {
		return !refused(err)
	}
	return state == int32(libvirt.DomainRunning) || state == int32(libvirt.DomainPaused) && reason == int32(libvirt.DomainPausedUser)
}

func (h *kvmHost) read(ctx context.Context, handle libvirt.Domain, cpus []int) (Domain, error) {
	var (
		state   uint8
		vcpus   []libvirt.VcpuInfo
		bitmaps []byte
		params  []libvirt.TypedParam
	)
	bitmapSize := slices.Max(cpus)/8 + 1
	err := h.call(ctx, func(client *libvirt.Libvirt) (err error) {
		var count uint16
		if state, _, _, count, _, err = client.DomainGetInfo(handle); err != nil {
			return err
		}
		if vcpus, bitmaps, err = client.DomainGetVcpus(handle, int32(count), int32(bitmapSize)); err != nil {
			return err
		}
		// The first three are cpu_shares, vcpu_period and vcpu_quota.
		params, err = client.DomainGetSchedulerParametersFlags(handle, 3, live)
		return err
	})
	if err != nil {
		return Domain{}, err
	}
	share, weight := decodeShare(params)
	domain := Domain{
		ID: int(handle.ID), UUID: formatUUID(handle.UUID), Name: handle.Name, Pool: kvmPool,
		Running: state == uint8(libvirt.DomainRunning), CPUTimeStep: procTick, Settings: Settings{Weight: weight},
	}
	for i, vcpu := range vcpus {
		// Unplugged VCPUs are not listed, and may leave gaps.
		for len(domain.VCPUs) <= int(vcpu.Number) {
			domain.VCPUs = append(domain.VCPUs, VCPU{})
			domain.Settings.VCPUs = append(domain.Settings.VCPUs, share)
		}
		domain.VCPUs[vcpu.Number] = VCPU{Online: true, CPUTime: time.Duration(vcpu.CPUTime)}
		domain.Settings.VCPUs[vcpu.Number].Affinity = decodeAffinity(bitmaps[min(i*bitmapSize, len(bitmaps)):], cpus)
	}
	return domain, nil
}

func decodeShare(params []libvirt.TypedParam) (share VCPUSettings, weight int) {
	for _, param := range params {
		var value int64
		switch typed := param.Value.I.(type) {
		case int64:
			value = typed
		case uint64:
			value = int64(typed)
		}
		switch {
		case param.Field == libvirt.DomainSchedulerCPUShares:
			weight = int(value)
		case param.Field == libvirt.DomainSchedulerVCPUPeriod:
			share.Period = time.Duration(value) * time.Microsecond
		case param.Field == libvirt.DomainSchedulerVCPUQuota && value > 0 && value < unlimitedQuota:
			share.Budget = time.Duration(value) * time.Microsecond
		}
	}
	return share, weight
}

// cpusIn returns those of the CPUs that the bitmap has.
func cpusIn(bitmap []byte, cpus []int) []int {
	return slices.DeleteFunc(slices.Clone(cpus), func(cpu int) bool {
		return cpu/8 >= len(bitmap) || bitmap[cpu/8]&(1<<(cpu%8)) == 0
	})
}

func decodeAffinity(bitmap []byte, cpus []int) []int {
	affinity := cpusIn(bitmap, cpus)
	if len(affinity) == len(cpus) {
		return nil
	}
	return affinity
}

func (h *kvmHost) Apply(ctx context.Context, domain Domain, want Settings) error {
	pool, err := h.pool(ctx)
	if err = cmp.Or(err, checkLimits(pool.Limits, domain, want), checkPlacement(pool, want)); err != nil {
		return inDomain(domain, err)
	}
	active, err := h.activeDomains(ctx)
	if err != nil {
		return inDomain(domain, err)
	}
	handle, found := findDomain(active, domain)
	if !found {
		return inDomain(domain, ErrDomainGone)
	}
	if err = h.converge(ctx, handle, pool.CPUs, want); refused(err) && !h.settled(ctx, handle) {
		err = ErrDomainGone
	}
	return inDomain(domain, err)
}

func (h *kvmHost) converge(ctx context.Context, handle libvirt.Domain, cpus []int, want Settings) error {
	before, err := h.read(ctx, handle, cpus)
	if err != nil {
		return err
	}
	if len(before.VCPUs) != len(want.VCPUs) {
		return fmt.Errorf("it now has %d VCPUs, not %d", len(before.VCPUs), len(want.VCPUs))
	}
	if params := encodeChanges(before.Settings, want); len(params) > 0 {
		err = h.call(ctx, func(client *libvirt.Libvirt) error {
			return client.DomainSetSchedulerParametersFlags(handle, params, live)
		})
	}
	for i, vcpu := range want.VCPUs {
		if err == nil && !slices.Equal(vcpu.Affinity, before.Settings.VCPUs[i].Affinity) {
			allowed := vcpu.Affinity
			if len(allowed) == 0 {
				allowed = cpus
			}
			err = h.pinVCPU(ctx, handle, i, cpuBitmap(allowed, 0))
		}
	}
	if err != nil {
		return err
	}
	after, err := h.read(ctx, handle, cpus)
	if err != nil {
		return err
	}
	return confirm(after.Settings, want, cpus)
}

// encodeChanges lists what differs. libvirt applies it in order, so a longer period goes before its
// quota and a shorter one after, to pass through the lower share.
func encodeChanges(have, want Settings) (params []libvirt.TypedParam) {
	add := func(field string, value *libvirt.TypedParamValue) {
		params = append(params, libvirt.TypedParam{Field: field, Value: *value})
	}
	from, to := have.VCPUs[0], want.VCPUs[0]
	if to.Budget != from.Budget {
		add(libvirt.DomainSchedulerVCPUQuota, libvirt.NewTypedParamValueLlong(cmp.Or(to.Budget.Microseconds(), -1)))
	}
	if to.Period != from.Period {
		add(libvirt.DomainSchedulerVCPUPeriod, libvirt.NewTypedParamValueUllong(uint64(to.Period.Microseconds())))
	}
	if to.Period > from.Period {
		slices.Reverse(params)
	}
	if want.Weight != have.Weight {
		add(libvirt.DomainSchedulerCPUShares, libvirt.NewTypedParamValueUllong(uint64(want.Weight)))
	}
	return params
}
