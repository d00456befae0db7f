// Package setup looks at a host and drafts its first settings. It changes nothing there, and connects
// only to the guests that the operator picks.
package setup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/xenctl"
)

// Options are what the operator has said beforehand.
type Options struct {
	// Host's Driver is found out if it is empty.
	Host config.Host
	// Services and Background name guests.
	Services, Background []string
	// Addresses are by the name of a guest, and have a host and perhaps a port.
	Addresses  map[string]string
	Objectives []dsqueue.Objective
	// Watch is for how long the services' traffic is watched.
	Watch time.Duration

	OpenHost func(host config.Host, domains []string) (xenctl.Host, error)
	// Root is the folder that holds proc, sys, run and var.
	Root string
	// Answers is nil if there is nobody to ask. Questions and findings go to Out.
	Answers io.Reader
	Out     io.Writer
}

// ChoiceError means that what the operator asked for does not suit the host.
type ChoiceError string

func (e ChoiceError) Error() string { return string(e) }

func badChoice(format string, args ...any) error { return ChoiceError(fmt.Sprintf(format, args...)) }

// draft is the settings while they are being worked out.
type draft struct {
	Options
	host      xenctl.Host
	questions *questions
	guests    []*guest
}

// Draft returns the text of a settings file for the host.
func Draft(ctx context.Context, options Options) ([]byte, error) {
	d := &draft{Options: options, questions: newQuestions(options.Answers, options.Out)}
	d.Host.Driver = cmp.Or(d.Host.Driver, d.likelyDriver())
	var folders []string
	if d.Host.Driver == config.Cgroup {
		folders = findCgroups(d.Root, slices.Concat(d.Services, d.Background))
	}
	var err error
	if d.host, err = d.OpenHost(d.Host, folders); err != nil {
		return nil, d.unreadable(err)
	}
	defer d.host.Close()
	for _, step := range []func(context.Context) error{d.survey, d.pick, d.findSources, d.watch, d.chooseObjectives} {
		if err := step(ctx); err != nil {
			return nil, err
		}
	}
	return d.render(), nil
}

func (d *draft) unreadable(err error) error {
	return fmt.Errorf("the %s driver cannot read this host: %w\nrun as root, or choose xl, libvirt or cgroup with --driver", d.Host.Driver, err)
}

func (d *draft) likelyDriver() config.Driver {
	capabilities, _ := os.ReadFile(filepath.Join(d.Root, "proc/xen/capabilities"))
	guests, _ := filepath.Glob(filepath.Join(d.Root, libvirtGuests, "*.xml"))
	switch {
	case d.Host.URI != "":
		return config.Libvirt
	case d.Host.XL != "" || strings.Contains(string(capabilities), "control_d"):
		return config.XL
	case len(guests) > 0:
		return config.Libvirt
	}
	return config.Cgroup
}

// say writes a line for the operator. Names and errors in it cannot move the cursor.
func (d *draft) say(format string, args ...any) {
	fmt.Fprintln(d.Out, status.Printable(fmt.Sprintf(format, args...)))
}

func (d *draft) having(r role) []*guest {
	return slices.DeleteFunc(slices.Clone(d.guests), func(g *guest) bool { return g.role != r })
}

// pick gives each guest its role, as the options or the operator say.
func (d *draft) pick(ctx context.Context) error {
	named := slices.Clone(d.Services)
	for name, address := range d.Addresses {
		g, err := d.find(name)
		if err != nil {
			return err
		}
		g.address, named = address, append(named, name)
	}
	if err := errors.Join(d.assign(named, service), d.assign(d.Background, background)); err != nil {
		return err
	}
	if len(named) == 0 {
		if err := d.askForRole(ctx, "Which have a latency objective? Give their numbers, or Enter for all:", service); err != nil {
			return err
		}
		if len(d.having(service)) > 0 && len(d.Background) == 0 && len(d.having(untouched)) > 0 {
			return d.askForRole(ctx, "Which should run only on the CPU that those leave? Give their numbers, or Enter for none:", background)
		}
	}
	if len(d.having(service)) == 0 {
		return d.takeAll()
	}
	return nil
}

func (d *draft) askForRole(ctx context.Context, question string, r role) error {
	return d.questions.ask(ctx, question, func(answer string) error {
		names, err := d.namesIn(answer)
		if err != nil {
			return err
		}
		return d.assign(names, r)
	})
}

// assign gives all the named guests the role, or none of them.
func (d *draft) assign(names []string, r role) error {
	var picked []*guest
	for _, name := range names {
		g, err := d.find(name)
		switch {
		case err != nil:
			return err
		case g.obstacle != "":
			return badChoice("%q cannot be tuned. %s", g.name, status.Printable(g.obstacle))
		case g.role != untouched && g.role != r:
			return badChoice("%q cannot be both a service and in the background", g.name)
		}
		picked = append(picked, g)
	}
	for _, g := range picked {
		g.role, g.picked = r, true
	}
	return nil
}

// takeAll makes a service of every guest. Most cgroups are the system's own, so only busy ones count.
func (d *draft) takeAll() error {
	const busy = 0.01
	for _, g := range d.having(untouched) {
		if g.obstacle == "" && (d.Host.Driver != config.Cgroup || g.use >= busy) {
			g.role = service
		}
	}
	if len(d.having(service)) == 0 {
		return badChoice("none of these is a likely service: name one, as in 'rtdstune init NAME'")
	}
	d.say("No guest was named, so none was connected to. Name them, as in 'rtdstune init NAME', to have their counters found.")
	return nil
}
