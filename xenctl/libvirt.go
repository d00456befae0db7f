package xenctl

import (
	"context"
	"encoding/hex"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/digitalocean/go-libvirt"
)

// live aims a request at the running guest, and leaves its stored definition alone.
const live = uint32(libvirt.DomainAffectLive)

// Watcher is a [Host] that hears of guests starting, stopping and migrating between snapshots.
type Watcher interface {
	// Changes receives a value after one or more such events. It is never closed.
	Changes() <-chan struct{}
}

// OpenLibvirt returns the host that the local libvirtd manages, which is also a [Watcher]. The URI is
// xen:///system or qemu:///system, with ?socket=PATH if need be. Empty means the first in Domain-0 and
// the second elsewhere. On Xen it also needs xl, given as for [OpenXL], because libvirt knows nothing
// of RTDS. It connects on first use, and again after any loss.
func OpenLibvirt(uri, xlProgram string) (Host, error) { return Xen{XL: xlProgram}.OpenLibvirt(uri) }

// OpenLibvirt is like the function of that name. If the host is Xen, x says how to reach its scheduler.
func (x Xen) OpenLibvirt(uri string) (Host, error) {
	if uri == "" {
		uri = "qemu:///system"
		if inControlDomain() {
			uri = "xen:///system"
		}
	}
	session, err := newSession(uri)
	if err != nil {
		return nil, err
	}
	if session.uri == libvirt.QEMUSystem {
		return &kvmHost{session: session}, nil
	}
	xen, err := x.open()
	if err != nil {
		return nil, err
	}
	return &libvirtXenHost{session: session, xen: xen}, nil
}

func newSession(uri string) (*session, error) {
	parsed, err := url.Parse(uri)
	if err != nil {
		parsed = &url.URL{}
	}
	driver := strings.TrimSuffix(parsed.Scheme, "+unix")
	if driver != "xen" && driver != "qemu" || parsed.Host != "" || parsed.Path != "/system" {
		return nil, fmt.Errorf("the libvirt URI %q is neither xen:///system nor qemu:///system; only this host's system guests can be tuned", uri)
	}
	sockets := []string{"/run/libvirt/virt" + driver + "d-sock", "/run/libvirt/libvirt-sock"}
	if socket := parsed.Query().Get("socket"); socket != "" {
		sockets = []string{socket}
	}
	return &session{
		uri: libvirt.ConnectURI(driver + ":///system"), sockets: sockets,
		limit: callLimit, changes: make(chan struct{}, 1),
	}, nil
}

func (s *session) activeDomains(ctx context.Context) (domains []libvirt.Domain, err error) {
	err = s.call(ctx, func(client *libvirt.Libvirt) (err error) {
		domains, _, err = client.ConnectListAllDomains(1, libvirt.ConnectListDomainsActive)
		return err
	})
	return domains, err
}

// findDomain picks libvirt's handle on a domain. libvirt goes by the UUID alone, which outlives a reboot.
func findDomain(active []libvirt.Domain, domain Domain) (libvirt.Domain, bool) {
	i := slices.IndexFunc(active, func(d libvirt.Domain) bool {
		return int(d.ID) == domain.ID && formatUUID(d.UUID) == xenUUID(domain.UUID)
	})
	if i < 0 {
		return libvirt.Domain{}, false
	}
	return active[i], true
}

func formatUUID(uuid [16]byte) string {
	digits := hex.EncodeToString(uuid[:])
	return strings.Join([]string{digits[:8], digits[8:12], digits[12:16], digits[16:20], digits[20:]}, "-")
}

// cpuBitmap encodes an affinity on a host whose CPUs are numbered below cpuIDs. No CPUs means all of
// those numbers, which are more than the CPUs online if some are parked, as under smt=off.
func cpuBitmap(cpus []int, cpuIDs int) []byte {
	if len(cpus) == 0 {
		cpus = firstCPUs(cpuIDs)
	}
	bitmap := make([]byte, max(slices.Max(cpus), cpuIDs-1)/8+1)
	for _, cpu := range cpus {
		bitmap[cpu/8] |= 1 << (cpu % 8)
	}
	return bitmap
}

func (s *session) pinVCPU(ctx context.Context, domain libvirt.Domain, vcpu int, bitmap []byte) error {
	return s.call(ctx, func(client *libvirt.Libvirt) error {
		return client.DomainPinVcpuFlags(domain, uint32(vcpu), bitmap, live)
	})
}
