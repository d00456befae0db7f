package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/rtdstune/rtdstune/internal/config"
	"github.com/rtdstune/rtdstune/internal/journal"
	"github.com/rtdstune/rtdstune/internal/status"
	"github.com/rtdstune/rtdstune/internal/tuner"
	"github.com/rtdstune/rtdstune/xenctl"
)

// forgetAfter is for how many intervals the journal remembers a domain that has gone.
const forgetAfter = 720

// Restored says what became of one journalled domain.
type Restored struct {
	Domain string `json:"domain"`
	// Settings describes what was put back. It is empty if the domain has gone or changed pools,
	// which has reset its settings anyway, or if there was an Error.
	Settings string `json:"settings,omitempty"`
	Error    string `json:"error,omitempty"`
}

// Restore puts back the settings in the journal of a daemon that is no longer running.
func Restore(ctx context.Context, base config.Base, world World) ([]Restored, error) {
	book, err := journal.Open(base.StateDir)
	if err != nil {
		return nil, err
	}
	defer book.Close()
	if len(book.Entries()) == 0 {
		return nil, nil
	}
	host, err := world.OpenHost(base.Host, journalledNames(book))
	if err != nil {
		return nil, err
	}
	defer host.Close()
	return restoreAll(ctx, host, book)
}

func journalledNames(book *journal.Journal) (names []string) {
	for _, entry := range book.Entries() {
		names = append(names, entry.Name)
	}
	return slices.Compact(names)
}

func original(book *journal.Journal, snapshot xenctl.Snapshot, domain xenctl.Domain) (xenctl.Settings, bool) {
	pool, _ := snapshot.Pool(domain.Pool)
	return book.Original(domain, pool.Scheduler)
}

func restoreAll(ctx context.Context, host xenctl.Host, book *journal.Journal) ([]Restored, error) {
	entries := book.Entries()
	if len(entries) == 0 {
		return nil, nil
	}
	snapshot, err := host.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	return restore(ctx, host, book, snapshot, entries)
}

// restore puts the entries' settings back and drops from the journal those that are done with.
func restore(ctx context.Context, host xenctl.Host, book *journal.Journal, snapshot xenctl.Snapshot, entries []journal.Entry) ([]Restored, error) {
	domains := byUUID(snapshot)
	// Those that give bandwidth back go first.
	growth := func(e journal.Entry) float64 {
		return tuner.Bandwidth(e.Settings) - tuner.Bandwidth(domains[e.UUID].Settings)
	}
	slices.SortStableFunc(entries, func(a, b journal.Entry) int { return cmp.Compare(growth(a), growth(b)) })

	var outcomes []Restored
	var done []string
	var failures error
	for _, entry := range entries {
		outcome := Restored{Domain: entry.Name}
		if settings, found := original(book, snapshot, domains[entry.UUID]); found && len(settings.VCPUs) > 0 {
			switch err := host.Apply(ctx, domains[entry.UUID], settings); {
			case err == nil:
				outcome.Settings = status.Describe(settings)
			case !errors.Is(err, xenctl.ErrDomainGone):
				outcome.Error = err.Error()
				failures = errors.Join(failures, fmt.Errorf("restore %q: %w", entry.Name, err))
			}
		}
		if outcomes = append(outcomes, outcome); outcome.Error == "" {
			done = append(done, entry.UUID)
		}
	}
	return outcomes, errors.Join(failures, book.Forget(done))
}

func byUUID(snapshot xenctl.Snapshot) map[string]xenctl.Domain {
	domains := make(map[string]xenctl.Domain, len(snapshot.Domains))
	for _, domain := range snapshot.Domains {
		domains[domain.UUID] = domain
	}
	return domains
}

// release restores the domains that the settings no longer name, and forgets those long gone.
func (d *Daemon) release(ctx context.Context, snapshot xenctl.Snapshot, managed map[string]bool) {
	if d.journal == nil {
		return
	}
	var due []journal.Entry
	absences := map[string]int{}
	for _, entry := range d.journal.Entries() {
		if managed[entry.UUID] {
			continue
		}
		present := slices.ContainsFunc(snapshot.Domains, func(domain xenctl.Domain) bool { return domain.UUID == entry.UUID })
		if absences[entry.UUID] = d.absences[entry.UUID] + 1; present || absences[entry.UUID] > forgetAfter {
			due = append(due, entry)
		}
	}
	if d.absences = absences; len(due) == 0 {
		return
	}
	outcomes, err := restore(ctx, d.host, d.journal, snapshot, due)
	logRestores(d.Log, outcomes)
	if err != nil {
		d.notices.failedWrite("no longer in the settings", err)
	}
}

func logRestores(log *slog.Logger, outcomes []Restored) {
	for _, outcome := range outcomes {
		if outcome.Settings != "" {
			log.Info("restored", "domain", outcome.Domain, "to", outcome.Settings)
		}
	}
}
