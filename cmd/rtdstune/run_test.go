package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

// tunedRedis is a real Redis under load in a real cgroup, and settings for it.
type tunedRedis struct {
	t                        *testing.T
	group, settings, address string
	template                 string
}

func newTunedRedis(t *testing.T) tunedRedis {
	redis := testenv.StartRedis(t, "--requirepass", "the-secret")
	r := tunedRedis{
		t: t, group: testenv.Confine(t, redis, 70*time.Millisecond, 100*time.Millisecond),
		settings: filepath.Join(t.TempDir(), "rtdstune.yaml"), address: testenv.FreeAddress(t),
	}
	r.template = fmt.Sprintf("host: {driver: cgroup}\nlisten: %s\ninterval: 1s\nstate_dir: state\nservices:\n"+
		"- {name: '$(x)', domain: %s, slo: p99=500ms, period: PERIOD, lend: false, source: {redis: 'redis://%s', password_env: PASSWORD}}\n", r.address, r.group, redis.Address)
	t.Setenv("PASSWORD", "the-secret")
	r.setPeriod("40ms")
	load := exec.Command("rtdstune", "loadgen", "--target", "redis://:the-secret@"+redis.Address, "--rate", "50", "--duration", "5m")
	if err := load.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = load.Process.Kill()
		_ = load.Wait()
	})
	return r
}

func (r tunedRedis) setPeriod(period string) {
	if err := os.WriteFile(r.settings, []byte(strings.Replace(r.template, "PERIOD", period, 1)), 0o600); err != nil {
		r.t.Fatal(err)
	}
}

// quota reads the group's own files, for either version.
func (r tunedRedis) quota() string {
	var fields []string
	for _, name := range []string{"cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"} {
		text, _ := os.ReadFile(filepath.Join(r.group, name))
		fields = append(fields, strings.Fields(string(text))...)
	}
	return strings.Join(fields, " ")
}

func (r tunedRedis) awaitPeriod(microseconds string) {
	r.t.Helper()
	testenv.Eventually(r.t, "a period of "+microseconds, func() bool { return strings.HasSuffix(r.quota(), " "+microseconds) })
}

func (r tunedRedis) command(name string, args ...string) *exec.Cmd {
	return exec.Command("rtdstune", append([]string{name, "--config", r.settings}, args...)...)
}

func (r tunedRedis) output(name string, args ...string) string {
	output, _ := r.command(name, args...).CombinedOutput()
	if bytes.Contains(output, []byte("the-secret")) {
		r.t.Errorf("%s shows the password: %s", name, output)
	}
	return string(output)
}

func (r tunedRedis) wantOutput(name string, wants ...string) {
	r.t.Helper()
	output := r.output(name)
	for _, want := range wants {
		if !strings.Contains(output, want) {
			r.t.Errorf("%s lacks %q:\n%s", name, want, output)
		}
	}
}

func (r tunedRedis) wantOriginalQuota() {
	r.t.Helper()
	if got := r.quota(); got != "70000 100000" {
		r.t.Fatalf("the quota is %s", got)
	}
}

func TestDaemonOnRealRedisInACgroup(t *testing.T) {
	r := newTunedRedis(t)
	r.wantOutput("status", "no daemon answers")
	r.wantOutput("check", "the cgroup driver can read it", "service $(x)")
	r.wantOriginalQuota()

	crashed := testenv.StartServer(t, r.command("run"), r.address)
	r.awaitPeriod("40000")
	r.wantOutput("run", "another rtdstune is running")
	r.wantOutput("restore", "another rtdstune is running")
	r.wantOutput("status", "$(x)", "p99=500ms")
	crashed.Kill()
	r.setPeriod("[an edit that was never finished")
	r.wantOutput("restore", "restored to 70ms/100ms")
	r.wantOriginalQuota()

	r.setPeriod("40ms")
	crashed = testenv.StartServer(t, r.command("run"), r.address)
	r.awaitPeriod("40000")
	crashed.Kill()
	if output, err := exec.Command("rtdstune", "restore", "--state-dir", filepath.Join(filepath.Dir(r.settings), "state")).CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, output)
	}
	r.wantOriginalQuota()

	// This socket is systemd's side of Type=notify.
	socket, err := net.ListenPacket("unixgram", filepath.Join(t.TempDir(), "notify"))
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	notices := make(chan string, 10_000)
	go func() {
		buffer := make([]byte, 256)
		for n, _, err := socket.ReadFrom(buffer); err == nil; n, _, err = socket.ReadFrom(buffer) {
			notices <- string(buffer[:n])
		}
	}()
	var log bytes.Buffer
	daemon := r.command("run")
	daemon.Env, daemon.Stderr = append(os.Environ(), "NOTIFY_SOCKET="+socket.LocalAddr().String(), "WATCHDOG_USEC=30000000"), &log
	testenv.StartServer(t, daemon, r.address)
	r.awaitPeriod("40000")

	r.setPeriod("50")
	_ = daemon.Process.Signal(syscall.SIGHUP)
	testenv.Eventually(t, "the refusal", func() bool {
		var s status.Status
		return json.Unmarshal([]byte(r.output("status", "--json")), &s) == nil && strings.Contains(s.ReloadError, "has no unit")
	})
	r.setPeriod("50ms")
	_ = daemon.Process.Signal(syscall.SIGHUP)
	r.awaitPeriod("50000")

	_ = daemon.Process.Signal(syscall.SIGTERM)
	if err := daemon.Wait(); err != nil || strings.Contains(log.String(), "the-secret") || !strings.Contains(log.String(), "reason=") {
		t.Errorf("the daemon ended with %v:\n%s", err, &log)
	}
	r.wantOriginalQuota()
	told := ""
	testenv.Eventually(t, "all four notices to systemd", func() bool {
		for len(notices) > 0 {
			told += <-notices
		}
		return strings.Contains(told, "READY=1") && strings.Contains(told, "WATCHDOG=1") && strings.Contains(told, "RELOADING=1") && strings.Contains(told, "STOPPING=1")
	})
}
