package loadgen

import (
	"context"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// timerfdAlarm wakes within microseconds and without spinning. The runtime's own timers wait in
// whole milliseconds, which would bunch requests and add to every latency.
type timerfdAlarm struct {
	file    *os.File
	raw     syscall.RawConn
	release func() bool
}

func newPreciseAlarm(ctx context.Context) alarm {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return newTimerAlarm(ctx)
	}
	file := os.NewFile(uintptr(fd), "timerfd")
	raw, err := file.SyscallConn()
	if err != nil {
		file.Close()
		return newTimerAlarm(ctx)
	}
	return &timerfdAlarm{file, raw, context.AfterFunc(ctx, func() { file.Close() })}
}

func (a *timerfdAlarm) sleep(d time.Duration) {
	armed := false
	// Arming the timer clears its count, so it is never read. The only error is that it was closed.
	_ = a.raw.Read(func(fd uintptr) (done bool) {
		if armed {
			return true
		}
		armed = true
		// The call is raw for quietSocket's reason.
		setting := unix.ItimerSpec{Value: unix.NsecToTimespec(max(int64(d), 1))}
		_, _, errno := unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, fd, 0, uintptr(unsafe.Pointer(&setting)), 0, 0, 0)
		return errno != 0
	})
}

func (a *timerfdAlarm) close() {
	a.release()
	a.file.Close()
}
