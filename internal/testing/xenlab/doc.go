//go:build xen

// Package xenlab is for tests that run inside dom0 of the emulated Xen host in scripts/xenlab.
// They start guests with it, and otherwise use xl, rtdstune and the clock as on any host.
//
// Such a test is behind the build tag xen, and its name picks one of the machines in docs/lab.md:
//
//	func TestLabRTDS2Example(t *testing.T) {
//		web := xenlab.Start(t, xenlab.Spec{Name: "my web", Run: xenlab.Redis(), CPUs: "1"})
//		xenlab.Start(t, xenlab.Spec{Name: "hog", Run: xenlab.Hog(), CPUs: "1"})
//		xenlab.Run(t, "rtdstune", "loadgen", "--target", "redis://"+web.Address, "--rate", "20", "--duration", "5s")
//		web.Reboot(t)
//	}
//
// It is linked statically and runs as root in a copy of its package's folder, with xl, virsh,
// redis-server, redis-cli and the checkout's rtdstune on PATH. Tests share a lab for each package and
// machine, and each benchmark has its own. If a package has an executable lab-files.sh, it is run before
// the lab boots with two arguments: a folder to fill, which appears as /lab/files, and the pattern of
// the tests that will run.
//
// Dom0 has one VCPU, pinned to CPU 0, cgroup v2, and the address 192.0.2.1 on the guests' bridge. A
// Linux guest starts in 6 s of the lab's time, and [Idle] or [Hog] in 0.2 s.
//
// The clock skips while dom0 waits for a disk. Temporary folders are in memory; read other files
// before the timed part. The machine Systemd does not skip, so its idle time is real time. The machine
// Linux runs on the real clock, and is no place to time anything.
package xenlab
