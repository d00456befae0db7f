//go:build bench

package daemon

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat/distuv"
)

// fleet stands in for a host with more guests than the lab can hold. It answers for xl, in the
// columns of the real one, and serves each guest's /metrics. Loads drift by a fifth over ten minutes.
type fleet struct {
	sync.Mutex
	guests []fleetGuest
	began  time.Time
	// reads counts the calls of xl that are about the whole host.
	reads int
}

type fleetGuest struct {
	rate, served, seconds     float64
	period, budget, extratime string
}

func (f *fleet) advance(id int) *fleetGuest {
	g, now := &f.guests[id], time.Since(f.began).Seconds()
	drift := 1 + 0.2*math.Sin(2*math.Pi*now/600+float64(id))
	g.served += distuv.Poisson{Lambda: g.rate*drift*(now-g.seconds) + 1e-9}.Rand()
	g.seconds = now
	return g
}

func (f *fleet) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	id, _ := strconv.Atoi(r.URL.Path[1:])
	f.Lock()
	served := f.advance(id).served
	f.Unlock()
	fmt.Fprintln(w, "# TYPE api_seconds histogram")
	for _, bound := range []float64{0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, math.Inf(1)} {
		fmt.Fprintf(w, "api_seconds_bucket{le=\"%v\"} %.0f\n", bound, served*(1-math.Exp(-bound/0.0035)))
	}
	fmt.Fprintf(w, "api_seconds_count %.0f\n", served)
}

func (f *fleet) xl(out io.Writer, args []string) {
	f.Lock()
	defer f.Unlock()
	option := func(name string) string { return args[slices.Index(args, name)+1] }
	first, last := 0, len(f.guests)-1
	if slices.Contains(args, "-d") {
		first, _ = strconv.Atoi(option("-d"))
		last = first
	} else if id, err := strconv.Atoi(args[len(args)-1]); err == nil {
		first, last = id, id
	} else {
		f.reads++
	}
	table := func(header string, row func(id int, g *fleetGuest) string) {
		fmt.Fprintln(out, header)
		for id := first; id <= last; id++ {
			fmt.Fprintf(out, "%-33s %s\n", fmt.Sprint("guest", id), row(id, f.advance(id)))
		}
	}
	switch cpus := len(f.guests) / 2; {
	case slices.Equal(args, []string{"cpupool-list"}):
		fmt.Fprintf(out, "Name               CPUs   Sched     Active   Domain count\n%-19s%3d %9s       y       %4d\n", "Pool-0", cpus, "rtds", len(f.guests))
	case args[0] == "cpupool-list":
		fmt.Fprintf(out, "Name               CPU list\n%-19s0", "Pool-0")
		for cpu := 1; cpu < cpus; cpu++ {
			fmt.Fprint(out, ",", cpu)
		}
		fmt.Fprintln(out)
	case args[0] == "list":
		table("Name                                        ID   Mem VCPUs\tState\tTime(s)   UUID                            Reason-Code\tSecurity Label         Cpupool",
			func(id int, g *fleetGuest) string {
				return fmt.Sprintf("%12d %5d %5d     -b----  %8.1f 00000000-0000-0000-0000-%012x        -                -%16s", id, 160, 1, g.served/1000, id, "Pool-0")
			})
	case args[0] == "vcpu-list":
		table("Name                                ID  VCPU   CPU State   Time(s) Affinity (Hard / Soft)", func(id int, g *fleetGuest) string {
			return fmt.Sprintf("%4d %5d %4d   -b- %9.1f  all / all", id, 0, 0, g.served/1000)
		})
	case slices.Contains(args, "-p"):
		g := &f.guests[first]
		g.period, g.budget, g.extratime = option("-p"), option("-b"), map[string]string{"0": "no", "1": "yes"}[option("-e")]
	default:
		if first != last {
			fmt.Fprintln(out, "Cpupool Pool-0: sched=RTDS")
		}
		table("Name                                ID VCPU    Period    Budget  Extratime", func(id int, g *fleetGuest) string {
			return fmt.Sprintf("%4d %4d %9s %9s %10s", id, 0, g.period, g.budget, g.extratime)
		})
	}
}

