package xenctl

import (
	"context"
	"errors"
	"time"

	"github.com/digitalocean/go-libvirt"
)

// libvirtXenHost pins through libvirt, so that its record of a guest stays true, and takes exact CPU
// times from it where hypercalls do not give them. Scheduler settings go straight to Xen: libvirt takes
// every pool to be under the boot scheduler, and setting a weight in an RTDS pool silently resets the
// budget. Xen also shows the guests that libvirt did not start, which use the same CPUs.
type libvirtXenHost struct {
	*session
	xen *xenHost
}

func (h *libvirtXenHost) Close() error { return errors.Join(h.session.Close(), h.xen.Close()) }

func (h *libvirtXenHost) Snapshot(ctx context.Context) (Snapshot, error) {
	active, err := h.activeDomains(ctx)
	if err != nil {
		return Snapshot{}, err
	}
	snapshot, err := h.xen.Snapshot(ctx)
	if err != nil || h.xen.usesHypercalls() {
		return snapshot, err
	}
	for i, domain := range snapshot.Domains {
		if handle, known := findDomain(active, domain); known {
			// A refusal means that it has just gone, and xl's figures will do.
			if err := h.refineCPUTimes(ctx, handle, &snapshot.Domains[i]); err != nil && !refused(err) {
				return Snapshot{}, err
			}
		}
	}
	return snapshot, nil
}

func (h *libvirtXenHost) refineCPUTimes(ctx context.Context, handle libvirt.Domain, domain *Domain) error {
	var vcpus []libvirt.VcpuInfo
	err := h.call(ctx, func(client *libvirt.Libvirt) (err error) {
		vcpus, _, err = client.DomainGetVcpus(handle, int32(len(domain.VCPUs)), 1)
		return err
	})
	if err != nil || len(vcpus) != len(domain.VCPUs) {
		return err
	}
	for i, vcpu := range vcpus {
		domain.VCPUs[i].CPUTime = time.Duration(vcpu.CPUTime)
	}
	domain.CPUTimeStep = time.Nanosecond
	return nil
}

// CPUTimes implements sched.Sampler. Without hypercalls it takes a request for each guest, and knows
// only those that libvirt started.
func (h *libvirtXenHost) CPUTimes(ctx context.Context) (map[string]time.Duration, error) {
	if times, err := h.xen.CPUTimes(ctx); !errors.Is(err, errors.ErrUnsupported) {
		return times, err
	}
	active, err := h.activeDomains(ctx)
	if err != nil {
		return nil, err
	}
	times := make(map[string]time.Duration, len(active))
	for _, handle := range active {
		key := h.xen.keys.byID[int(handle.ID)]
		if xenUUID(key) != formatUUID(handle.UUID) {
			continue
		}
		var nanoseconds uint64
		err := h.call(ctx, func(client *libvirt.Libvirt) (err error) {
			_, _, _, _, nanoseconds, err = client.DomainGetInfo(handle)
			return err
		})
		if err == nil {
			times[key] = time.Duration(nanoseconds)
		} else if !refused(err) {
			return nil, err
		}
	}
	return times, nil
}

func (h *libvirtXenHost) Apply(ctx context.Context, domain Domain, want Settings) error {
	return inDomain(domain, h.xen.apply(ctx, domain, want, h.pin))
}

func (h *libvirtXenHost) pin(ctx context.Context, domain Domain, vcpu int, cpus []int) error {
	active, err := h.activeDomains(ctx)
	if err != nil {
		return err
	}
	// libvirt does not pin a VCPU that is offline.
	handle, known := findDomain(active, domain)
	if !known || !domain.VCPUs[vcpu].Online {
		return h.xen.pin(ctx, domain, vcpu, cpus)
	}
	return h.pinVCPU(ctx, handle, vcpu, cpuBitmap(cpus, h.xen.build.cpuIDs))
}

// Requeue implements sched.Requeuer. The affinity does not change, so libvirt need not hear of it.
func (h *libvirtXenHost) Requeue(ctx context.Context, domain Domain, vcpu int) error {
	return h.xen.Requeue(ctx, domain, vcpu)
}
