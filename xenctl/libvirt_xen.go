package xenctl

import (
	"context"
	"time"

	"github.com/digitalocean/go-libvirt"
)

// libvirtXenHost takes exact CPU times from libvirt, and pins through it so that its record of a guest
// stays true. Scheduler settings go through xl: libvirt takes every pool to be under the boot
// scheduler, and setting a weight in an RTDS pool silently resets the budget. xl also shows the guests
// that libvirt did not start, which use the same CPUs.
type libvirtXenHost struct {
	*session
	xl *xlHost
}

func (h *libvirtXenHost) Snapshot(ctx context.Context) (Snapshot, error) {
	active, err := h.activeDomains(ctx)
	if err != nil {
		return Snapshot{}, err
	}
	snapshot, err := h.xl.Snapshot(ctx)
	if err != nil {
		return Snapshot{}, err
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

func (h *libvirtXenHost) Apply(ctx context.Context, domain Domain, want Settings) error {
	return inDomain(domain, h.xl.apply(ctx, domain, want, h.pin))
}

func (h *libvirtXenHost) pin(ctx context.Context, domain Domain, vcpu int, cpus []int) error {
	active, err := h.activeDomains(ctx)
	if err != nil {
		return err
	}
	// libvirt does not pin a VCPU that is offline.
	if handle, known := findDomain(active, domain); known && domain.VCPUs[vcpu].Online {
		return h.pinVCPU(ctx, handle, vcpu, cpus)
	}
	return h.xl.pin(ctx, domain, vcpu, cpus)
}
