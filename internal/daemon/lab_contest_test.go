//go:build xen

package daemon

import (
	"fmt"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/testing/xenlab"
)

// contestant is a service and its load. It is a Redis that sorts items, or else a serve that works.
type contestant struct {
	name   string
	items  int
	work   time.Duration
	target time.Duration
	steps  string
	// flood marks a lower priority whose load is past what the CPU can serve. It is not judged.
	flood bool
}

// policy is a way to share the CPU: the daemon with some settings, weights set by hand, or nothing.
type policy struct {
	name string
	// daemon is the host section of its settings.
	daemon string
	// weights are by contestant, the last standing for the rest. Hogs then get the least.
	weights []int
	// A policy with mostGrant must hold every objective, and grant the first service less than that on average.
	mostGrant float64
}

var (
	untouched = policy{name: "untouched"}
	lending   = policy{name: "daemon", daemon: "{}", mostGrant: 1}
	strict    = policy{name: "daemon-without-lending", daemon: "{lend: false}"}
)

func (p policy) judgedOn(mostGrant float64) policy {
	p.mostGrant = mostGrant
	return p
}

func byHand(weights ...int) policy {
	name := "weights"
	for _, weight := range weights {
		name += fmt.Sprint("-", weight)
	}
	return policy{name: name, weights: weights}
}

// arena is the contestants' guests and three hogs, all on CPU 1.
type arena struct {
	scenario    string
	contestants []contestant
	guests      []*xenlab.Guest
	hogs        []string
}

func newArena(b *testing.B, scenario string, contestants []contestant) *arena {
	a := &arena{scenario: scenario, contestants: contestants}
	for i := range 3 {
		a.hogs = append(a.hogs, xenlab.Start(b, xenlab.Spec{Name: fmt.Sprint("hog", i), Run: xenlab.Hog(), CPUs: "1"}).ID(b))
	}
	// Guests boot sooner while the hogs rest.
	a.tellHogs(b, "pause")
	for _, c := range contestants {
		run := xenlab.Redis()
		if c.work > 0 {
			run = xenlab.Serve("--service", c.work.String())
		}
		a.guests = append(a.guests, xenlab.Start(b, xenlab.Spec{Name: c.name, Run: run, CPUs: "1"}))
	}
	a.tellHogs(b, "unpause")
	return a
}

func (a *arena) tellHogs(b *testing.B, command string) {
	for _, id := range a.hogs {
		xenlab.Run(b, "xl", command, id)
	}
}

func (a *arena) hogSeconds(b *testing.B) (seconds float64) {
	for _, id := range a.hogs {
		seconds += xlCPUSeconds(b, id)
	}
	return seconds
}

func (a *arena) settings(host string) string {
	text := "host: " + host + "\nbackground: [hog0, hog1, hog2]\nservices:\n"
	for i, c := range a.contestants {
		source, priority := "redis: 'redis://"+a.guests[i].Address+"'", 1
		if c.work > 0 {
			source = "prometheus: 'http://" + a.guests[i].Address + "/metrics'"
		}
		if c.flood {
			priority = 0
		}
		text += fmt.Sprintf("- {domain: %s, slo: p99=%v, priority: %d, source: {%s}}\n", c.name, c.target, priority, source)
	}
	return text
}

func (a *arena) setWeights(b *testing.B, weights []int) {
	const hogWeight = "16"
	for i, guest := range a.guests {
		xenlab.Run(b, "xl", "sched-credit2", "-d", guest.ID(b), "-w", fmt.Sprint(weights[min(i, len(weights)-1)]))
	}
	for _, id := range a.hogs {
		xenlab.Run(b, "xl", "sched-credit2", "-d", id, "-w", hogWeight)
	}
}

// contest gives each policy the same requests, and guests of its own. A used guest may have a backlog,
// or deadlines that a shorter period has moved off the others', and either decides an overload.
func contest(b *testing.B, scenario string, contestants []contestant, policies ...policy) {
	for _, p := range policies {
		b.Run(scenario+"/"+p.name, func(b *testing.B) { newArena(b, scenario, contestants).try(b, p) })
	}
}

