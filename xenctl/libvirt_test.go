package xenctl

import (
	"context"
	"errors"
	"io"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

func TestLibvirtURIs(t *testing.T) {
	for uri, want := range map[string][]string{
		"xen:///system":                   {"/run/libvirt/virtxend-sock", "/run/libvirt/libvirt-sock"},
		"qemu+unix:///system":             {"/run/libvirt/virtqemud-sock", "/run/libvirt/libvirt-sock"},
		"qemu:///system?socket=/a%20sock": {"/a sock"},
	} {
		if session, err := newSession(uri); err != nil || !slices.Equal(session.sockets, want) {
			t.Errorf("%s: got %+v, %v", uri, session, err)
		}
	}
	for _, uri := range []string{"qemu:///session", "xen+ssh://host.invalid/system", "xen://host.invalid/system", "test:///default", "%"} {
		if _, err := newSession(uri); err == nil || !strings.Contains(err.Error(), uri) {
			t.Errorf("%s: got %v", uri, err)
		}
	}
}

func TestLibvirtThatIsSilentOrHangsUpLeavesNothingBehind(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	for _, silent := range []bool{true, false} {
		socket := filepath.Join(t.TempDir(), "sock")
		listener, err := net.Listen("unix", socket)
		if err != nil {
			t.Fatal(err)
		}
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				if silent {
					_, _ = io.Copy(io.Discard, conn)
				}
				conn.Close()
			}
		}()
		session, _ := newSession("qemu:///system?socket=" + socket)
		if silent {
			session.limit = 5 * ms
		}
		for range 20 {
			if _, err := (&kvmHost{session}).Snapshot(t.Context()); err == nil || errors.Is(err, context.DeadlineExceeded) != silent {
				t.Errorf("silent=%v: got %v", silent, err)
			}
		}
		listener.Close()
	}
}
