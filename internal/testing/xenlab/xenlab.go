//go:build xen

package xenlab

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// Require skips the test outside the lab, so that nothing here can touch a real host.
func Require(t testing.TB) {
	t.Helper()
	if os.Getenv("LAB_MACHINE") == "" {
		t.Skip("runs only in the Xen lab: make test-xen")
	}
}

// Run runs a program in dom0 and returns its standard output. A failure ends the test.
func Run(t testing.TB, program string, args ...string) string {
	t.Helper()
	Require(t)
	var stdout, stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil {
		t.Fatalf("%s %s: %v\n%s%s", program, strings.Join(args, " "), err, &stdout, &stderr)
	}
	return stdout.String()
}

// Await polls for a condition, for up to ten minutes of the lab's time.
func Await(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(10 * time.Minute); !condition(); time.Sleep(200 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func writeFile(t testing.TB, path string, content []byte) {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, content, 0o644)); err != nil {
		t.Fatal(err)
	}
}
