package xenctl

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestCommandThatFailsGivesItsReasonAndNoOutput(t *testing.T) {
	output, err := command("/bin/sh", time.Minute)(t.Context(), "-c", `echo half; printf 'Permission\ndenied\n' >&2; exit 1`)
	if output != "" || err == nil || !strings.HasSuffix(err.Error(), "exit status 1: Permission denied") {
		t.Errorf("got %q, %v", output, err)
	}
}

func TestCommandThatHangsRunsOutOfTime(t *testing.T) {
	_, err := command("sleep", 20*ms)(t.Context(), "600")
	if !errors.Is(err, context.DeadlineExceeded) || !strings.Contains(err.Error(), "sleep 600: no answer within 20ms") {
		t.Errorf("got %v", err)
	}
}

func TestCommandIsKilledWithItsChildren(t *testing.T) {
	pipe := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() {
		_, err := command("/bin/sh", time.Minute)(ctx, "-c", `(sleep 60; echo survived) >"$0"; true`, pipe)
		ended <- err
	}()
	child, err := os.Open(pipe)
	if cancel(); err != nil {
		t.Fatal(err)
	}
	defer child.Close()
	if said, _ := io.ReadAll(child); len(said) > 0 {
		t.Errorf("the child %s", said)
	}
	if err := <-ended; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestOpenXLSaysWhatIsMissing(t *testing.T) {
	if host, err := OpenXL(filepath.Join(t.TempDir(), "xl")); host != nil || err == nil || !strings.Contains(err.Error(), "Xen host") {
		t.Errorf("got %v, %v", host, err)
	}
}
