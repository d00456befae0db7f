//go:build xen

package xenlab

import (
	"bytes"
	"fmt"
	"html"
	"net/url"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/digitalocean/go-libvirt"
)

// Libvirtd is Debian's libvirtd in dom0, with its Xen driver, or on the Linux machine its QEMU driver.
type Libvirtd struct {
	// URI is what to connect to.
	URI string

	drivers string
	cmd     *exec.Cmd
	client  *libvirt.Libvirt
}

// StartLibvirtd starts libvirtd until the test ends.
func StartLibvirtd(t testing.TB) *Libvirtd {
	t.Helper()
	Require(t)
	daemon := &Libvirtd{URI: "xen:///system", drivers: t.TempDir()}
	driver := "libvirt_driver_libxl.so"
	if os.Getenv("LAB_MACHINE") == "Linux" {
		daemon.URI, driver = "qemu:///system", "libvirt_driver_qemu.so"
		if _, err := user.Lookup("libvirt-qemu"); err != nil {
			Run(t, "sh", "-c", "echo libvirt-qemu:x:900:900::/:/bin/false >>/etc/passwd; echo libvirt-qemu:x:900: >>/etc/group")
		}
	}
	Run(t, "ln", "-s", "/usr/lib/x86_64-linux-gnu/libvirt/connection-driver/"+driver, daemon.drivers)
	writeFile(t, "/etc/libvirt/libvirtd.conf", []byte("auth_unix_rw='none'\nauth_unix_ro='none'\nlog_outputs='4:file:/var/log/libvirtd.log'\n"))
	writeFile(t, "/etc/libvirt/libxl.conf", []byte("autoballoon=0\n"))
	writeFile(t, "/etc/libvirt/qemu.conf", []byte("user='root'\ngroup='root'\nsecurity_driver='none'\nstdio_handler='file'\n"+
		"namespaces=[]\nseccomp_sandbox=0\ncgroup_controllers=['cpu','cpuacct','cpuset']\n"))
	t.Cleanup(daemon.Kill)
	daemon.Start(t)
	return daemon
}

// Start starts a killed libvirtd again and waits until it answers.
func (l *Libvirtd) Start(t testing.TB) {
	t.Helper()
	l.cmd = exec.Command("libvirtd")
	l.cmd.Env = append(os.Environ(), "LIBVIRT_DRIVER_DIR="+l.drivers)
	l.cmd.Stderr = os.Stderr
	if err := l.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	uri, _ := url.Parse(l.URI)
	Await(t, "libvirtd to answer", func() bool {
		var err error
		l.client, err = libvirt.ConnectToURI(uri)
		return err == nil
	})
}

// Kill ends libvirtd as a crash would. Its guests run on.
func (l *Libvirtd) Kill() {
	_ = l.cmd.Process.Kill()
	_ = l.cmd.Wait()
}

// Freeze makes libvirtd silent, with its connections open, until thaw is called.
func (l *Libvirtd) Freeze() (thaw func()) {
	_ = l.cmd.Process.Signal(syscall.SIGSTOP)
	return func() { _ = l.cmd.Process.Signal(syscall.SIGCONT) }
}

// LibvirtGuest is a guest that libvirtd started. It is destroyed when the test ends.
type LibvirtGuest struct {
	daemon *Libvirtd
	xml    string
	domain *libvirt.Domain
}

// StartGuest starts an Idle or Hog guest through libvirtd. Only the Spec's name, VCPUs and workload count.
func (l *Libvirtd) StartGuest(t testing.TB, spec Spec) *LibvirtGuest {
	t.Helper()
	guest := newGuest(spec)
	kind, boot := "xen", fmt.Sprintf("<os><type>xen</type><kernel>%s</kernel></os>", guest.spec.Run.kernel)
	if l.URI == "qemu:///system" {
		kind = "qemu"
		boot = fmt.Sprintf("<os><type arch='x86_64' machine='pc'>hvm</type><loader type='rom'>%s</loader></os>"+
			"<devices><controller type='usb' model='none'/><memballoon model='none'/></devices>", firmware(t, spec.Run == Hog()))
	}
	started := &LibvirtGuest{daemon: l, xml: fmt.Sprintf(
		"<domain type='%s'><name>%s</name><uuid>%s</uuid><memory unit='MiB'>16</memory><vcpu>%d</vcpu>%s</domain>",
		kind, html.EscapeString(spec.Name), guest.UUID, guest.spec.VCPUs, boot)}
	t.Cleanup(func() { started.Destroy(t) })
	started.Create(t)
	return started
}

// firmware writes a ROM whose reset vector either spins or halts.
func firmware(t testing.TB, busy bool) string {
	const halt, size, resetVector = 0xf4, 0x10000, 0xfff0
	rom := bytes.Repeat([]byte{halt}, size)
	if busy {
		copy(rom[resetVector:], "\xeb\xfe") // a jump to itself
	}
	path := filepath.Join(t.TempDir(), "rom")
	writeFile(t, path, rom)
	return path
}

// Create starts a destroyed guest again, with the same UUID and a new id.
func (g *LibvirtGuest) Create(t testing.TB) {
	t.Helper()
	domain, err := g.daemon.client.DomainCreateXML(g.xml, 0)
	if err != nil {
		t.Fatalf("creating %s: %v", g.xml, err)
	}
	g.domain = &domain
}

// Destroy ends the guest, if it exists.
func (g *LibvirtGuest) Destroy(t testing.TB) {
	t.Helper()
	if g.domain == nil {
		return
	}
	if err := g.daemon.client.DomainDestroy(*g.domain); err != nil {
		t.Errorf("destroying %s: %v", g.domain.Name, err)
	}
	g.domain = nil
}
