package xenctl

import (
	"bytes"
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// callLimit is the time limit on one call to a host.
const callLimit = 10 * time.Second

// withLimit bounds one call. The cause of its expiry matches context.DeadlineExceeded.
func withLimit(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, limit, fmt.Errorf("no answer within %v: %w", limit, context.DeadlineExceeded))
}

// runner runs an outside program and returns its standard output.
type runner func(ctx context.Context, args ...string) (string, error)

// command returns a runner for a program. No shell sees the arguments.
func command(program string, limit time.Duration) runner {
	return func(ctx context.Context, args ...string) (string, error) {
		ctx, cancel := withLimit(ctx, limit)
		defer cancel()
		output, err := runToEnd(ctx, exec.CommandContext(ctx, program, args...))
		if err != nil {
			return "", fmt.Errorf("%s %s: %w", filepath.Base(program), strings.Join(args, " "), err)
		}
		return output, nil
	}
}

func runToEnd(ctx context.Context, cmd *exec.Cmd) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	// A group of its own keeps a terminal's Ctrl-C from cutting a write short, and lets the
	// children of a wrapper script be killed with it.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	cmd.WaitDelay = time.Second

	// A process that is stuck in the kernel outlives SIGKILL, so nothing may wait for its end.
	ended := make(chan error, 1)
	go func() { ended <- cmd.Run() }()
	select {
	case <-ctx.Done():
		return "", context.Cause(ctx)
	case err := <-ended:
		switch {
		case err == nil:
			return stdout.String(), nil
		case ctx.Err() != nil:
			return "", context.Cause(ctx)
		case stderr.Len() == 0:
			return "", err
		}
		return "", fmt.Errorf("%w: %.400s", err, strings.Join(strings.Fields(stderr.String()), " "))
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}
