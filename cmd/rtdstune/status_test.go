package main

import (
	"bufio"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/rtdstune/rtdstune/internal/report/status"
)

// serveStatus stands in for a daemon, and returns settings that lead to it. A nil status is no answer.
func serveStatus(t *testing.T, latest func() *status.Status) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		s := latest()
		if s == nil {
			panic(http.ErrAbortHandler)
		}
		_ = json.NewEncoder(w).Encode(s)
	}))
	t.Cleanup(server.Close)
	path := filepath.Join(t.TempDir(), "rtdstune.yaml")
	if err := os.WriteFile(path, []byte("listen: "+server.Listener.Addr().String()), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestWatchShowsEachStatusOnceAndOutlivesARestart(t *testing.T) {
	t.Parallel()
	first, second := &status.Status{Driver: "xl", Version: "first"}, &status.Status{Driver: "xl", Version: "second"}
	var calls atomic.Int32
	watch := exec.Command("rtdstune", "status", "--watch", "--config", serveStatus(t, func() *status.Status {
		return []*status.Status{first, first, nil, second}[min(calls.Add(1)-1, 3)]
	}))
	out, err := watch.StdoutPipe()
	if err != nil || watch.Start() != nil {
		t.Fatal("it did not start")
	}
	var text string
	for lines := bufio.NewScanner(out); !strings.Contains(text, "second") && lines.Scan(); {
		text += lines.Text()
	}
	_ = watch.Process.Signal(os.Interrupt)
	if err := watch.Wait(); err != nil || strings.Count(text, "first") != 1 || !strings.Contains(text, "no daemon answers") || strings.Contains(text, "\x1b") {
		t.Errorf("%v after %q", err, text)
	}
}

func TestAFrameNeverScrolls(t *testing.T) {
	got := screen("one\n"+strings.Repeat("x", 25)+"\nthree\nfour\n", 10, 6)
	if want := "\x1b[Hone\x1b[K\n" + strings.Repeat("x", 25) + "\x1b[K\n(more below)\x1b[K\n\x1b[J"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestFitAsksTheDaemon(t *testing.T) {
	settings := serveStatus(t, func() *status.Status {
		return &status.Status{Driver: "xl", Pools: []status.Pool{{Name: "rt", Scheduler: "rtds", CPUs: 1, FreeCPUs: 0.5}}}
	})
	for rate, want := range map[string]struct {
		code int
		text string
	}{"100": {0, "It fits in pool rt"}, "600": {exitUnmeetable, "It does not fit in pool rt"}} {
		fit := exec.Command("rtdstune", "fit", "--config", settings, "--rate", rate, "--service", "1ms", "--slo", "p99=50ms")
		if output, _ := fit.Output(); fit.ProcessState.ExitCode() != want.code || !strings.Contains(string(output), want.text) {
			t.Errorf("at %s/s: %v\n%s", rate, fit.ProcessState, output)
		}
	}
}
