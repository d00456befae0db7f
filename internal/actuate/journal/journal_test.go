package journal

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/sched"
)

var (
	host = sched.Snapshot{Pools: []sched.Pool{
		{Name: "Pool-0", Scheduler: sched.RTDS, CPUs: []int{0, 1, 2, 3}}, {Name: "other", Scheduler: sched.Credit2, CPUs: []int{4}},
		{Name: "second", Scheduler: sched.RTDS, CPUs: []int{5}},
	}}
	web = sched.Domain{UUID: "968c9da0", Name: "my web", Pool: "Pool-0", Settings: sched.Settings{VCPUs: []sched.VCPUSettings{
		{Budget: 4 * time.Millisecond, Period: 10 * time.Millisecond, Extratime: true},
		{Budget: time.Millisecond, Period: 20 * time.Millisecond, Affinity: []int{1, 3}},
	}}}
	batch = sched.Domain{UUID: "a06a7446", Name: "batch", Pool: "other", Settings: sched.Settings{
		Weight: 256, VCPUs: []sched.VCPUSettings{{Period: 10 * time.Millisecond}},
	}}
	driver = Driver{Name: "libvirt", XL: "/opt/xl", URI: "xen:///system"}
)

// tuned has a new budget for every VCPU, and the rest as it was.
func tuned(domain sched.Domain, budget time.Duration) sched.Domain {
	domain.Settings.VCPUs = slices.Clone(domain.Settings.VCPUs)
	for i := range domain.Settings.VCPUs {
		domain.Settings.VCPUs[i].Budget = budget
	}
	return domain
}

func tune(t *testing.T, journal *Journal, domain sched.Domain, budget time.Duration) {
	pool, _ := host.Pool(domain.Pool)
	change := Change{domain, pool, tuned(domain, budget).Settings}
	must(t, errors.Join(journal.Record(driver, change), journal.Writing(change), journal.Written(change, change.Settings)))
}

const ours, theirs = 2 * time.Millisecond, 7 * time.Millisecond

// restores reports whether the journal would give both domains their own settings back, if they had this budget.
func restores(journal *Journal, budget time.Duration) bool {
	return !slices.ContainsFunc([]sched.Domain{web, batch}, func(domain sched.Domain) bool {
		original, _ := journal.Original(tuned(domain, budget), host)
		return !original.Equal(domain.Settings)
	})
}

// copied returns a folder that has a stored journal in it.
func copied(t *testing.T, stored string) string {
	folder := t.TempDir()
	must(t, os.CopyFS(folder, os.DirFS(stored)))
	return folder
}

func open(t *testing.T, folder string) *Journal {
	t.Helper()
	journal, err := Open(folder)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { journal.Close() })
	return journal
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// recorded returns a folder with a closed journal of both domains.
func recorded(t *testing.T) string {
	folder := filepath.Join(t.TempDir(), "state")
	journal := open(t, folder)
	tune(t, journal, web, ours)
	tune(t, journal, batch, ours)
	must(t, journal.Close())
	return folder
}

// The files must open in every later release, and never change.
func TestStoredVersionsOpenWhole(t *testing.T) {
	for _, stored := range []string{"testdata/version1", "testdata/version2"} {
		folder := copied(t, stored)
		// The first opening writes it again in today's format.
		for range 2 {
			journal := open(t, folder)
			if !restores(journal, ours) || journal.Damage != nil {
				t.Errorf("%s: got %+v, %v", stored, journal.Entries(), journal.Damage)
			}
			journal.Close()
		}
	}
}

func TestOnlyTheDriverAndTheChangedFieldsAreRecorded(t *testing.T) {
	folder := recorded(t)
	text, err := os.ReadFile(filepath.Join(folder, copies[0]))
	must(t, err)
	if entries, _ := Peek(folder); entries[0].Driver != driver || bytes.Contains(text, []byte("weight")) || bytes.Contains(text, []byte("affinity")) {
		t.Errorf("got %s", text)
	}
}

func TestMovedGuestIsLeftAsItsNewPoolMadeIt(t *testing.T) {
	for _, folder := range []string{recorded(t), copied(t, "testdata/version1")} {
		journal := open(t, folder)
		for _, pool := range []string{"other", "second"} {
			moved := tuned(web, theirs)
			moved.Pool = pool
			if original, _ := journal.Original(moved, host); !original.Equal(moved.Settings) {
				t.Errorf("in %s: got %+v", pool, original)
			}
		}
	}
}

