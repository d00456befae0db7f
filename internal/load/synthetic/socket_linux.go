package synthetic

import (
	"encoding/binary"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// None of these calls can block, so they are made raw. An ordinary system call wakes the runtime's
// monitor thread, which then polls every 20 us and adds several percent to a request's CPU time.

func pollReady(epoll int, events []unix.EpollEvent) []unix.EpollEvent {
	count, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0)
	if errno != 0 {
		return nil
	}
	return events[:count]
}

func watch(epoll, fd int, events uint32) error {
	return unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: events, Fd: int32(fd)})
}

func accept(listener int) (int, unix.Errno) {
	fd, _, errno := unix.RawSyscall6(unix.SYS_ACCEPT4, uintptr(listener), 0, 0, unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
	return int(fd), errno
}

func closeSocket(fd int) { _, _, _ = unix.RawSyscall(unix.SYS_CLOSE, uintptr(fd), 0, 0) }

// send reports whether the socket took all of data.
func send(fd int, data []byte) bool {
	count, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(&data[0])), uintptr(len(data)), unix.MSG_NOSIGNAL, 0, 0)
	return errno == 0 && int(count) == len(data)
}

// receive also returns when the kernel got the bytes, which for a throttled process is well
// before it could read them.
func receive(fd int, buffer []byte) (count int, arrival time.Time, errno unix.Errno) {
	var control [64]byte
	vector := unix.Iovec{Base: &buffer[0]}
	vector.SetLen(len(buffer))
	message := unix.Msghdr{Iov: &vector, Iovlen: 1, Control: &control[0]}
	message.SetControllen(len(control))
	size, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, uintptr(fd), uintptr(unsafe.Pointer(&message)), 0)
	if errno != 0 {
		return 0, time.Time{}, errno
	}
	now := time.Now()
	return int(size), now.Add(-ageOf(control[:message.Controllen], now)), 0
}

// ageOf returns the age of the timestamp in a control message, or zero if it has none to trust.
func ageOf(control []byte, now time.Time) time.Duration {
	if len(control) < unix.CmsgLen(16) {
		return 0
	}
	stamp := control[unix.CmsgLen(0):]
	age := now.Sub(time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:]))))
	if age < 0 || age > time.Minute { // the wall clock was set
		return 0
	}
	return age
}
