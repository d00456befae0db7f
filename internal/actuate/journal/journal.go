// Package journal keeps, on disk, what the fields that we changed held before, and what we left in
// them. It is enough to restore from, with no settings file.
package journal

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/sched"
)

// The journal is kept twice, so that damage to one copy loses nothing. They are written in this
// order and the first readable one is used.
var copies = []string{"journal.json", "journal.copy.json"}

var errNotRecorded = errors.New("the domain has no journal entry")

// Journal is an open journal.
type Journal struct {
	// Damage describes a copy that could not be read and was made good from the other.
	Damage error

	store   Store
	entries map[string]Entry
	// trailRoom is how many lines the trail may still gain. It is not above zero while there is no trail.
	trailRoom int
}

// Change is a write that is intended: the Domain, as it is, is to get the Settings.
type Change struct {
	Domain   sched.Domain
	Pool     sched.Pool
	Settings sched.Settings
}

// Open reads the journal in a folder, which it makes if need be. Until Close, no other process can open it.
func Open(path string) (*Journal, error) {
	store, err := lockFolder(path)
	if err != nil {
		return nil, err
	}
	return Load(store)
}

// Load reads the journal in a store, which it then owns.
func Load(store Store) (*Journal, error) {
	j := &Journal{store: store}
	if err := j.read(); err != nil {
		store.Close()
		return nil, err
	}
	if j.Damage != nil || len(j.entries) > 0 {
		// A crash may have left the second copy behind. Failing to mend it must not stop a restore.
		j.Damage = errors.Join(j.Damage, j.save(j.entries))
	}
	return j, nil
}

// Peek reads the journal in a folder without locking or changing anything.
func Peek(path string) ([]Entry, error) {
	j := &Journal{store: folder{path: path}}
	err := j.read()
	return j.Entries(), err
}

func (j *Journal) read() error {
	for _, name := range copies {
		data, err := j.store.Read(name)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		version := 0
		if err == nil {
			j.entries, version, err = decode(data)
		}
		if err == nil {
			if trail, err := j.store.Read(trailName); err == nil && version > 1 {
				followTrail(trail, j.entries)
			}
			return nil
		}
		if errors.Is(err, errNewerFormat) || errors.Is(err, fs.ErrPermission) {
			return fmt.Errorf("%s: %w", j.store.Path(name), err)
		}
		j.Damage = errors.Join(j.Damage, fmt.Errorf("%s is damaged: %w", j.store.Path(name), err))
	}
	if j.Damage != nil {
		return fmt.Errorf("%w\nthe journal holds the guests' original settings: put those back by hand from what is "+
			"readable, then move the damaged files away", j.Damage)
	}
	j.entries = map[string]Entry{}
	return nil
}

// Entries returns all entries, by name.
func (j *Journal) Entries() []Entry { return sorted(j.entries) }

func sorted(entries map[string]Entry) []Entry {
	return slices.SortedFunc(maps.Values(entries), func(a, b Entry) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.UUID, b.UUID))
	})
}

// Original returns a journalled domain's present settings with only our own changes undone.
func (j *Journal) Original(domain sched.Domain, host sched.Snapshot) (sched.Settings, bool) {
	e, found := j.entries[domain.UUID]
	if !found {
		return sched.Settings{}, false
	}
	pool, _ := host.Pool(domain.Pool)
	// A move resets a domain's settings. Without a trail, only its old pool's being there tells that from a new name.
	if _, stillThere := host.Pool(e.Pool); e.trail == nil && stillThere && e.Pool != domain.Pool {
		e.trail = map[field]write{}
		j.entries[e.UUID] = e
	}
	if e.Scheduler != pool.Scheduler {
		return domain.Settings, true
	}
	return settingsOf(e.undone(fieldsOf(domain.Settings, e.Scheduler), pool), len(domain.Settings.VCPUs), e.Scheduler), true
}

// Record makes sure that the original of every field that the changes touch is on disk. It
// flushes once for all of them, and not at all if nothing is new.
func (j *Journal) Record(driver Driver, changes ...Change) error {
	var amended []Entry
	for _, change := range changes {
		if e, differs := j.entries[change.Domain.UUID].covering(change); differs || e.Driver != driver {
			e.Driver = driver
			amended = append(amended, e)
		}
	}
	return j.amend(amended)
}

// Covers reports whether the original of every field that the change touches is on disk.
func (j *Journal) Covers(change Change) bool {
	_, amended := j.entries[change.Domain.UUID].covering(change)
	return !amended
}

// SetAway notes since when each of these domains has been away, or with a zero time that it is back.
func (j *Journal) SetAway(since map[string]time.Time) error {
	var amended []Entry
	for uuid, moment := range since {
		if e, found := j.entries[uuid]; found {
			e.AwaySince = moment
			amended = append(amended, e)
		}
	}
	return j.amend(amended)
}

func (j *Journal) amend(amended []Entry) error {
	if len(amended) == 0 {
		return nil
	}
	entries := maps.Clone(j.entries)
	for _, e := range amended {
		entries[e.UUID] = e
	}
	return j.save(entries)
}

// Forget removes the entries of domains that were restored or are gone.
func (j *Journal) Forget(uuids []string) error {
	if len(uuids) == 0 {
		return nil
	}
	entries := maps.Clone(j.entries)
	for _, uuid := range uuids {
		delete(entries, uuid)
	}
	if len(entries) > 0 {
		return j.save(entries)
	}
	// Removing needs no free space, so a restore can finish on a full disk.
	for _, name := range slices.Backward(copies) {
		if err := j.store.Remove(name); err != nil {
			return err
		}
	}
	j.entries = entries
	return j.dropTrail()
}

func (j *Journal) save(entries map[string]Entry) error {
	data, err := encode(sorted(entries))
	if err == nil && j.trailRoom <= 0 {
		// The trail comes first, so that a new entry is known not to have been written to yet.
		err = j.rewriteTrail()
	}
	for _, name := range copies {
		if err == nil {
			err = j.store.Replace(name, data)
		}
	}
	if err == nil {
		j.entries = entries
	}
	return err
}

// Close releases the store.
func (j *Journal) Close() error { return j.store.Close() }
