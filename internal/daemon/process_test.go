//go:build xen || bench

package daemon

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

// daemonProcess is the real program, running as a process.
type daemonProcess struct {
	cmd               *exec.Cmd
	settings, address string
	log               bytes.Buffer
	showLog           bool
}

func startDaemonProcess(t testing.TB, settings string) *daemonProcess {
	t.Helper()
	return startDaemonAs(t, settings, func(path string) *exec.Cmd { return exec.Command("rtdstune", "run", "--config", path) })
}

// startDaemonAs runs the command that is made for the settings' path.
func startDaemonAs(t testing.TB, settings string, command func(path string) *exec.Cmd) *daemonProcess {
	t.Helper()
	d := &daemonProcess{settings: filepath.Join(t.TempDir(), "rtdstune.yaml"), address: testenv.FreeAddress(t)}
	if err := os.WriteFile(d.settings, []byte("state_dir: state\nlisten: "+d.address+"\n"+settings), 0o600); err != nil {
		t.Fatal(err)
	}
	d.cmd = command(d.settings)
	d.cmd.Stderr = &d.log
	if err := d.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if d.cmd.ProcessState == nil {
			d.stop(t)
		}
		if d.showLog || t.Failed() {
			fmt.Print(d.log.String())
		}
	})
	testenv.Eventually(t, "the daemon's first interval", func() bool {
		s, err := status.Fetch(t.Context(), d.address)
		return err == nil && s.Intervals > 0
	})
	return d
}

func (d *daemonProcess) stop(t testing.TB) {
	t.Helper()
	if err := d.cmd.Process.Signal(syscall.SIGTERM); err != nil {
		t.Error(err)
	}
	if err := d.cmd.Wait(); err != nil {
		t.Errorf("the daemon ended with %v", err)
	}
}

func (d *daemonProcess) status(t testing.TB) status.Status {
	t.Helper()
	s, err := status.Fetch(t.Context(), d.address)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func number(t testing.TB, text string) float64 {
	t.Helper()
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		t.Fatal(err)
	}
	return value
}

// loadProcess is a run of the real load generator.
type loadProcess struct {
	cmd            *exec.Cmd
	csv            string
	stdout, stderr bytes.Buffer
}

func startLoad(t testing.TB, args ...string) *loadProcess {
	t.Helper()
	load := &loadProcess{csv: filepath.Join(t.TempDir(), "requests.csv")}
	load.cmd = exec.Command("rtdstune", append([]string{"loadgen", "--json", "--csv", load.csv}, args...)...)
	load.cmd.Stdout, load.cmd.Stderr = &load.stdout, &load.stderr
	if err := load.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if load.cmd.ProcessState == nil {
			_ = load.cmd.Process.Kill()
			_ = load.cmd.Wait()
		}
	})
	return load
}

type sentRequest struct {
	due, latency time.Duration
	ok           bool
}

// wait returns when the run began, and its requests.
func (l *loadProcess) wait(t testing.TB) (start time.Time, requests []sentRequest) {
	t.Helper()
	_ = l.cmd.Wait() // Failed requests set the exit code, and are in the rows.
	var summary struct{ Start time.Time }
	if err := json.Unmarshal(l.stdout.Bytes(), &summary); err != nil {
		t.Fatalf("loadgen: %v\n%s", err, &l.stderr)
	}
	text, err := os.ReadFile(l.csv)
	if err != nil {
		t.Fatal(err)
	}
	rows, err := csv.NewReader(bytes.NewReader(text)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	cell := func(row []string, column string) string { return row[slices.Index(rows[0], column)] }
	for _, row := range rows[1:] {
		requests = append(requests, sentRequest{
			due:     time.Duration(number(t, cell(row, "due_seconds")) * float64(time.Second)),
			latency: time.Duration(number(t, cell(row, "latency_seconds")) * float64(time.Second)),
			ok:      cell(row, "outcome") == "ok",
		})
	}
	return summary.Start, requests
}

// inTime is the share of the requests due in the chosen times that were answered within target.
func inTime(requests []sentRequest, target time.Duration, chosen func(due time.Duration) bool) float64 {
	var counted, good float64
	for _, request := range requests {
		if chosen(request.due) {
			if counted++; request.ok && request.latency <= target {
				good++
			}
		}
	}
	return good / counted
}
