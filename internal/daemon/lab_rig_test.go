//go:build xen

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
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/status"
	"github.com/rtdstune/rtdstune/internal/xenlab"
)

const labListen = "127.0.0.1:9770"

// labDaemon is the real program, running in the lab's dom0.
type labDaemon struct {
	cmd      *exec.Cmd
	settings string
	log      bytes.Buffer
}

func startLabDaemon(t testing.TB, settings string) *labDaemon {
	t.Helper()
	d := &labDaemon{settings: filepath.Join(t.TempDir(), "rtdstune.yaml")}
	if err := os.WriteFile(d.settings, []byte("state_dir: state\n"+settings), 0o600); err != nil {
		t.Fatal(err)
	}
	d.cmd = exec.Command("rtdstune", "run", "--config", d.settings)
	d.cmd.Stderr = &d.log
	if err := d.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if d.cmd.ProcessState == nil {
			d.stop(t)
		}
		if _, benchmark := t.(*testing.B); benchmark || t.Failed() {
			fmt.Print(d.log.String())
		}
	})
	xenlab.Await(t, "the daemon's first interval", func() bool {
		s, err := status.Fetch(t.Context(), labListen)
		return err == nil && s.Intervals > 0
	})
	return d
}

func (d *labDaemon) stop(t testing.TB) {
	t.Helper()
	if err := d.cmd.Process.Signal(syscall.SIGTERM); err != nil {
		t.Error(err)
	}
	if err := d.cmd.Wait(); err != nil {
		t.Errorf("the daemon ended with %v", err)
	}
}

func (d *labDaemon) status(t testing.TB) status.Status {
	t.Helper()
	s, err := status.Fetch(t.Context(), labListen)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// xlVCPU is a line of xl sched-rtds, read apart from the driver under test.
type xlVCPU struct {
	period, budget int
	extratime      bool
}

func (v xlVCPU) bandwidth() float64 { return float64(v.budget) / float64(v.period) }

var xenDefault = xlVCPU{10_000, 4_000, true}

func xlSettings(t testing.TB, id string) (vcpus []xlVCPU) {
	t.Helper()
	for _, line := range strings.Split(strings.TrimSpace(xenlab.Run(t, "xl", "sched-rtds", "-d", id, "-v", "all")), "\n")[1:] {
		fields := strings.Fields(line)
		fields = fields[len(fields)-3:]
		vcpus = append(vcpus, xlVCPU{int(number(t, fields[0])), int(number(t, fields[1])), fields[2] == "yes"})
	}
	return vcpus
}

func xlCPUSeconds(t testing.TB, id string) float64 {
	t.Helper()
	fields := strings.Fields(xenlab.Run(t, "xl", "list", id))
	return number(t, fields[len(fields)-1])
}

func number(t testing.TB, text string) float64 {
	t.Helper()
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		t.Fatal(err)
	}
	return value
}

// labLoad is a run of the real load generator.
type labLoad struct {
	cmd            *exec.Cmd
	csv            string
	stdout, stderr bytes.Buffer
}

func startLabLoad(t testing.TB, args ...string) *labLoad {
	t.Helper()
	load := &labLoad{csv: filepath.Join(t.TempDir(), "requests.csv")}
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

type labRequest struct {
	due, latency time.Duration
	ok           bool
}

// wait returns when the run began, and its requests.
func (l *labLoad) wait(t testing.TB) (start time.Time, requests []labRequest) {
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
		requests = append(requests, labRequest{
			due:     time.Duration(number(t, cell(row, "due_seconds")) * float64(time.Second)),
			latency: time.Duration(number(t, cell(row, "latency_seconds")) * float64(time.Second)),
			ok:      cell(row, "outcome") == "ok",
		})
	}
	return summary.Start, requests
}

// inTime is the share of the requests due in the chosen times that were answered within target.
func inTime(requests []labRequest, target time.Duration, chosen func(due time.Duration) bool) float64 {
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
