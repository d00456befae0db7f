//go:build linux

package main

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

// loadCommand is loadgen or calibrate, running with --json.
type loadCommand struct {
	*exec.Cmd
	stdout, stderr bytes.Buffer
}

func startLoadCommand(t *testing.T, args ...string) *loadCommand {
	c := &loadCommand{Cmd: exec.CommandContext(t.Context(), "rtdstune", append(args, "--json")...)}
	c.Stdout, c.Stderr = &c.stdout, &c.stderr
	if err := c.Start(); err != nil {
		t.Fatal(err)
	}
	return c
}

func awaitReport[Report loadReport | calibrationReport](t *testing.T, c *loadCommand, wantCode int) (report Report) {
	t.Helper()
	_ = c.Wait()
	if err := json.Unmarshal(c.stdout.Bytes(), &report); err != nil || c.ProcessState.ExitCode() != wantCode {
		t.Fatalf("exit code %d, want %d: %v\n%s%s", c.ProcessState.ExitCode(), wantCode, err, &c.stdout, &c.stderr)
	}
	return report
}

func startSyntheticServer(t *testing.T, service string) testenv.Server {
	address := testenv.FreeAddress(t)
	return testenv.StartServer(t, exec.Command("rtdstune", "serve", "--listen", address, "--service", service), address)
}

func writeLoadInput(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "input")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestLoadgenFollowsTracesAndWritesItsFiles(t *testing.T) {
	target := "http://" + startSyntheticServer(t, "exp:100us").Address
	folder := t.TempDir()
	csv, hgrm, plot := filepath.Join(folder, "r.csv"), filepath.Join(folder, "r.hgrm"), filepath.Join(folder, "r.svg")
	report := awaitReport[loadReport](t, startLoadCommand(t, "loadgen", "--target", target, "--timeout", "1m", "--slo", "p99=1m",
		"--rates", writeLoadInput(t, "10\n0\n20\n"), "--pattern", "constant", "--speedup", "10", "--scale", "2",
		"--csv", csv, "--hgrm", hgrm, "--plot", plot, "--service", "1ms", "--budget", "5ms", "--period", "10ms"), 0)
	if report.Completed != 60 || report.Duration != 0.3 || report.Percentiles["p50"] <= 0 || report.Predicted["p50"] < 0.001 {
		t.Errorf("got %+v", report)
	}
	for path, want := range map[string]string{csv: ",GET,ok\n", hgrm: "Total count    =           60", plot: "predicted"} {
		if text, _ := os.ReadFile(path); !strings.Contains(string(text), want) {
			t.Errorf("%s lacks %q:\n%.2000s", path, want, text)
		}
	}
	// The request log is itself a trace.
	report = awaitReport[loadReport](t, startLoadCommand(t, "loadgen", "--target", target, "--timeout", "1m", "--slo", "p50=1us",
		"--arrivals", csv, "--column", "due_seconds", "--speedup", "2"), exitUnmeetable)
	if report.Completed != 60 || report.Duration > 0.15 || report.Objectives[0].Met {
		t.Errorf("got %+v", report)
	}
}

func TestLoadgenExportsMetricsAndCleansUpWhenInterrupted(t *testing.T) {
	redis, listen := testenv.StartRedis(t, "--requirepass", "s3cret"), testenv.FreeAddress(t)
	c := startLoadCommand(t, "loadgen", "--target", "redis://"+redis.Address, "--password-file", writeLoadInput(t, "\uFEFFs3cret\r\n"),
		"--preset", "sort", "--items", "100", "--rate", "50", "--duration", "2m", "--listen", listen)
	testenv.Eventually(t, "a request in the metrics", func() bool {
		response, err := http.Get("http://" + listen + "/metrics")
		if err != nil {
			return false
		}
		defer response.Body.Close()
		text, _ := io.ReadAll(response.Body)
		return bytes.Contains(text, []byte("\nrtdstune_requests_sent_total ")) && !bytes.Contains(text, []byte("duration_seconds_count 0\n"))
	})
	if err := c.Process.Signal(os.Interrupt); err != nil {
		t.Fatal(err)
	}
	if report := awaitReport[loadReport](t, c, exitFailed); !report.Interrupted || report.Completed == 0 || !strings.Contains(c.stderr.String(), "partial") {
		t.Errorf("got %+v and %q", report, &c.stderr)
	}
	keys, err := exec.Command(testenv.Tool(t, "redis-cli"), "-u", "redis://default:s3cret@"+redis.Address, "dbsize").Output()
	if err != nil || string(keys) != "0\n" {
		t.Errorf("keys left: %q, %v", keys, err)
	}
}

