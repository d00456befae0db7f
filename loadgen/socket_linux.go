package loadgen

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// quietSocket reads and writes without telling the runtime, which is safe since neither can block.
// An ordinary system call after an idle moment wakes the runtime's monitor thread, and at a few
// thousand requests a second that happens for every request.
type quietSocket struct {
	net.Conn
	raw syscall.RawConn
}

func quieten(conn net.Conn) net.Conn {
	if socket, ok := conn.(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			return quietSocket{conn, raw}
		}
	}
	return conn
}

func transfer(call, fd uintptr, data []byte) (int, syscall.Errno) {
	for {
		n, _, errno := unix.RawSyscall(call, fd, uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)))
		if errno != unix.EINTR {
			return int(n), errno
		}
	}
}

func (s quietSocket) Read(data []byte) (n int, err error) {
	var errno syscall.Errno
	err = s.raw.Read(func(fd uintptr) (done bool) {
		n, errno = transfer(unix.SYS_READ, fd, data)
		return errno != unix.EAGAIN
	})
	switch {
	case err != nil:
		return 0, err
	case errno != 0:
		return 0, &net.OpError{Op: "read", Err: os.NewSyscallError("read", errno)}
	case n == 0 && len(data) > 0:
		return 0, io.EOF
	}
	return n, nil
}

// Write leaves to the ordinary path whatever the socket does not take at once, errors included.
func (s quietSocket) Write(data []byte) (int, error) {
	written := 0
	_ = s.raw.Write(func(fd uintptr) (done bool) {
		if n, errno := transfer(unix.SYS_WRITE, fd, data); errno == 0 {
			written = n
		}
		return true
	})
	if written == len(data) {
		return written, nil
	}
	n, err := s.Conn.Write(data[written:])
	return written + n, err
}
