// Package hypercall makes the few control hypercalls that tuning needs, through Linux's privcmd
// device and without libxl. The layouts are those of Xen's public/domctl.h and public/sysctl.h on x86-64.
//
// Those interfaces are unstable, so each request carries a version, and Xen refuses a request of
// another version without acting on it.
package hypercall

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Release is a version of Xen, such as 4.17.
type Release struct{ Major, Minor int }

func (r Release) String() string { return fmt.Sprintf("%d.%d", r.Major, r.Minor) }

// layout is what differs between releases.
type layout struct {
	domctl, sysctl uint32
	domainInfoSize int
}

var layouts = map[Release]layout{
	{4, 13}: {0x12, 0x12, 104},
	{4, 14}: {0x12, 0x13, 104},
	{4, 15}: {0x13, 0x13, 104},
	{4, 16}: {0x14, 0x14, 112},
	{4, 17}: {0x15, 0x15, 112},
	{4, 18}: {0x16, 0x15, 112},
	{4, 19}: {0x17, 0x15, 112},
	{4, 20}: {0x17, 0x15, 112},
	{4, 21}: {0x17, 0x16, 112},
	{4, 22}: {0x18, 0x16, 112},
}

const (
	privcmdHypercall = 0x305000

	opVersion = 17
	opSysctl  = 35
	opDomctl  = 36

	// The shared memory holds one request, and then the array or bitmap that it points to.
	requestSize = 256
	sharedSize  = 32 << 10
)

// ErrNoDomain means that no domain has the id, or that it has no such VCPU.
var ErrNoDomain = unix.ESRCH

var order = binary.LittleEndian

// Conn is a way to the hypervisor. It is used from one goroutine at a time.
type Conn struct {
	layout
	device *os.File
	// shared is memory that the kernel never moves or pages out, so that Xen can always reach it.
	shared []byte
	// cpuIDs is the size of Xen's CPU bitmaps, and onlineCPUs how many of those CPUs are in use.
	cpuIDs, onlineCPUs int
}

// Open connects to the running Xen, which needs root in Domain-0.
func Open() (*Conn, error) { return OpenAs(Release{}) }

// OpenAs speaks the interface of the given release, or of the running one if that is zero.
func OpenAs(release Release) (*Conn, error) {
	if runtime.GOOS != "linux" || runtime.GOARCH != "amd64" {
		return nil, fmt.Errorf("their layout on %s/%s is not known", runtime.GOOS, runtime.GOARCH)
	}
	device, err := os.OpenFile("/dev/xen/privcmd", os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	c := &Conn{device: device}
	if err := c.prepare(release); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Conn) prepare(release Release) (err error) {
	if release == (Release{}) {
		version, err := c.call(opVersion, 0)
		if err != nil {
			return fmt.Errorf("asking Xen for its version: %w", err)
		}
		release = Release{version >> 16, version & 0xffff}
	}
	var known bool
	if c.layout, known = layouts[release]; !known {
		return fmt.Errorf("the interface of Xen %v is not known", release)
	}
	if c.shared, err = mapShared(); err != nil {
		return err
	}
	if err = c.probe(); errors.Is(err, unix.EACCES) {
		return fmt.Errorf("this Xen refuses the interface of release %v: %w", release, err)
	}
	return err
}

// probe tries both interfaces with requests that change nothing.
func (c *Conn) probe() error {
	if err := c.countCPUs(); err != nil {
		return err
	}
	if err := c.checkDomainInfoSize(); err != nil {
		return err
	}
	_, err := c.VCPU(0, 0)
	return err
}

func mapShared() ([]byte, error) {
	device, err := os.OpenFile("/dev/xen/hypercall", os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	defer device.Close()
	shared, err := unix.Mmap(int(device.Fd()), 0, sharedSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("mapping %s: %w", device.Name(), err)
	}
	return shared, nil
}

// Close releases the device and its memory.
func (c *Conn) Close() (err error) {
	if c.shared != nil {
		err = unix.Munmap(c.shared)
		c.shared = nil
	}
	return errors.Join(err, c.device.Close())
}

func (c *Conn) call(op, argument uint64) (int, error) {
	request := [6]uint64{op, argument}
	result, _, errno := unix.Syscall(unix.SYS_IOCTL, c.device.Fd(), privcmdHypercall, uintptr(unsafe.Pointer(&request)))
	if errno != 0 {
		return 0, errno
	}
	return int(result), nil
}

// request is a domctl or sysctl in the shared memory. Xen writes its answer into the same fields.
type request struct {
	conn   *Conn
	op     uint64
	fields []byte
}

func (c *Conn) newRequest(op uint64, command, version uint32, headerSize int) request {
	clear(c.shared[:requestSize])
	order.PutUint32(c.shared, command)
	order.PutUint32(c.shared[4:], version)
	return request{c, op, c.shared[headerSize:requestSize]}
}

func (c *Conn) newSysctl(command uint32) request { return c.newRequest(opSysctl, command, c.sysctl, 8) }

func (c *Conn) newDomctl(command uint32, domain int) request {
	r := c.newRequest(opDomctl, command, c.domctl, 16)
	order.PutUint16(c.shared[8:], uint16(domain))
	return r
}

func (r request) set(offset, value int) { order.PutUint32(r.fields[offset:], uint32(value)) }
func (r request) get(offset int) int    { return int(order.Uint32(r.fields[offset:])) }

// attach points the field at the rest of the shared memory, and returns that.
func (r request) attach(offset int) []byte {
	data := r.conn.shared[requestSize:]
	order.PutUint64(r.fields[offset:], address(data))
	return data
}

func (r request) send() error {
	_, err := r.conn.call(r.op, address(r.conn.shared))
	return err
}

func address(memory []byte) uint64 { return uint64(uintptr(unsafe.Pointer(&memory[0]))) }
