//go:build xen

// These tests install the .deb in the lab and run it under a real systemd.
package package_test

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/testing/xenlab"
)

func systemctl(t *testing.T, args ...string) string {
	t.Helper()
	return strings.TrimSpace(xenlab.Run(t, "systemctl", append(args, "rtdstune.service")...))
}

const settingsPath = "/etc/rtdstune/rtdstune.yaml"

// follow runs the commands under these headings of the manual's first page, as they are written.
func follow(t *testing.T, headings ...string) {
	t.Helper()
	page, err := os.ReadFile("../../docs/start.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, heading := range headings {
		_, section, _ := strings.Cut(string(page), "\n## "+heading+"\n")
		section, _, _ = strings.Cut(section, "\n## ")
		commands := regexp.MustCompile(`(?m)^\$ (.*)`).FindAllStringSubmatch(section, -1)
		if len(commands) == 0 {
			t.Fatalf("the page has no commands under %q", heading)
		}
		for _, command := range commands {
			// The lab's own copy of the program is left off the path.
			shell := exec.Command("sh", "-c", command[1])
			shell.Dir, shell.Env = "/lab/files", append(os.Environ(), "PATH=/usr/sbin:/usr/bin:/sbin:/bin")
			output, err := shell.CombinedOutput()
			if t.Logf("%s\n%s", command[0], output); err != nil {
				t.Fatal(err)
			}
		}
	}
}

// awaitHolding waits until the one service holds on the counters of its Redis.
func awaitHolding(t *testing.T) {
	t.Helper()
	if settings := xenlab.Run(t, "cat", settingsPath); !strings.Contains(settings, "redis: redis://") {
		t.Fatalf("init did not find Redis:\n%s", settings)
	}
	var text string
	defer func() { t.Log(text) }()
	for start := time.Now(); !strings.Contains(text, " holding "); time.Sleep(2 * time.Second) {
		if text = xenlab.Run(t, "/usr/bin/rtdstune", "status"); time.Since(start) > 2*time.Minute {
			t.Fatal("the service is not holding")
		}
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
	follow(t, "Install")
	t.Cleanup(func() { t.Log(xenlab.Run(t, "journalctl", "-o", "cat", "-u", "rtdstune.service")) })
	if complaints := xenlab.Run(t, "sh", "-c", "systemd-analyze verify --man=no rtdstune.service 2>&1"); complaints != "" {
		t.Errorf("systemd-analyze verify: %s", complaints)
	}
	// The test looks at the host between a crash and the restart.
	xenlab.Run(t, "sh", "-c", `cd /etc/systemd/system && mkdir rtdstune.service.d &&
		printf '[Service]\nRestart=no\n' >rtdstune.service.d/test.conf && systemctl daemon-reload`)

	t.Run("tunes a service's cgroup and restores it after a crash", func(t *testing.T) {
		xenlab.Run(t, "install", "-d", "-o", "redis", "/var/log/redis")
		xenlab.Run(t, "systemctl", "start", "redis-server")
		t.Cleanup(func() {
			xenlab.Run(t, "systemctl", "stop", "redis-server")
			xenlab.Run(t, "rm", "-f", settingsPath)
		})
		startLoad(t, "127.0.0.1:6379")
		follow(t, "Tune a service in a cgroup")
		const group = "/sys/fs/cgroup/system.slice/redis-server.service"
		quota := watch(t, "cat", group+"/cpu.max", group+"/cpu.weight")
		follow(t, "Start the daemon")
		awaitHolding(t)
		quota.awaitChange()
		systemctl(t, "kill", "--kill-whom=main", "--signal=KILL")
		xenlab.Await(t, "the unit to fail", func() bool { return systemctl(t, "show", "-P", "ActiveState") == "failed" })
		quota.expectOriginal("a crash")
	})

	t.Run("tunes guests, reloads, and restores them when it is removed", func(t *testing.T) {
		cache := xenlab.Start(t, xenlab.Spec{Name: "cache", Run: xenlab.Redis(), CPUs: "1"})
		xenlab.Start(t, xenlab.Spec{Name: "batch"})
		xenlab.Start(t, xenlab.Spec{Name: "other"})
		startLoad(t, cache.Address)
		budgetOf := func(name string) watched { return watch(t, "xl", "sched-rtds", "-d", name, "-v", "all") }
		budget, background, other := budgetOf("cache"), budgetOf("batch"), budgetOf("other")
		follow(t, "Tune a guest", "Start the daemon")
		process := watch(t, "systemctl", "show", "-p", "MainPID", "rtdstune.service")
		watchdog := watch(t, "systemctl", "show", "-p", "WatchdogTimestampMonotonic", "rtdstune.service")
		awaitHolding(t)
		budget.awaitChange()
		status := xenlab.Run(t, "/usr/bin/rtdstune", "status")
		memory := xenlab.Run(t, "cat", "/proc/"+systemctl(t, "show", "-P", "MainPID")+"/maps")
		if !strings.Contains(memory, "/dev/xen/hypercall") || strings.Contains(status, "driven through xl") {
			t.Error("the daemon makes no hypercalls within the unit's sandbox")
		}
		background.awaitChange()
		watchdog.awaitChange()
		t.Log(xenlab.Run(t, "/usr/bin/rtdstune", "fit", "--rate", "20", "--service", "2ms", "--slo", "p99=100ms"))

		other.expectOriginal("tuning other guests")
		xenlab.Run(t, "sed", "-i", "s/^background:$/&\\n  - other/", settingsPath)
		systemctl(t, "reload")
		other.awaitChange()
		process.expectOriginal("a reload")

		xenlab.Run(t, "dpkg", "--remove", "rtdstune")
		budget.expectOriginal("removal")
		background.expectOriginal("removal")
		other.expectOriginal("removal")
	})
}
