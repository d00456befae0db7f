package daemon

import (
	"cmp"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/rtdstune/rtdstune/internal/actuate"
	"github.com/rtdstune/rtdstune/internal/actuate/journal"
	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/xenctl"
)

// World is all that differs between a real host and a simulated one.
type World struct {
	// OpenHost is told the domains, for drivers that cannot discover them.
	OpenHost   func(host config.Host, domains []string) (xenctl.Host, error)
	OpenSource func(service string, source config.Source) (measure.Source, error)
	// Now is called from several goroutines.
	Now func() time.Time
	// Sleep is nil where time is simulated.
	Sleep func(time.Duration)
}

// RealWorld is the machine that the program runs on.
func RealWorld() World {
	return World{
		OpenHost:   openDriver,
		OpenSource: func(_ string, source config.Source) (measure.Source, error) { return source.Open() },
		Now:        time.Now,
		Sleep:      time.Sleep,
	}
}

func openDriver(host config.Host, domains []string) (xenctl.Host, error) {
	xen := xenctl.Xen{XL: host.XL, Hypercalls: !host.NoHypercalls}
	switch host.Driver {
	case config.Libvirt:
		return xen.OpenLibvirt(host.URI)
	case config.Cgroup:
		return xenctl.OpenCgroups(domains)
	default:
		return xen.Open()
	}
}

// newActuator takes the journal's lock, unless it is for a dry run.
func newActuator(base config.Base, options Options) (_ *actuate.Actuator, err error) {
	var book *journal.Journal
	if !options.DryRun {
		if book, err = journal.Open(base.StateDir); err != nil {
			return nil, err
		}
		if book.Damage != nil {
			options.Log.Warn("the journal's two copies were not both in order", "cause", book.Damage)
		}
	}
	driver := journal.Driver{Name: string(base.Host.Driver), XL: base.Host.XL, URI: base.Host.URI, NoHypercalls: base.Host.NoHypercalls}
	// A restore may run from another folder, or with another PATH.
	if found, err := exec.LookPath(cmp.Or(driver.XL, "xl")); err == nil && (driver.XL != "" || base.Host.Driver == config.XL) {
		driver.XL, _ = filepath.Abs(found)
	}
	return actuate.New(actuate.Options{
		Driver: driver, Journal: book, Now: options.World.Now, Started: options.World.Now(), Log: options.Log, Progress: options.Progress,
		OpenHost: func(driver journal.Driver, domains []string) (xenctl.Host, error) {
			host := config.Host{Driver: config.Driver(driver.Name), XL: driver.XL, URI: driver.URI, NoHypercalls: driver.NoHypercalls}
			// An xl that the settings did not name must not look named, which would rule out hypercalls.
			if base.Host.XL == "" && isOnPath(host.XL) {
				host.XL = ""
			}
			return options.World.OpenHost(host, domains)
		},
	}), nil
}

// isOnPath reports whether the program is the xl that PATH leads to.
func isOnPath(xl string) bool {
	found, err := exec.LookPath("xl")
	return err == nil && filepath.Clean(found) == xl
}
