package synthetic

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"runtime"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/rtdstune/rtdstune/internal/load/loadmetrics"
)

// Serve answers on the listener until ctx ends. /metrics is answered at once and is not counted;
// any other path is a request. It wakes no needless thread when GOMAXPROCS is the number of workers.
func Serve(ctx context.Context, listener *net.TCPListener, options Options) error {
	if err := options.Validate(); err != nil {
		return err
	}
	socket, err := listener.SyscallConn()
	if err != nil {
		return err
	}
	var serveErr error
	err = socket.Control(func(fd uintptr) { serveErr = serve(ctx, int(fd), options) })
	return errors.Join(err, serveErr)
}

func serve(ctx context.Context, listener int, options Options) error {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return fmt.Errorf("epoll: %w", err)
	}
	// Connections inherit the listener's options.
	err = errors.Join(
		unix.SetNonblock(epoll, true),
		unix.SetsockoptInt(listener, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1),
		unix.SetsockoptInt(listener, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1),
		watch(epoll, listener, unix.EPOLLIN|unix.EPOLLET))
	// As a file, our epoll set can be waited for through the runtime's own.
	file := os.NewFile(uintptr(epoll), "epoll")
	defer file.Close()
	readiness, fileErr := file.SyscallConn()
	if err := errors.Join(err, fileErr); err != nil {
		return fmt.Errorf("set up the listener: %w", err)
	}
	defer context.AfterFunc(ctx, func() { _ = file.SetReadDeadline(time.Unix(1, 0)) })()

	in := &intake{
		epoll: epoll, listener: listener, service: options.Service, metrics: loadmetrics.ForServer(),
		rng: rand.New(rand.NewPCG(options.Seed, 0x73657276696365)), clients: map[int]*client{},
	}
	var workers sync.WaitGroup
	var lookout sync.Mutex
	for range options.Workers {
		w := worker{in, readiness, &lookout}
		workers.Go(func() { w.run(ctx) })
	}
	workers.Wait()
	for fd := range in.clients {
		closeSocket(fd)
	}
	return nil
}

func threadCPUTime() time.Duration {
	var now unix.Timespec
	_, _, _ = unix.RawSyscall(unix.SYS_CLOCK_GETTIME, unix.CLOCK_THREAD_CPUTIME_ID, uintptr(unsafe.Pointer(&now)), 0)
	return time.Duration(now.Nano())
}

type worker struct {
	intake    *intake
	readiness syscall.RawConn
	// lookout is held by the one worker that watches the connections.
	lookout *sync.Mutex
}

func (w worker) run(ctx context.Context) {
	burner := newBurner(threadCPUTime)
	pause := func() bool {
		if w.lookout.TryLock() {
			w.intake.poll()
			w.lookout.Unlock()
		}
		runtime.Gosched() // signals and the collector have no other thread to run on
		return ctx.Err() == nil
	}
	for ctx.Err() == nil {
		next, ok := w.await()
		if !ok || !burner.burn(next.cost, pause) {
			return
		}
		w.intake.finish(next)
	}
}

// await returns the next job, or false once the server is to stop.
func (w worker) await() (next job, ok bool) {
	// Our own reply may have let in a pipelined request, of which no event will tell the lookout.
	if next, ok = w.intake.take(false); ok {
		return next, true
	}
	w.lookout.Lock()
	defer w.lookout.Unlock()
	err := w.readiness.Read(func(uintptr) bool {
		next, ok = w.intake.take(true)
		return ok
	})
	return next, err == nil
}
