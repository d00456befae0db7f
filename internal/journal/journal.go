// Package journal keeps, on disk, the settings that domains had before they were first changed.
package journal

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/rtdstune/rtdstune/internal/atomicfile"
	"github.com/rtdstune/rtdstune/xenctl"
)

// The journal is kept twice, so that damage to one copy loses nothing. They are written in this
// order and the first readable one is used.
var copies = []string{"journal.json", "journal.copy.json"}

// ErrLocked means that another process has the journal open.
var ErrLocked = errors.New("another rtdstune is running")

// Entry is the original settings of one domain. They hold only in the pool where they were found.
type Entry struct {
	UUID, Name, Pool string
	Scheduler        xenctl.Scheduler
	Settings         xenctl.Settings
}

// Journal is an open journal. While it is open, no other process can open it.
type Journal struct {
	// Damage describes a copy that could not be read and was made good from the other.
	Damage error

	folder  string
	lock    *os.File
	entries map[string]Entry
}

// Open locks and reads the journal in folder, which it makes if need be.
func Open(folder string) (*Journal, error) {
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return nil, fmt.Errorf("state_dir: %w", err)
	}
	lock, err := os.OpenFile(filepath.Join(folder, "lock"), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("state_dir: %w", err)
	}
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		lock.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			return nil, fmt.Errorf("%w: it holds %s", ErrLocked, lock.Name())
		}
		return nil, fmt.Errorf("lock %s: %w", lock.Name(), err)
	}
	journal := &Journal{folder: folder, lock: lock, entries: map[string]Entry{}}
	entries, damage, err := read(folder)
	if err != nil {
		lock.Close()
		return nil, err
	}
	for _, entry := range entries {
		journal.entries[entry.UUID] = entry
	}
	if journal.Damage = damage; damage != nil || len(entries) > 0 {
		// A crash may have left the second copy behind. Failing to mend it must not stop a restore.
		journal.Damage = errors.Join(damage, journal.save(journal.entries))
	}
	return journal, nil
}

// Peek reads the journal in folder without locking or changing anything.
func Peek(folder string) ([]Entry, error) {
	entries, _, err := read(folder)
	return entries, err
}

func read(folder string) (entries []Entry, damage, err error) {
	for _, name := range copies {
		path := filepath.Join(folder, name)
		data, err := os.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err == nil {
			entries, err = decode(data)
		}
		if err == nil {
			return entries, damage, nil
		}
		if errors.Is(err, errNewerFormat) || errors.Is(err, fs.ErrPermission) {
			return nil, nil, fmt.Errorf("%s: %w", path, err)
		}
		damage = errors.Join(damage, fmt.Errorf("%s is damaged: %w", path, err))
	}
	if damage != nil {
		return nil, nil, fmt.Errorf("%w\nthe journal holds the guests' original settings: put those back by hand from what is "+
			"readable, then move the damaged files away", damage)
	}
	return nil, nil, nil
}

// Entries returns all entries, by name.
func (j *Journal) Entries() []Entry { return sorted(j.entries) }

func sorted(entries map[string]Entry) []Entry {
	return slices.SortedFunc(maps.Values(entries), func(a, b Entry) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.UUID, b.UUID))
	})
}

// Original returns the recorded settings of a domain, fitted to the VCPUs that it has now.
func (j *Journal) Original(domain xenctl.Domain, scheduler xenctl.Scheduler) (xenctl.Settings, bool) {
	entry, found := j.entries[domain.UUID]
	if !found || entry.Pool != domain.Pool || entry.Scheduler != scheduler || len(entry.Settings.VCPUs) == 0 {
		return xenctl.Settings{}, false
	}
	settings := xenctl.Settings{Weight: entry.Settings.Weight, VCPUs: make([]xenctl.VCPUSettings, len(domain.Settings.VCPUs))}
	for i := range settings.VCPUs {
		settings.VCPUs[i] = entry.Settings.VCPUs[min(i, len(entry.Settings.VCPUs)-1)]
	}
	return settings, true
}

// Record stores the present settings of those domains that have no entry yet, and returns once
// they are on disk.
func (j *Journal) Record(snapshot xenctl.Snapshot, domains []xenctl.Domain) error {
	var updated map[string]Entry
	for _, domain := range domains {
		pool, _ := snapshot.Pool(domain.Pool)
		if _, known := j.Original(domain, pool.Scheduler); known {
			continue
		}
		if updated == nil {
			updated = maps.Clone(j.entries)
		}
		updated[domain.UUID] = Entry{domain.UUID, domain.Name, domain.Pool, pool.Scheduler, domain.Settings}
	}
	if updated == nil {
		return nil
	}
	return j.save(updated)
}

// Forget removes the entries of domains that were restored or are gone.
func (j *Journal) Forget(uuids []string) error {
	if len(uuids) == 0 {
		return nil
	}
	updated := maps.Clone(j.entries)
	for _, uuid := range uuids {
		delete(updated, uuid)
	}
	if len(updated) > 0 {
		return j.save(updated)
	}
	// Removing needs no free space, so a restore can finish on a full disk.
	for _, name := range slices.Backward(copies) {
		if err := os.Remove(filepath.Join(j.folder, name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	j.entries = updated
	return nil
}

func (j *Journal) save(entries map[string]Entry) error {
	data, err := encode(sorted(entries))
	if err != nil {
		return err
	}
	for _, name := range copies {
		if err := atomicfile.Write(filepath.Join(j.folder, name), data, 0o600); err != nil {
			return err
		}
	}
	j.entries = entries
	return nil
}

// Close releases the lock.
func (j *Journal) Close() error { return j.lock.Close() }
