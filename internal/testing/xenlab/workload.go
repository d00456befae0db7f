//go:build xen

package xenlab

import (
	"fmt"
	"strings"
)

const (
	linuxKernel = "/guest/vmlinux"
	shellPort   = 7001
)

// Workload is what a guest runs.
type Workload struct {
	kernel, ramdisk string
	script          string
	// port accepts connections once the guest is ready.
	port      int
	megabytes int
}

// Idle is a guest with no operating system that sleeps. It starts at once, but has no address,
// cannot reboot, and brings only its first VCPU online.
func Idle() Workload { return Workload{kernel: "/guest/idle", megabytes: 8} }

// Hog is like Idle, but uses all the CPU that its first VCPU is given. It is cheap to emulate.
func Hog() Workload { return Workload{kernel: "/guest/hog", megabytes: 8} }

// Linux runs a busybox shell script. Each `hog &` in it keeps one VCPU busy.
func Linux(script string) Workload {
	return Workload{kernel: linuxKernel, ramdisk: "/guest/linux.cpio", script: script, port: shellPort, megabytes: 160}
}

// Redis runs Debian's redis-server on port 6379, with any further arguments.
func Redis(args ...string) Workload {
	script := "redis-server --protected-mode no --save '' " + quote(args)
	return Workload{kernel: linuxKernel, ramdisk: "/guest/redis.cpio", script: script, port: 6379, megabytes: 224}
}

// Serve runs the checkout's `rtdstune serve` on port 8080, with arguments such as "--service", "5ms".
func Serve(args ...string) Workload {
	const port = 8080
	script := fmt.Sprintf(`rtdstune serve --listen "$lab_address:%d" %s`, port, quote(args))
	return Workload{kernel: linuxKernel, ramdisk: "/lab/rtdstune.cpio", script: script, port: port, megabytes: 256}
}

func (w Workload) isLinux() bool { return w.kernel == linuxKernel }

func quote(args []string) string {
	words := make([]string, len(args))
	for i, arg := range args {
		words[i] = "'" + strings.ReplaceAll(arg, "'", `'\''`) + "'"
	}
	return strings.Join(words, " ")
}
