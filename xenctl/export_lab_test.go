//go:build xen

package xenctl

import (
	"context"
	"strings"

	"github.com/rtdstune/rtdstune/xenctl/internal/hypercall"
)

// OpenAsRelease returns a host that takes the running Xen for another release.
func OpenAsRelease(major, minor int) (Host, error) {
	host, err := Xen{}.open()
	if err == nil {
		host.direct, host.whyXL = openDirect(hypercall.OpenAs(hypercall.Release{Major: major, Minor: minor}))
	}
	return host, err
}

// OpenWithAlteredXL returns a host that may use hypercalls, and whose xl prints one text for another.
func OpenWithAlteredXL(from, to string) (Host, error) {
	host, err := Xen{Hypercalls: true}.open()
	if err == nil {
		run := host.xl.run
		host.xl.run = func(ctx context.Context, args ...string) (string, error) {
			output, err := run(ctx, args...)
			return strings.ReplaceAll(output, from, to), err
		}
	}
	return host, err
}
