package journal

import (
	"bytes"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"maps"

	"github.com/rtdstune/rtdstune/internal/sched"
)

// The trail says what we last wrote to each field, which is how a restore after a crash tells our
// values from an operator's. It gains a line before and after every write, and is not flushed: it
// need only outlive the process, since guests do not outlive the machine. A trail that cannot be
// kept up is removed, and without one every journalled field counts as ours.
const (
	trailName   = "journal.trail"
	trailHeader = "rtdstune trail 1\n"
	// trailLines is how many lines it may gain before it is written afresh.
	trailLines = 10_000
)

type trailLine struct {
	UUID string `json:"uuid"`
	// Unknown marks an entry that was taken up without a trail.
	Unknown bool          `json:"unknown,omitempty"`
	Writes  []storedWrite `json:"writes,omitempty"`
}

type storedWrite struct {
	field
	write
}

func appendLine(text []byte, e Entry) []byte {
	line := trailLine{UUID: e.UUID, Unknown: e.trail == nil}
	for _, f := range sortedFields(e.trail) {
		line.Writes = append(line.Writes, storedWrite{f, e.trail[f]})
	}
	data, _ := json.Marshal(line) // These types cannot fail.
	return fmt.Appendf(text, "%08x %s\n", crc32.ChecksumIEEE(data), data)
}

// followTrail gives each entry its last line. A damaged trail is not used at all.
func followTrail(text []byte, entries map[string]Entry) {
	text, whole := bytes.CutPrefix(text, []byte(trailHeader))
	if !whole {
		return
	}
	last := map[string]trailLine{}
	// A line without its end was cut off by a crash, before the write that it announced.
	for text := range bytes.Lines(text[:bytes.LastIndexByte(text, '\n')+1]) {
		sum, data, _ := bytes.Cut(text[:len(text)-1], []byte(" "))
		var line trailLine
		if string(sum) != fmt.Sprintf("%08x", crc32.ChecksumIEEE(data)) || json.Unmarshal(data, &line) != nil {
			return
		}
		last[line.UUID] = line
	}
	for uuid, e := range entries {
		if !last[uuid].Unknown {
			e.trail = map[field]write{}
			for _, w := range last[uuid].Writes {
				e.trail[w.field] = w.write
			}
			entries[uuid] = e
		}
	}
}

// Writing notes that a recorded change is about to be made. After an error it must not be.
func (j *Journal) Writing(change Change) error { return j.mark(change, change.Domain.Settings) }

// Written notes how a change ended: the host has the settings in now. If those are not the wanted
// ones, the write may yet take effect.
func (j *Journal) Written(change Change, now sched.Settings) error { return j.mark(change, now) }

func (j *Journal) mark(change Change, now sched.Settings) error {
	e, recorded := j.entries[change.Domain.UUID]
	if !recorded || e.Scheduler != change.Pool.Scheduler {
		return errNotRecorded
	}
	before, present := fieldsOf(change.Domain.Settings, e.Scheduler), fieldsOf(now, e.Scheduler)
	trail := map[field]write{}
	if maps.Copy(trail, e.trail); e.trail == nil {
		for f, original := range e.originals {
			trail[f] = write{before[f], before[f], original}
		}
	}
	for f, wanted := range fieldsOf(change.Settings, e.Scheduler) {
		if !wanted.equal(before[f]) {
			trail[f] = write{present[f], wanted, e.originals[f]}
		}
	}
	e.trail = trail
	j.entries[e.UUID] = e
	if j.trailRoom--; j.trailRoom == 0 {
		return j.rewriteTrail()
	}
	if j.trailRoom > 0 && j.store.Append(trailName, appendLine(nil, e)) == nil {
		return nil
	}
	return j.dropTrail()
}

func (j *Journal) rewriteTrail() error {
	text := []byte(trailHeader)
	for _, e := range j.Entries() {
		text = appendLine(text, e)
	}
	if j.store.Replace(trailName, text) != nil {
		return j.dropTrail()
	}
	j.trailRoom = trailLines
	return nil
}

func (j *Journal) dropTrail() error {
	j.trailRoom = 0
	return j.store.Remove(trailName)
}
