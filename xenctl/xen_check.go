package xenctl

import (
	"cmp"
	"context"
	"debug/elf"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/rtdstune/rtdstune/xenctl/internal/hypercall"
)

// inControlDomain reports whether this is Domain-0. It asks sysfs first, since a sandbox can hide /proc/xen.
func inControlDomain() bool {
	features, _ := os.ReadFile("/sys/hypervisor/properties/features")
	capabilities, _ := os.ReadFile("/proc/xen/capabilities")
	return hasDom0Feature(string(features)) || strings.Contains(string(capabilities), "control_d")
}

// hasDom0Feature reads Xen's feature bits, which Linux prints as one hexadecimal number.
func hasDom0Feature(features string) bool {
	const dom0 = 1 << 11
	features = strings.TrimSpace(features)
	bits, err := strconv.ParseUint(features[max(0, len(features)-8):], 16, 32)
	return err == nil && bits&dom0 != 0
}

// openDirect returns the way by hypercall, not yet checked against xl, or the reason to have none.
func (x Xen) openDirect(xl string) (*directAccess, error) {
	switch {
	case !x.Hypercalls:
		return nil, errors.New("host.hypercalls is false")
	case x.XL != "":
		return nil, errors.New("host.xl names a program, which hypercalls would bypass")
	case !isXensOwnXL(xl):
		return nil, fmt.Errorf("%s is not Xen's own xl, and hypercalls would bypass it", xl)
	}
	return openDirect(hypercall.Open())
}

// isXensOwnXL tells the real program, or Debian's script that picks its version, from a stand-in or a wrapper.
func isXensOwnXL(path string) bool {
	if target, err := filepath.EvalSymlinks(path); err == nil && filepath.Dir(target) == "/usr/lib/xen-common/bin" {
		return true
	}
	program, err := elf.Open(path)
	if err != nil {
		return false
	}
	defer program.Close()
	libraries, _ := program.ImportedLibraries()
	return slices.ContainsFunc(libraries, func(library string) bool { return strings.HasPrefix(library, "libxenlight") })
}

// tryHypercalls takes them into use if they show what xl shows, and otherwise gives them up. Its error
// is xl's, and leaves the matter open.
func (h *xenHost) tryHypercalls(ctx context.Context) error {
	for attempt := 1; ; attempt++ {
		before, beforeErr := h.read(ctx, h.direct)
		byXL, err := h.readSteadily(ctx)
		if err != nil {
			return err
		}
		after, afterErr := h.read(ctx, h.direct)
		if err = cmp.Or(beforeErr, afterErr); err != nil {
			err = fmt.Errorf("a hypercall failed: %w", err)
		} else if err = compareWithXL(before, byXL, after, h.direct.conn.OnlineCPUs()); err != nil {
			err = fmt.Errorf("hypercalls and xl disagree on %w", err)
		}
		switch {
		case err == nil:
			h.access = h.direct
			return nil
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case attempt == snapshotAttempts:
			return h.keepToXL(err)
		}
	}
}

// compareWithXL judges a snapshot by xl against two by hypercall that enclose it. It passes over the
// domains that changed between those two. The error names the first difference.
func compareWithXL(before, byXL, after Snapshot, onlineCPUs int) error {
	if !samePools(byXL.Pools, after.Pools) {
		return errors.New("the pools")
	}
	early, shown, late := domainsByID(before), domainsByID(byXL), domainsByID(after)
	compared := 0
	for _, last := range after.Domains {
		first, found := early[last.ID]
		if !found || difference(first, last, maxCPUs) != "" {
			continue
		}
		domain, found := shown[last.ID]
		if !found {
			return fmt.Errorf("whether domain %d exists", last.ID)
		}
		if field := cmp.Or(difference(domain, last, onlineCPUs), timeDifference(first, domain, last)); field != "" {
			return fmt.Errorf("the %s of domain %d", field, last.ID)
		}
		compared++
	}
	for _, domain := range byXL.Domains {
		if early[domain.ID].UUID == "" && late[domain.ID].UUID == "" {
			return fmt.Errorf("whether domain %d exists", domain.ID)
		}
	}
	if compared == 0 {
		return errors.New("every domain")
	}
	return nil
}

func domainsByID(snapshot Snapshot) map[int]Domain {
	domains := make(map[int]Domain, len(snapshot.Domains))
	for _, domain := range snapshot.Domains {
		domains[domain.ID] = domain
	}
	return domains
}

// difference names the first lasting thing in which two readings of a domain differ. Some versions of
// xl print only as many bits of an affinity as there are CPUs online, so only shownCPUs are compared.
func difference(a, b Domain, shownCPUs int) string {
	shown := func(affinity []int) []int {
		affinity = slices.DeleteFunc(slices.Clone(affinity), func(cpu int) bool { return cpu >= shownCPUs })
		if len(affinity) == shownCPUs {
			return nil
		}
		return affinity
	}
	switch {
	case a.UUID != b.UUID:
		return "UUID"
	case a.Name != b.Name:
		return "name"
	case a.Pool != b.Pool:
		return "pool"
	case a.Running != b.Running:
		return "state"
	case !slices.EqualFunc(a.VCPUs, b.VCPUs, func(a, b VCPU) bool { return a.Online == b.Online }):
		return "VCPUs"
	case a.Settings.Weight != b.Settings.Weight || !slices.EqualFunc(a.Settings.VCPUs, b.Settings.VCPUs, sameShare):
		return "scheduler settings"
	case !slices.EqualFunc(a.Settings.VCPUs, b.Settings.VCPUs, func(a, b VCPUSettings) bool {
		return slices.Equal(shown(a.Affinity), shown(b.Affinity))
	}):
		return "affinity"
	}
	return ""
}

func timeDifference(first, byXL, last Domain) string {
	for i, vcpu := range byXL.VCPUs {
		if vcpu.CPUTime < first.VCPUs[i].CPUTime-byXL.CPUTimeStep || vcpu.CPUTime > last.VCPUs[i].CPUTime+byXL.CPUTimeStep {
			return "CPU time"
		}
	}
	return ""
}