func TestWithoutASoundTrailEveryJournalledFieldCountsAsOurs(t *testing.T) {
	for name, c := range map[string]struct {
		damage func(string) string
		sound  bool
	}{
		"whole":         {func(text string) string { return text }, true},
		"torn line":     {func(text string) string { return text + `0badf00d {"uuid":"96` }, true},
		"emptied":       {func(string) string { return "" }, false},
		"digit changed": {func(text string) string { return strings.ReplaceAll(text, "2000000,", "3000000,") }, false},
		"newer":         {func(text string) string { return strings.Replace(text, "trail 1", "trail 2", 1) }, false},
	} {
		path := filepath.Join(recorded(t), trailName)
		text, err := os.ReadFile(path)
		must(t, err)
		must(t, os.WriteFile(path, []byte(c.damage(string(text))), 0o600))
		if journal := open(t, filepath.Dir(path)); !restores(journal, ours) || restores(journal, theirs) == c.sound {
			t.Errorf("%s: got %+v", name, journal.Entries())
		}
	}
}

func TestTrailIsWrittenAfreshBeforeItGrowsLong(t *testing.T) {
	folder := recorded(t)
	journal := open(t, folder)
	journal.trailRoom = 6
	for range 2 {
		tune(t, journal, tuned(web, ours), theirs)
		tune(t, journal, tuned(web, theirs), ours)
	}
	journal.Close()
	text, _ := os.ReadFile(filepath.Join(folder, trailName))
	if lines := bytes.Count(text, []byte("\n")); lines != 5 || !restores(open(t, folder), ours) {
		t.Errorf("got %d lines: %s", lines, text)
	}
}

func TestForgettingAllLeavesNoFile(t *testing.T) {
	folder := recorded(t)
	journal := open(t, folder)
	must(t, journal.Forget([]string{batch.UUID}))
	if entries, _ := Peek(folder); len(entries) != 1 || entries[0].UUID != web.UUID {
		t.Errorf("got %+v", entries)
	}
	must(t, journal.Forget([]string{web.UUID}))
	if left, _ := filepath.Glob(filepath.Join(folder, "journal*")); len(left) > 0 {
		t.Errorf("left %v", left)
	}
}

func TestSecondOpenIsRefused(t *testing.T) {
	folder := t.TempDir()
	open(t, folder)
	if _, err := Open(folder); !errors.Is(err, ErrLocked) {
		t.Errorf("got %v", err)
	}
}

func TestDamageToOneCopyLosesNothingAndToBothIsRefused(t *testing.T) {
	for name, damage := range map[string]func(string) string{
		"cut short":     func(text string) string { return text[:len(text)/2] },
		"emptied":       func(string) string { return "" },
		"digit changed": func(text string) string { return strings.Replace(text, "4000000", "5000000", 1) },
	} {
		for damaged := 1; damaged <= len(copies); damaged++ {
			folder := recorded(t)
			whole, err := os.ReadFile(filepath.Join(folder, copies[0]))
			must(t, err)
			for _, file := range copies[:damaged] {
				must(t, os.WriteFile(filepath.Join(folder, file), []byte(damage(string(whole))), 0o600))
			}
			journal, err := Open(folder)
			after, _ := os.ReadFile(filepath.Join(folder, copies[0]))
			if damaged == len(copies) {
				if err == nil || !strings.Contains(err.Error(), "journal.json is damaged") || string(after) != damage(string(whole)) {
					t.Errorf("%s twice: got %v, and the file must be left as it is", name, err)
				}
				continue
			}
			must(t, err)
			if journal.Damage == nil || !restores(journal, ours) || string(after) != string(whole) {
				t.Errorf("%s once: got %+v, damage %v", name, journal.Entries(), journal.Damage)
			}
			journal.Close()
		}
	}
}

func TestNewerFormatIsRefusedAndKept(t *testing.T) {
	folder := recorded(t)
	must(t, os.WriteFile(filepath.Join(folder, copies[0]), []byte(`{"version": 3}`), 0o600))
	if _, err := Open(folder); !errors.Is(err, errNewerFormat) {
		t.Errorf("got %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	trail, _ := os.ReadFile(filepath.Join("testdata/version2", trailName))
	for _, stored := range []string{"testdata/version1", "testdata/version2"} {
		seed, _ := os.ReadFile(filepath.Join(stored, copies[0]))
		f.Add(seed, trail)
	}
	f.Fuzz(func(t *testing.T, data, trail []byte) {
		entries, _, err := decode(data)
		if err != nil {
			return
		}
		followTrail(trail, entries)
		restores(&Journal{entries: entries}, ours)
		encoded, _ := encode(sorted(entries))
		if again, _, err := decode(encoded); err != nil || len(again) != len(entries) {
			t.Errorf("got %+v, %v", again, err)
		}
	})
}