// startFleet returns the fleet, and settings that tune all its guests but Domain-0.
func startFleet(b *testing.B, services int) (*fleet, string) {
	f := &fleet{began: time.Now(), guests: []fleetGuest{{period: "10000", budget: "4000", extratime: "yes"}}}
	metrics := httptest.NewServer(f)
	b.Cleanup(metrics.Close)
	calls, err := net.Listen("tcp", "127.0.0.1:0")
	must(b, err)
	b.Cleanup(func() { calls.Close() })
	go func() {
		for conn, err := calls.Accept(); err == nil; conn, err = calls.Accept() {
			line, _ := bufio.NewReader(conn).ReadString('\n')
			out := bufio.NewWriter(conn)
			f.xl(out, strings.Fields(line))
			out.Flush()
			conn.Close()
		}
	}()
	xl := filepath.Join(b.TempDir(), "xl")
	script := "#!/bin/bash\nexec 3<>/dev/tcp/" + strings.Replace(calls.Addr().String(), ":", "/", 1) + "\necho \"$*\" >&3\nexec cat <&3\n"
	must(b, os.WriteFile(xl, []byte(script), 0o700))

	settings := fmt.Sprintf("host: {xl: %s}\nservices:\n", xl)
	for id := 1; id <= services; id++ {
		guest := f.guests[0]
		guest.rate = float64(50 + id*37%200)
		f.guests = append(f.guests, guest)
		settings += fmt.Sprintf("- {domain: guest%d, slo: p99=20ms, priority: %d, source: {prometheus: '%s/%[1]d', histogram: api_seconds}}\n", id, id%3, metrics.URL)
	}
	return f, settings
}

// ownUse returns the CPU seconds of a process without its children, and its peak resident megabytes.
func ownUse(b *testing.B, pid int) (cpuSeconds, megabytes float64) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	must(b, err)
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	must(b, err)
	const ticksASecond = 100
	fields := strings.Fields(string(stat))
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	return (number(b, fields[13]) + number(b, fields[14])) / ticksASecond, number(b, strings.Fields(peak)[0]) / 1024
}

// fleetCost runs a daemon alone, and returns its share of a core and its peak megabytes.
func fleetCost(b *testing.B, size int) (share, megabytes float64) {
	const warmUp, measured = 24 * interval, 24 * interval
	f, settings := startFleet(b, size)
	d := startDaemonProcess(b, settings)
	// Restoring a thousand guests that do not exist would take minutes.
	defer func() {
		_ = d.cmd.Process.Kill()
		_ = d.cmd.Wait()
	}()
	type account struct{ cpu, megabytes, reads, intervals, writes float64 }
	after := func(wait time.Duration) account {
		time.Sleep(wait)
		s := d.status(b)
		f.Lock()
		defer f.Unlock()
		a := account{reads: float64(f.reads), intervals: float64(s.Intervals)}
		a.cpu, a.megabytes = ownUse(b, d.cmd.Process.Pid)
		for _, service := range s.Services {
			a.writes += float64(service.Writes)
		}
		return a
	}
	first, last := after(warmUp), after(measured)
	intervals := last.intervals - first.intervals
	share = (last.cpu - first.cpu) / measured.Seconds()
	fmt.Printf("%4d services: %.2f%% of a core (%.2f%% while starting), peak %.0f MB; an interval has %.1f reads of the host and %.1f writes\n",
		size, 100*share, 100*first.cpu/warmUp.Seconds(), last.megabytes, (last.reads-first.reads)/intervals, (last.writes-first.writes)/intervals)
	if last.writes < float64(size) {
		b.Error("not every service was tuned")
	}
	return share, last.megabytes
}

func BenchmarkFleet(b *testing.B) {
	small, megabytes := fleetCost(b, 100)
	if small > 0.02 || megabytes > 64 {
		b.Error("100 services must take under 2% of a core and 64 MB")
	}
	large, _ := fleetCost(b, 1000)
	fmt.Printf("ten times the services cost %.1f times the CPU\n", large/small)
}
