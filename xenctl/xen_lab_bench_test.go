//go:build xen

package xenctl_test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/internal/testing/xenlab"
)

// BenchmarkLabRTDS2DaemonCost takes all of Domain-0's CPU time from the hypervisor, so it counts xl,
// xenstored and the kernel too. The guests make their own load, which therefore costs Domain-0 nothing.
// lab-files.sh builds the baseline.
func BenchmarkLabRTDS2DaemonCost(b *testing.B) {
	// One solved queue costs as much as three intervals, so a short span would measure luck.
	const starting, span, most = 20 * time.Second, 2 * time.Minute, 0.2
	settings := "background: [batch]\nservices:\n"
	for i := range 3 {
		guest := xenlab.Start(b, xenlab.Spec{Name: fmt.Sprint("cache", i), Run: xenlab.Redis(), CPUs: "1"})
		guest.Exec(b, `setsid sh -c 'for i in $(seq 6000); do printf "PING\r\n"; usleep 100000; done | nc 127.0.0.1 6379' >/dev/null 2>&1 &`)
		settings += fmt.Sprintf("- {domain: %s, slo: p99=100ms, source: {redis: 'redis://%s'}}\n", guest.Name, guest.Address)
	}
	xenlab.Start(b, xenlab.Spec{Name: "batch", CPUs: "1"})
	host, err := byHypercall.Open()
	check(b, err)
	defer host.Close()
	dom0Time := func() time.Duration {
		times, err := host.(sched.Sampler).CPUTimes(b.Context())
		check(b, err)
		return times["00000000-0000-0000-0000-000000000000"]
	}
	var idle float64
	dom0Share := func(length time.Duration) float64 {
		before := dom0Time()
		time.Sleep(length)
		return float64(dom0Time()-before)/float64(length) - idle
	}
	time.Sleep(5 * time.Second)
	idle = dom0Share(starting)

	cost := func(name, program, host string) (share float64, said []string) {
		file := filepath.Join(b.TempDir(), "rtdstune.yaml")
		check(b, os.WriteFile(file, fmt.Appendf(nil, "state_dir: state\nhost: {%s}\n%s", host, settings), 0o600))
		daemon := exec.Command(program, "run", "--config", file)
		var log bytes.Buffer
		daemon.Stderr = &log
		check(b, daemon.Start())
		atFirst, share := dom0Share(starting), dom0Share(span)
		status := xenlab.Run(b, program, "status", "--config", file)
		check(b, daemon.Process.Signal(syscall.SIGTERM))
		check(b, daemon.Wait())
		fmt.Printf("%s adds %.3f%% of a CPU to Domain-0 in its first %v, and then %.3f%%\n", name, 100*atFirst, starting, 100*share)
		if strings.Count(status, " holding ") != 3 {
			b.Errorf("%s does not hold every service:\n%s", name, status)
		}
		return share, []string{status, log.String()}
	}
	baseline, _ := cost("The baseline", "/lab/files/baseline", "")
	_, saidByXL := cost("With xl, the daemon", "rtdstune", "hypercalls: false")
	direct, said := cost("With hypercalls, the daemon", "rtdstune", "")
	for hypercalls, texts := range map[bool][]string{false: saidByXL, true: said} {
		for _, text := range texts {
			if strings.Contains(text, "driven through xl") == hypercalls {
				b.Errorf("with hypercalls: %v, it says:\n%s", hypercalls, text)
			}
		}
	}
	if fmt.Printf("That is a ratio of %.3f to the baseline\n", direct/baseline); direct/baseline > most {
		b.Errorf("want a ratio of at most %v", most)
	}
}
