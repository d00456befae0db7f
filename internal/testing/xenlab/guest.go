//go:build xen

package xenlab

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// Spec describes a guest. Only Name is required.
type Spec struct {
	Name string
	// Run is Idle unless given.
	Run Workload
	// VCPUs is 1 unless given.
	VCPUs int
	// CPUs pins all VCPUs, in xl's notation: "1" or "1-2".
	CPUs string
	// Pool is the cpupool to start in.
	Pool string
}

// Guest is a guest that a test started. It is destroyed when the test ends.
type Guest struct {
	Name, UUID string
	// IP is its address on the lab's bridge, and Address the host:port of its workload.
	IP, Address string

	spec Spec
	mac  string
}

var guestsStarted atomic.Int32

func newGuest(spec Spec) *Guest {
	spec.Run = cmp.Or(spec.Run, Idle())
	spec.VCPUs = cmp.Or(spec.VCPUs, 1)
	serial := guestsStarted.Add(1)
	host := 2 + serial%250
	ip := fmt.Sprintf("192.0.2.%d", host)
	return &Guest{
		Name:    spec.Name,
		UUID:    fmt.Sprintf("1ab00000-0000-4000-8000-%012x", serial),
		IP:      ip,
		Address: net.JoinHostPort(ip, strconv.Itoa(spec.Run.port)),
		spec:    spec,
		mac:     fmt.Sprintf("00:16:3e:00:00:%02x", host),
	}
}

// Start creates a guest with xl and waits until its workload answers. Start a Hog last: it slows
// the boot of a guest that shares its CPU.
func Start(t testing.TB, spec Spec) *Guest {
	t.Helper()
	Require(t)
	guest := newGuest(spec)
	t.Cleanup(func() { guest.Destroy(t) })
	guest.Create(t)
	return guest
}

// Create starts a destroyed guest again, with the same UUID and a new id.
func (g *Guest) Create(t testing.TB) {
	t.Helper()
	config := filepath.Join(t.TempDir(), "guest.cfg")
	writeFile(t, config, []byte(g.config()))
	if !g.spec.Run.isLinux() || g.spec.VCPUs <= 2 {
		Run(t, "xl", "create", "-q", config)
		g.AwaitReady(t)
		return
	}
	// A booting kernel spins until its other VCPUs answer, and RTDS does not yield to them. Short
	// turns on the CPU save minutes of emulation.
	Run(t, "xl", "create", "-q", "-p", config)
	id := g.ID(t)
	Run(t, "xl", "sched-rtds", "-d", id, "-v", "all", "-p", "1000", "-b", "30", "-e", "1")
	Run(t, "xl", "unpause", id)
	g.AwaitReady(t)
	Run(t, "xl", "sched-rtds", "-d", id, "-v", "all", "-p", "10000", "-b", "4000", "-e", "1")
}

func (g *Guest) config() string {
	var config strings.Builder
	run := g.spec.Run
	fmt.Fprintf(&config, "type='pv'\nname=%q\nuuid=%q\nvcpus=%d\nmemory=%d\nkernel=%q\n",
		g.Name, g.UUID, g.spec.VCPUs, run.megabytes, run.kernel)
	if run.isLinux() {
		fmt.Fprintf(&config, "ramdisk=%q\ncmdline=%q\nvif=['mac=%s,script=vif-lab']\n", run.ramdisk, g.commandLine(), g.mac)
	}
	if g.spec.CPUs != "" {
		fmt.Fprintf(&config, "cpus=%q\n", g.spec.CPUs)
	}
	if g.spec.Pool != "" {
		fmt.Fprintf(&config, "pool=%q\n", g.spec.Pool)
	}
	return config.String()
}

func (g *Guest) commandLine() string {
	return "console=hvc0 quiet norandmaps mitigations=off cryptomgr.notests ipv6.disable=1 rodata=off tsc_early_khz=1000000" +
		" lab_address=" + g.IP +
		" lab_script=" + base64.StdEncoding.EncodeToString([]byte(g.spec.Run.script))
}

// AwaitReady waits until the guest's workload accepts connections.
func (g *Guest) AwaitReady(t testing.TB) {
	t.Helper()
	if !g.spec.Run.isLinux() {
		return
	}
	ready := false
	defer func() {
		if !ready {
			t.Logf("console of %s:\n%s", g.Name, g.Console())
		}
	}()
	Await(t, g.Name+" to listen on "+g.Address, func() bool {
		conn, err := net.DialTimeout("tcp", g.Address, time.Second)
		ready = err == nil && conn.Close() == nil
		return ready
	})
}

// Console returns what the guest and its workload have printed.
func (g *Guest) Console() string {
	text, _ := os.ReadFile("/var/log/xen/console/guest-" + g.Name + ".log")
	return string(text)
}

// ID returns the guest's present domain id, as xl takes it.
func (g *Guest) ID(t testing.TB) string {
	t.Helper()
	id, found := g.findID(t)
	if !found {
		t.Fatalf("the guest %s does not exist", g.Name)
	}
	return id
}

func (g *Guest) findID(t testing.TB) (id string, found bool) {
	t.Helper()
	for line := range strings.Lines(Run(t, "xl", "list", "-v")) {
		// Before the UUID stand the id, memory, VCPUs, state and time.
		if before, _, ok := strings.Cut(line, g.UUID); ok {
			fields := strings.Fields(before)
			return fields[len(fields)-5], true
		}
	}
	return "", false
}

// Reboot reboots a Linux guest, and returns as soon as it has its new id. See AwaitReady.
func (g *Guest) Reboot(t testing.TB) {
	t.Helper()
	old := g.ID(t)
	Run(t, "xl", "reboot", old)
	Await(t, g.Name+" to get a new id", func() bool {
		id, found := g.findID(t)
		return found && id != old
	})
}

// Destroy ends the guest, if it exists.
func (g *Guest) Destroy(t testing.TB) {
	t.Helper()
	Await(t, g.Name+" to be destroyed", func() bool {
		id, found := g.findID(t)
		// This fails if the guest is already on its way out.
		return !found || exec.Command("xl", "destroy", id).Run() == nil
	})
}

// Exec runs a shell command in a Linux guest and returns all that it prints.
func (g *Guest) Exec(t testing.TB, command string) string {
	t.Helper()
	conn, err := net.Dial("tcp", net.JoinHostPort(g.IP, strconv.Itoa(shellPort)))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if _, err := fmt.Fprintf(conn, "sh -c %s 2>&1 </dev/null; exit\n", quote([]string{command})); err != nil {
		t.Fatal(err)
	}
	output, err := io.ReadAll(conn)
	if err != nil {
		t.Fatal(err)
	}
	return string(output)
}
