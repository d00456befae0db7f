package xenctl_test

import (
	"testing"

	"github.com/rtdstune/rtdstune/internal/testing/hosttest"
	"github.com/rtdstune/rtdstune/xenctl"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// opened takes a constructor's results, and gives the host to a test until it ends.
func opened(host xenctl.Host, err error) func(*testing.T) xenctl.Host {
	return func(t *testing.T) xenctl.Host {
		t.Helper()
		check(t, err)
		t.Cleanup(func() { host.Close() })
		return host
	}
}

func snapshot(t *testing.T, host xenctl.Host) xenctl.Snapshot {
	t.Helper()
	snapshot, err := host.Snapshot(t.Context())
	check(t, err)
	return snapshot
}

func read(t *testing.T, host xenctl.Host, name string) (xenctl.Domain, xenctl.Pool) {
	t.Helper()
	return hosttest.Find(t, snapshot(t, host), name)
}

func expectSettings(t *testing.T, host xenctl.Host, name string, want xenctl.Settings) {
	t.Helper()
	if domain, _ := read(t, host, name); !domain.Settings.Equal(want) {
		t.Errorf("%q has %+v, want %+v", name, domain.Settings, want)
	}
}
