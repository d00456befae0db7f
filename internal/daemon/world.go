package daemon

import (
	"time"

	"github.com/rtdstune/rtdstune/internal/config"
	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/xenctl"
)

// World is all that differs between a real host and a simulated one.
type World struct {
	// OpenHost is told the domains, for drivers that cannot discover them.
	OpenHost   func(host config.Host, domains []string) (xenctl.Host, error)
	OpenSource func(service string, source config.Source) (measure.Source, error)
	Now        func() time.Time
}

// RealWorld is the machine that the program runs on.
func RealWorld() World {
	return World{
		OpenHost:   openDriver,
		OpenSource: func(_ string, source config.Source) (measure.Source, error) { return source.Open() },
		Now:        time.Now,
	}
}

func openDriver(host config.Host, domains []string) (xenctl.Host, error) {
	switch host.Driver {
	case config.Libvirt:
		return xenctl.OpenLibvirt(host.URI, host.XL)
	case config.Cgroup:
		return xenctl.OpenCgroups(domains)
	default:
		return xenctl.OpenXL(host.XL)
	}
}
