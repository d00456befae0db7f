//go:build bench

package daemon

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

// Redis and three hogs, each in a group of its own, share one CPU while Redis' load triples.
func BenchmarkCgroupContest(b *testing.B) {
	const objective, steps = 100 * ms, "30:30s,90:30s,30:30s"
	type arena struct {
		redis string
		hogs  []string
	}
	daemon := func(lend bool) func(*testing.B, arena, string) *daemonProcess {
		return func(b *testing.B, a arena, address string) *daemonProcess {
			return startDaemonProcess(b, fmt.Sprintf("host: {driver: cgroup, lend: %t}\nbackground: [%s]\n"+
				"services: [{name: cache, domain: %s, slo: p99=%v, source: {redis: 'redis://%s'}}]", lend, strings.Join(a.hogs, ", "), a.redis, objective, address))
		}
	}
	for _, p := range []struct {
		name string
		// quota is a half more than the mean use.
		quota time.Duration
		start func(b *testing.B, a arena, address string) *daemonProcess
	}{
		{name: "daemon", start: daemon(true)},
		{name: "daemon-without-lending", start: daemon(false)},
		{name: "no-limit"},
		{name: "fixed-quota", quota: 27 * ms},
		{name: "weights", start: func(b *testing.B, a arena, _ string) *daemonProcess {
			for _, hog := range a.hogs {
				setLeastWeight(b, hog)
			}
			return nil
		}},
	} {
		b.Run(p.name, func(b *testing.B) {
			redis := testenv.StartRedis(b)
			a := arena{redis: testenv.Confine(b, redis, p.quota, 100*ms)}
			pids := []int{redis.PID}
			for range 3 {
				hog := startHog(b)
				a.hogs, pids = append(a.hogs, testenv.Confine(b, hog, 0, 100*ms)), append(pids, hog.PID)
			}
			var lastCPU unix.CPUSet
			lastCPU.Set(runtime.NumCPU() - 1)
			for _, pid := range pids {
				must(b, unix.SchedSetaffinity(pid, &lastCPU))
			}
			var d *daemonProcess
			if p.start != nil {
				d = p.start(b, a, redis.Address)
			}
			began, account := time.Now(), watchAccount(b, d)
			_, requests := startLoad(b, "--target", "redis://"+redis.Address, "--preset", "sort", "--seed", strconv.Itoa(*firstSeed), "--steps", steps).wait(b)
			need, _ := account()
			used := make([]float64, len(pids))
			for i, pid := range pids {
				seconds, _ := ownUse(b, pid)
				used[i] = seconds / time.Since(began).Seconds()
			}
			share := inTime(requests, objective, always)
			fmt.Printf("\nCONTEST cgroup %s requests=%d in_time=%.4f p99=%v redis=%.3f hogs=%.3f need=%.3f\n",
				p.name, len(requests), share, percentile99(requests), used[0], used[1]+used[2]+used[3], need)
			if p.name == "daemon" && share < 0.99 {
				b.Error("the objective is missed")
			}
		})
	}
}

func setLeastWeight(b *testing.B, group string) {
	file, least := filepath.Join(group, "cpu.weight"), "1"
	if _, err := os.Stat(file); err != nil {
		file, least = filepath.Join(group, "cpu.shares"), "2"
	}
	must(b, os.WriteFile(file, []byte(least), 0o644))
}
