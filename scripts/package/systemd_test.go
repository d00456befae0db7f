//go:build xen

// These tests install the .deb in the lab and run it under a real systemd.
package package_test

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/rtdstune/rtdstune/internal/xenlab"
)

func systemctl(t *testing.T, args ...string) string {
	t.Helper()
	return strings.TrimSpace(xenlab.Run(t, "systemctl", append(args, "rtdstune.service")...))
}

func configure(t *testing.T, driver, domain, redis, more string) {
	t.Helper()
	settings := fmt.Sprintf("host: {driver: %s}\ninterval: 2s\n%s\n"+
		"services: [{name: cache, domain: %q, slo: [p99=200ms], source: {redis: \"redis://%s\"}}]\n", driver, more, domain, redis)
	if err := os.WriteFile("/etc/rtdstune/rtdstune.yaml", []byte(settings), 0o644); err != nil {
		t.Fatal(err)
	}
}

func startLoad(t *testing.T, redis string) {
	load := exec.Command("rtdstune", "loadgen", "--target", "redis://"+redis, "--rate", "10", "--duration", "10m")
	if err := load.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = load.Process.Kill()
		_ = load.Wait()
	})
}

// watched is a setting, with the value that it had at first.
type watched struct {
	t        *testing.T
	command  []string
	original string
}

func watch(t *testing.T, command ...string) watched {
	w := watched{t: t, command: command}
	w.original = w.read()
	return w
}

func (w watched) read() string { return xenlab.Run(w.t, w.command[0], w.command[1:]...) }

func (w watched) awaitChange() {
	w.t.Helper()
	xenlab.Await(w.t, "a change to "+w.original, func() bool { return w.read() != w.original })
}

func (w watched) expectOriginal(after string) {
	w.t.Helper()
	if now := w.read(); now != w.original {
		w.t.Errorf("after %s:\n%swant:\n%s", after, now, w.original)
	}
}

func TestLabSystemdPackage(t *testing.T) {
	xenlab.Run(t, "sh", "-c", "dpkg -i /lab/files/*.deb")
	t.Cleanup(func() { t.Log(xenlab.Run(t, "journalctl", "-o", "cat", "-u", "rtdstune.service")) })
	if complaints := xenlab.Run(t, "sh", "-c", "systemd-analyze verify --man=no rtdstune.service 2>&1"); complaints != "" {
		t.Errorf("systemd-analyze verify: %s", complaints)
	}
	// The test looks at the host between a crash and the restart.
	xenlab.Run(t, "sh", "-c", `cd /etc/systemd/system && mkdir rtdstune.service.d &&
		printf '[Service]\nRestart=no\n' >rtdstune.service.d/test.conf && systemctl daemon-reload`)

	t.Run("tunes a service's cgroup and restores it after a crash", func(t *testing.T) {
		const group, redis = "/sys/fs/cgroup/system.slice/cache.service", "127.0.0.1:6379"
		xenlab.Run(t, "systemd-run", "--unit=cache", "-p", "CPUWeight=100", "-p", "Type=notify",
			"redis-server", "--bind", "127.0.0.1", "--save", "", "--supervised", "systemd")
		startLoad(t, redis)
		quota := watch(t, "cat", group+"/cpu.max")
		configure(t, "cgroup", group, redis, "")
		systemctl(t, "start")
		quota.awaitChange()
		systemctl(t, "kill", "--kill-whom=main", "--signal=KILL")
		xenlab.Await(t, "the unit to fail", func() bool { return systemctl(t, "show", "-P", "ActiveState") == "failed" })
		quota.expectOriginal("a crash")
	})

	t.Run("tunes guests, reloads, and restores them when it is removed", func(t *testing.T) {
		web := xenlab.Start(t, xenlab.Spec{Name: "web", Run: xenlab.Redis(), CPUs: "1"})
		xenlab.Start(t, xenlab.Spec{Name: "batch"})
		startLoad(t, web.Address)
		budget := watch(t, "xl", "sched-rtds", "-d", "web", "-v", "all")
		background := watch(t, "xl", "sched-rtds", "-d", "batch", "-v", "all")
		configure(t, "xl", "web", web.Address, "")
		xenlab.Run(t, "/usr/bin/rtdstune", "check")
		systemctl(t, "enable", "--now")
		process := watch(t, "systemctl", "show", "-p", "MainPID", "rtdstune.service")
		watch(t, "systemctl", "show", "-p", "WatchdogTimestampMonotonic", "rtdstune.service").awaitChange()
		budget.awaitChange()
		t.Log(xenlab.Run(t, "/usr/bin/rtdstune", "status"))

		background.expectOriginal("tuning another guest")
		configure(t, "xl", "web", web.Address, "background: [batch]")
		systemctl(t, "reload")
		background.awaitChange()
		process.expectOriginal("a reload")

		xenlab.Run(t, "dpkg", "--remove", "rtdstune")
		budget.expectOriginal("removal")
		background.expectOriginal("removal")
	})
}
