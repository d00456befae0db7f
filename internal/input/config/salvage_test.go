package config

import (
	"os"
	"path/filepath"
	"testing"
)

func salvage(t *testing.T, text string) (Base, error) {
	path := filepath.Join(t.TempDir(), "settings.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return SalvageBase(path)
}

func TestStateDirIsSalvagedFromBrokenSettings(t *testing.T) {
	const broken = "services:\n  - domain: db\n    slo: [p99=20ms\n"
	for _, c := range []struct {
		text, folder string
		driver       Driver
	}{
		{"state_dir: /srv/state\n" + broken, "/srv/state", XL},
		{broken + "host:\n  # Not Xen.\n  driver: cgroup\n\nstate_dir: '/srv/my state' # mine", "/srv/my state", Cgroup},
		{"\ufeffstate_dir:\r\n  /srv/state\r\nhost: {driver: cgroup}\r\nlog:\r\n\tlevel: [\r\n", "/srv/state", Cgroup},
		{"host: {driver: cgr\nstate_dir: /srv/state\n", "/srv/state", XL},
		{"<<<<<<< HEAD\ninterval: 1s\n=======\n  state_dir: /srv/state\n", "/srv/state", XL},
		{"listen: nowhere\nhost: {driver: xen}\nstate_dir: /srv/state\n", "/srv/state", XL},
		{"# caf\xe9\nstate_dir: /srv/state\n", "/srv/state", XL},
		{"# state_dir: /srv/state\n" + broken, "/var/lib/rtdstune", XL},
		// The folder cannot be told from these, and a guess would find an empty journal.
		{"state_dir: '/srv/sta\n" + broken, "", ""},
		{"state_dir:\n" + broken, "", ""},
		{"state_dir /srv/state\n" + broken, "", ""},
		{"state_dir: /a\nstate_dir: /b\n", "", ""},
		{"{state_dir: /srv/state, services: [", "", ""},
		{"", "", ""},
	} {
		if base, err := salvage(t, c.text); base.StateDir != c.folder || base.Host.Driver != c.driver || (err == nil) != (c.folder != "") {
			t.Errorf("%q: got %+v, %v", c.text, base, err)
		}
	}
}

func FuzzSalvageBase(f *testing.F) {
	f.Add("host:\n  driver: cgroup\nstate_dir: /srv/state\nservices: [")
	f.Fuzz(func(t *testing.T, text string) {
		if base, err := salvage(t, text); (err == nil) != filepath.IsAbs(base.StateDir) {
			t.Errorf("got %+v, %v", base, err)
		}
	})
}
