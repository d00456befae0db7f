package setup

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode/utf8"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/xenctl"
)

// role is what the settings make of a guest.
type role int

const (
	untouched role = iota
	service
	background
)

// guest is a domain, and what has been found out about it.
type guest struct {
	xenctl.Domain
	pool xenctl.Pool
	// name is short and its own, and setting is what the settings must call its domain.
	name, setting string
	obstacle      string
	// use is in CPUs.
	use float64

	role role
	// picked is true if the operator chose it, and so allows connections to it.
	picked  bool
	address string
	// source is nil if none was found, and traffic zero if too little was seen.
	source     *endpoint
	traffic    traffic
	objectives []dsqueue.Objective
	// notes become comments beside it.
	notes []string
}

// measurement is the host after a span of time, and the CPU time that each domain had in it, by UUID.
type measurement struct {
	xenctl.Snapshot
	span  time.Duration
	spent map[string]time.Duration
}

// measure reads the host twice, and calls alongside after each reading.
func (d *draft) measure(ctx context.Context, span time.Duration, alongside func()) (measurement, error) {
	first, err := d.host.Snapshot(ctx)
	if err != nil {
		return measurement{}, d.unreadable(err)
	}
	start := time.Now()
	alongside()
	select {
	case <-time.After(span):
	case <-ctx.Done():
		return measurement{}, ctx.Err()
	}
	m := measurement{spent: map[string]time.Duration{}}
	if m.Snapshot, err = d.host.Snapshot(ctx); err != nil {
		return m, d.unreadable(err)
	}
	m.span = time.Since(start)
	alongside()
	for _, then := range first.Domains {
		if i := slices.IndexFunc(m.Domains, func(now xenctl.Domain) bool { return now.UUID == then.UUID && now.ID == then.ID }); i >= 0 {
			m.spent[then.UUID] = max(0, sched.CPUTime(m.Domains[i])-sched.CPUTime(then))
		}
	}
	return m, nil
}

// survey lists the guests with their use of CPU.
func (d *draft) survey(ctx context.Context) error {
	const glance = 2 * time.Second
	m, err := d.measure(ctx, min(glance, d.Watch), func() {})
	if err != nil {
		return err
	}
	for _, domain := range m.Domains {
		if domain.Control {
			continue
		}
		g := &guest{Domain: domain, name: domain.Name, setting: domain.Name, obstacle: domain.Obstacle, use: float64(m.spent[domain.UUID]) / float64(m.span)}
		if g.pool, _ = m.Pool(domain.Pool); g.obstacle == "" && g.pool.Limits == (xenctl.Limits{}) {
			g.obstacle = g.pool.Notice
		}
		if d.Host.Driver == config.Cgroup {
			g.name = cgroupName(domain.Name)
		}
		d.guests = append(d.guests, g)
	}
	if len(d.guests) == 0 {
		return fmt.Errorf("the %s driver finds no guest on this host: start one, or choose another with --driver", d.Host.Driver)
	}
	d.tellApart()
	return d.list()
}

// tellApart goes by the UUID of a guest whose name is another's too, or cannot be written down.
func (d *draft) tellApart() {
	bearers := map[string]int{}
	for _, g := range d.guests {
		bearers[g.name]++
	}
	for _, g := range d.guests {
		if bearers[g.name] > 1 || g.name == "" || !utf8.ValidString(g.name) {
			g.notes = append(g.notes, fmt.Sprintf("It is named %q, which does not single it out.", g.name))
			g.name, g.setting = g.UUID, g.UUID
		}
	}
}

func (d *draft) list() error {
	table := tabwriter.NewWriter(d.Out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\tGUEST\tVCPUS\tCPUS USED\tSCHEDULER")
	for i, g := range d.guests {
		scheduler := string(g.pool.Scheduler)
		if g.obstacle != "" {
			scheduler = "cannot be tuned yet; name it to see why"
		}
		fmt.Fprintf(table, "%d\t%s\t%d\t%.2f\t%s\n", i+1, status.Printable(g.name), len(g.VCPUs), g.use, scheduler)
	}
	return table.Flush()
}

// find takes a guest's name or UUID, or a cgroup's path or unit.
func (d *draft) find(name string) (*guest, error) {
	matches := slices.DeleteFunc(slices.Clone(d.guests), func(g *guest) bool {
		isGroup := d.Host.Driver == config.Cgroup && (name == filepath.Base(g.Name) || name == cgroupName(g.Name) || filepath.Clean(name) == g.Name)
		return !isGroup && name != g.Name && !strings.EqualFold(name, g.UUID)
	})
	switch len(matches) {
	case 0:
		return nil, badChoice("there is no guest %q in the list above", name)
	case 1:
		return matches[0], nil
	}
	return nil, badChoice("%q stands for %d guests: name one as the list above does", name, len(matches))
}

// namesIn reads an answer that has numbers from the list, or names.
func (d *draft) namesIn(answer string) (names []string, err error) {
	if _, err := strconv.Atoi(answer); err != nil {
		if g, err := d.find(answer); err == nil {
			return []string{g.UUID}, nil
		}
	}
	for _, word := range strings.Fields(strings.ReplaceAll(answer, ",", " ")) {
		if number, err := strconv.Atoi(word); err == nil {
			if number < 1 || number > len(d.guests) {
				return nil, errors.New("the list has no number " + word)
			}
			word = d.guests[number-1].UUID
		}
		names = append(names, word)
	}
	return names, nil
}