func TestARefusedConnectionCostsNoEarlierResult(t *testing.T) {
	address, earlier := testenv.FreeAddress(t), writeLoadInput(t, "kept")
	c := startLoadCommand(t, "loadgen", "--target", "redis://:s3cret@"+address, "--rate", "1", "--csv", earlier, "--hgrm", earlier, "--slo", "p99=1s")
	report := awaitReport[loadReport](t, c, exitFailed)
	if want := "rtdstune: cannot connect to redis://" + address + ": connection refused; no request was sent\n"; report.Sent != 0 || c.stderr.String() != want {
		t.Errorf("got %+v and %q", report, &c.stderr)
	}
	output, _ := exec.Command("rtdstune", "calibrate", "--target", "http://"+address, "--out", earlier).CombinedOutput()
	if text, _ := os.ReadFile(earlier); string(text) != "kept" || !strings.Contains(string(output), "connection refused; no profile was written") {
		t.Errorf("calibrate printed %q and left %q", output, text)
	}
}

func TestErrorRepliesFailTheRun(t *testing.T) {
	target := "redis://:s3cret@" + testenv.StartRedis(t, "--requirepass", "s3cret").Address
	c := startLoadCommand(t, "loadgen", "--target", target, "--command", "GET", "--rate", "100", "--duration", "100ms", "--pattern", "constant", "--timeout", "1m")
	report := awaitReport[loadReport](t, c, exitFailed)
	if report.Failed != 10 || !strings.Contains(c.stderr.String(), "10 of 10 requests failed: ERR wrong number of arguments") {
		t.Errorf("got %+v and %q", report, &c.stderr)
	}
	output, err := exec.Command("rtdstune", "calibrate", "--target", target, "--command", "GET").CombinedOutput()
	if err == nil || !strings.Contains(string(output), "ERR wrong number of arguments") {
		t.Errorf("calibrate printed %q", output)
	}
	if all := c.stdout.String() + c.stderr.String() + string(output); strings.Contains(all, "s3cret") {
		t.Errorf("the password is in:\n%s", all)
	}
}

// CPU time, unlike latency, holds on a busy machine.
func TestCalibrateGoesFromACappedCgroupToSettings(t *testing.T) {
	server := startSyntheticServer(t, "5ms")
	group, profile := testenv.Confine(t, server, 3*time.Millisecond, 10*time.Millisecond), filepath.Join(t.TempDir(), `my "api".json`)
	report := awaitReport[calibrationReport](t, startLoadCommand(t, "calibrate", "--target", "http://"+server.Address, "--cgroup", group,
		"--out", profile, "--duration", "4s", "--seed", "1", "--slo", "p50=10s,p99=20s"), 0)
	if (report.Mean.Duration() - 5*time.Millisecond).Abs() > time.Millisecond {
		t.Errorf("the mean is %v", report.Mean.Duration())
	}
	settings, err := config.Load(writeLoadInput(t, report.Settings))
	if err != nil {
		t.Fatalf("%v in:\n%s", err, report.Settings)
	}
	if service := settings.Tuner.Services[0]; service.Domain != group || len(service.Objectives) != 2 || service.Shape.Mean() != report.Mean.Duration() {
		t.Errorf("the settings are read as %+v", service)
	}
}
