package testenv

import (
	"net"
	"os/exec"
	"sync"
	"testing"
	"time"
)

// Server is a program that a test started. It is killed when the test ends.
type Server struct {
	// Address is the loopback host:port that it listens on.
	Address string
	// PID is its process id.
	PID int
	// Kill ends it at once, and may be called more than once.
	Kill func()
}

// Start starts cmd, and waits for nothing. The result has no Address.
func Start(t testing.TB, cmd *exec.Cmd) Server {
	t.Helper()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	kill := sync.OnceFunc(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	t.Cleanup(kill)
	return Server{PID: cmd.Process.Pid, Kill: kill}
}

// StartServer starts cmd and waits until it accepts connections at address.
func StartServer(t testing.TB, cmd *exec.Cmd, address string) Server {
	t.Helper()
	server := Start(t, cmd)
	server.Address = address
	Eventually(t, cmd.Path+" to listen on "+address, func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	return server
}

// StartRedis starts a real redis-server on a free loopback port, with any further arguments.
func StartRedis(t testing.TB, args ...string) Server {
	t.Helper()
	return StartRedisAt(t, FreeAddress(t), args...)
}

// StartRedisAt is StartRedis at a given loopback address.
func StartRedisAt(t testing.TB, address string, args ...string) Server {
	t.Helper()
	host, port, _ := net.SplitHostPort(address)
	base := []string{"--bind", host, "--port", port, "--save", "", "--appendonly", "no", "--dir", t.TempDir()}
	return StartServer(t, exec.Command(Tool(t, "redis-server"), append(base, args...)...), address)
}

// Eventually waits for a condition. Its limit is only there to end a test that would hang.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
