package journal

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/xenctl"
)

var (
	host = xenctl.Snapshot{Pools: []xenctl.Pool{{Name: "Pool-0", Scheduler: xenctl.RTDS}, {Name: "other", Scheduler: xenctl.Credit2}}}
	web  = xenctl.Domain{UUID: "968c9da0", Name: "my web", Pool: "Pool-0", Settings: xenctl.Settings{VCPUs: []xenctl.VCPUSettings{
		{Budget: 4 * time.Millisecond, Period: 10 * time.Millisecond, Extratime: true},
		{Budget: time.Millisecond, Period: 20 * time.Millisecond, Affinity: []int{1, 3}},
	}}}
	batch = xenctl.Domain{UUID: "a06a7446", Name: "batch", Pool: "other", Settings: xenctl.Settings{
		Weight: 256, VCPUs: []xenctl.VCPUSettings{{Period: 10 * time.Millisecond}},
	}}
	both = []Entry{
		{batch.UUID, batch.Name, batch.Pool, xenctl.Credit2, batch.Settings},
		{web.UUID, web.Name, web.Pool, xenctl.RTDS, web.Settings},
	}
)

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
	must(t, journal.Record(host, []xenctl.Domain{web, batch}))
	must(t, journal.Close())
	return folder
}

// The file must open in every later release, and never change.
func TestVersionOneOpensWhole(t *testing.T) {
	if entries, err := Peek("testdata/version1"); err != nil || !reflect.DeepEqual(entries, both) {
		t.Errorf("got %+v, %v", entries, err)
	}
}

func TestFirstSettingsAreKeptUntilThePoolChanges(t *testing.T) {
	journal := open(t, recorded(t))
	tuned := web
	tuned.Settings = xenctl.Settings{VCPUs: make([]xenctl.VCPUSettings, 3)}
	must(t, journal.Record(host, []xenctl.Domain{tuned}))
	if !reflect.DeepEqual(journal.Entries(), both) {
		t.Errorf("got %+v", journal.Entries())
	}
	if original, _ := journal.Original(tuned, xenctl.RTDS); len(original.VCPUs) != 3 || !original.VCPUs[2].Equal(web.Settings.VCPUs[1]) {
		t.Errorf("with a VCPU added: %+v", original)
	}
	tuned.Pool = "other"
	if _, found := journal.Original(tuned, xenctl.Credit2); found {
		t.Error("RTDS settings were offered for a credit2 pool")
	}
}

func TestForgettingAllLeavesNoFile(t *testing.T) {
	folder := recorded(t)
	journal := open(t, folder)
	must(t, journal.Forget([]string{batch.UUID}))
	if entries, _ := Peek(folder); !reflect.DeepEqual(entries, both[1:]) {
		t.Errorf("got %+v", entries)
	}
	must(t, journal.Forget([]string{web.UUID}))
	if left, _ := filepath.Glob(filepath.Join(folder, "*.json")); len(left) > 0 {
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
			if journal.Damage == nil || !reflect.DeepEqual(journal.Entries(), both) || string(after) != string(whole) {
				t.Errorf("%s once: got %+v, damage %v", name, journal.Entries(), journal.Damage)
			}
			journal.Close()
		}
	}
}

func TestNewerFormatIsRefusedAndKept(t *testing.T) {
	folder := recorded(t)
	must(t, os.WriteFile(filepath.Join(folder, copies[0]), []byte(`{"version": 2}`), 0o600))
	if _, err := Open(folder); !errors.Is(err, errNewerFormat) {
		t.Errorf("got %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	seed, _ := encode(both)
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		entries, err := decode(data)
		if err != nil {
			return
		}
		encoded, _ := encode(entries)
		if again, err := decode(encoded); err != nil || len(again) != len(entries) {
			t.Errorf("got %+v, %v", again, err)
		}
	})
}