func (a *arena) try(b *testing.B, p policy) {
	b.ReportMetric(0, "ns/op")
	var d *daemonProcess
	if p.daemon != "" {
		d = startDaemonProcess(b, a.settings(p.daemon))
		d.showLog = true
	} else if p.weights != nil {
		a.setWeights(b, p.weights)
	}
	a.measure(b, p, d)
}

// measure counts every request.
func (a *arena) measure(b *testing.B, p policy, d *daemonProcess) {
	began, before := time.Now(), a.hogSeconds(b)
	var loads []*loadProcess
	for i, c := range a.contestants {
		target := []string{"--target", "redis://" + a.guests[i].Address, "--preset", "sort", "--items", fmt.Sprint(c.items)}
		if c.work > 0 {
			target = []string{"--target", "http://" + a.guests[i].Address + "/", "--connections", "32"}
		}
		loads = append(loads, startLoad(b, append(target, "--seed", fmt.Sprint(*firstSeed+i), "--steps", c.steps)...))
	}
	account := watchAccount(b, d)
	results := make([][]sentRequest, len(loads))
	for i, load := range loads {
		_, results[i] = load.wait(b)
	}
	hogs := (a.hogSeconds(b) - before) / time.Since(began).Seconds()
	need, grant := account()
	for i, c := range a.contestants {
		if c.flood {
			continue
		}
		share := inTime(results[i], c.target, always)
		fmt.Printf("\nCONTEST %s %s %s requests=%d in_time=%.4f p99=%v hogs=%.3f need=%.3f grant=%.3f\n",
			a.scenario, p.name, c.name, len(results[i]), share, percentile99(results[i]), hogs, need, grant)
		fmt.Println("late in each 5 s:", lateByInterval(results[i], c.target))
		if p.mostGrant > 0 && (share < 0.99 || grant > p.mostGrant) {
			b.Errorf("%s must hold p99=%v on at most %g CPUs", c.name, c.target, p.mostGrant)
		}
	}
}

func lateByInterval(requests []sentRequest, target time.Duration) (late []int) {
	for _, request := range requests {
		for len(late) <= int(request.due/interval) {
			late = append(late, 0)
		}
		if request.latency > target {
			late[request.due/interval]++
		}
	}
	return late
}

var (
	step  = []contestant{{name: "cache", items: 2500, target: 100 * time.Millisecond, steps: "15:40s,45:40s,15:40s"}}
	mixed = []contestant{
		{name: "cache", items: 600, target: 30 * time.Millisecond, steps: "40:60s,80:60s"},
		{name: "report", work: 40 * time.Millisecond, target: time.Second, steps: "12:60s,8:60s"},
	}
	runaway = []contestant{
		{name: "cache", items: 2500, target: 100 * time.Millisecond, steps: "40:120s"},
		{name: "flood1", work: 40 * time.Millisecond, target: time.Second, steps: "3:40s,25:80s", flood: true},
		{name: "flood2", work: 40 * time.Millisecond, target: time.Second, steps: "3:40s,25:80s", flood: true},
	}
)

func BenchmarkLabRTDS2ContestStep(b *testing.B) {
	contest(b, "step", step, lending, strict.judgedOn(0.4), untouched)
}

// Lower priorities have filled the CPU before the highest one's load triples.
func BenchmarkLabRTDS2ContestFull(b *testing.B) {
	flood := contestant{name: "flood", work: 40 * time.Millisecond, target: time.Second, steps: "25:120s", flood: true}
	contest(b, "full", []contestant{step[0], flood}, lending, strict.judgedOn(1))
}

func BenchmarkLabRTDS2ContestMixed(b *testing.B) {
	contest(b, "mixed", mixed, lending, strict, untouched)
}

func BenchmarkLabRTDS2ContestRunaway(b *testing.B) {
	contest(b, "runaway", runaway, lending, strict, untouched)
}

func BenchmarkLabCredit2ContestStep(b *testing.B) {
	contest(b, "step", step, lending, byHand(4096), untouched)
}

func BenchmarkLabCredit2ContestMixed(b *testing.B) {
	contest(b, "mixed", mixed, lending, byHand(4096), untouched)
}

func BenchmarkLabCredit2ContestRunaway(b *testing.B) {
	contest(b, "runaway", runaway, byHand(4096, 256), untouched)
}
