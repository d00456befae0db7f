//go:build bench

package daemon

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/xenctl"
)

var (
	fleetCountsPath   = flag.String("fleet-counts", "", "the file in which BenchmarkFleet counts its guests' requests")
	fleetSettingsPath = flag.String("fleet-settings", "", "the settings of BenchmarkFleet's daemon")
)

// fleetCounts is the requests that each guest has served, in memory that two processes share.
type fleetCounts []atomic.Int64

func mapCounts(t testing.TB, path string) fleetCounts {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	must(t, err)
	defer file.Close()
	info, err := file.Stat()
	must(t, err)
	memory, err := unix.Mmap(int(file.Fd()), 0, int(info.Size()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	must(t, err)
	return unsafe.Slice((*atomic.Int64)(unsafe.Pointer(&memory[0])), len(memory)/8)
}

// fleetHost stands in for a Xen host that is reached by hypercall, and has more guests than the lab can hold.
type fleetHost struct {
	counts  fleetCounts
	pool    xenctl.Pool
	domains []xenctl.Domain
}

func newFleetHost(counts fleetCounts) *fleetHost {
	h := &fleetHost{counts: counts, pool: xenctl.Pool{Name: "Pool-0", Scheduler: xenctl.RTDS, Limits: xenctl.Limits{
		MinPeriod: ms / 100, MaxPeriod: time.Minute, MinBudget: ms / 100, Step: time.Microsecond, Reserves: true, Pins: true,
	}}}
	for id := range counts {
		if id%2 == 0 {
			h.pool.CPUs = append(h.pool.CPUs, id/2)
		}
		h.domains = append(h.domains, xenctl.Domain{
			ID: id + 1, UUID: fmt.Sprintf("00000000-0000-0000-0000-%012x", id+1), Name: fmt.Sprint("guest", id), Pool: h.pool.Name,
			Running: true, Settings: xenDefaults, CPUTimeStep: time.Nanosecond,
		})
	}
	return h
}

func (h *fleetHost) cpuTime(id int) time.Duration {
	return time.Duration(h.counts[id].Load()) * time.Duration(200+id*53%1300) * time.Microsecond
}

func (h *fleetHost) Snapshot(context.Context) (xenctl.Snapshot, error) {
	snapshot := xenctl.Snapshot{Pools: []xenctl.Pool{h.pool}}
	for id, domain := range h.domains {
		domain.VCPUs = []xenctl.VCPU{{Online: true, CPUTime: h.cpuTime(id)}}
		snapshot.Domains = append(snapshot.Domains, domain)
	}
	return snapshot, nil
}

func (h *fleetHost) CPUTimes(context.Context) (map[string]time.Duration, error) {
	times := make(map[string]time.Duration, len(h.domains))
	for id := range h.domains {
		times[h.domains[id].UUID] = h.cpuTime(id)
	}
	return times, nil
}

func (h *fleetHost) Apply(_ context.Context, domain xenctl.Domain, want xenctl.Settings) error {
	h.domains[domain.ID-1].Settings = want
	return nil
}

func (h *fleetHost) Close() error { return nil }

// TestFleetDaemon is the process that BenchmarkFleet measures: the real daemon, on the stand-in host.
func TestFleetDaemon(t *testing.T) {
	if *fleetCountsPath == "" {
		t.Skip("only BenchmarkFleet runs it")
	}
	load := func() (config.Settings, error) { return config.Load(*fleetSettingsPath) }
	settings, err := load()
	must(t, err)
	world, host := RealWorld(), newFleetHost(mapCounts(t, *fleetCountsPath))
	world.OpenHost = func(config.Host, []string) (xenctl.Host, error) { return host, nil }
	ctx, stop := signal.NotifyContext(t.Context(), syscall.SIGTERM)
	defer stop()
	TreadLightly()
	must(t, Run(ctx, settings, load, Options{World: world, Log: NewLogger(os.Stderr, settings.Log)}))
}
