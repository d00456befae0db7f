package simhost

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/xenctl"
)

// Request is one piece of work for a guest.
type Request struct {
	At, Work time.Duration
	// VCPU is the one whose queue it joins, unless the guest has a shared queue.
	VCPU int
	// Chore marks the guest's own housekeeping, which no counter shows.
	Chore bool
}

// Spec describes a guest.
type Spec struct {
	Name    string
	Control bool
	// VCPUs is one if left zero.
	VCPUs int
	// SharedQueue gives each request to the first VCPU that can run it.
	SharedQueue bool
	// BatchedReplies makes each VCPU, like Redis, run all that is waiting before it answers any.
	BatchedReplies bool
	// Next returns the requests in order of time, then false. It may be nil.
	Next func() (Request, bool)
	// Done, if set, is told of every completed request.
	Done func(arrival, latency time.Duration)
	// ExportsLatency adds a histogram to the guest's samples.
	ExportsLatency bool
}

// Guest is a simulated domain. It is also the measure.Source of the service inside it.
type Guest struct {
	// Spinning keeps every VCPU busy, requests or not.
	Spinning bool

	host  *Host
	spec  Spec
	id    int
	uuid  string
	vcpus []*vcpu

	next    Request
	hasNext bool
	shared  fifo

	completed   float64
	latency     measure.Recorder
	hasBaseline bool
}

// Start adds a guest, with Xen's default settings.
func (h *Host) Start(spec Spec) *Guest {
	guest := &Guest{host: h, spec: spec}
	guest.Reboot()
	guest.uuid = fmt.Sprintf("00000000-0000-0000-0000-%012x", guest.id)
	if spec.Next != nil {
		guest.next, guest.hasNext = spec.Next()
	}
	h.guests = append(h.guests, guest)
	return guest
}

// Reboot gives the guest a new id, default settings, empty queues and fresh counters.
func (g *Guest) Reboot() {
	if !g.spec.Control {
		g.host.lastID++
		g.id = g.host.lastID
	}
	g.stop()
	g.vcpus = make([]*vcpu, max(1, g.spec.VCPUs))
	for i := range g.vcpus {
		g.vcpus[i] = &vcpu{guest: g, settings: xenctl.VCPUSettings{
			Budget: 4 * time.Millisecond, Period: 10 * time.Millisecond, Extratime: true,
		}}
	}
	g.shared, g.hasBaseline = fifo{}, false
}

// Destroy removes the guest from its host.
func (g *Guest) Destroy() {
	g.stop()
	g.host.guests = slices.DeleteFunc(g.host.guests, func(other *Guest) bool { return other == g })
}

func (g *Guest) stop() {
	for _, v := range g.vcpus {
		g.host.refills.sleep(v)
	}
}

// Read implements measure.Source.
func (g *Guest) Read(context.Context) (measure.Sample, error) {
	sample := measure.Sample{Requests: g.completed, Latency: g.latency.Take()}
	g.completed = 0
	if !g.hasBaseline {
		g.hasBaseline = true
		return measure.Sample{}, measure.ErrNoBaseline
	}
	return sample, nil
}

// Close implements measure.Source.
func (g *Guest) Close() error { return nil }

// Usage is a guest's exact account since it booted, summed over its VCPUs.
type Usage struct {
	CPUTime time.Duration
	// ThrottledPeriods counts the periods in which work had to wait for budget.
	ThrottledPeriods int
}

// Usage returns the guest's account.
func (g *Guest) Usage() (usage Usage) {
	for _, v := range g.vcpus {
		usage.CPUTime += v.cpuTime
		usage.ThrottledPeriods += v.throttledPeriods
	}
	return usage
}

// admit queues the requests that have arrived by now.
func (g *Guest) admit(now time.Duration) {
	for g.hasNext && g.next.At <= now {
		if g.spec.SharedQueue {
			g.shared.push(g.next)
		} else {
			g.vcpus[g.next.VCPU].queue.push(g.next)
		}
		g.next, g.hasNext = g.spec.Next()
	}
}

// shareOut hands waiting requests to idle VCPUs. The guest cannot see budgets, but a VCPU that
// has none cannot pick anything up.
func (g *Guest) shareOut(now time.Duration) {
	for _, v := range g.vcpus {
		if g.shared.empty() {
			return
		}
		if v.queue.empty() && (v.left > 0 || v.deadline <= now || v.settings.Extratime) {
			v.queue.push(g.shared.pop())
		}
	}
}

func (g *Guest) complete(request Request, now time.Duration) {
	if request.Chore {
		return
	}
	g.completed++
	if g.spec.ExportsLatency {
		g.latency.Record(now - request.At)
	}
	if g.spec.Done != nil {
		g.spec.Done(request.At, now-request.At)
	}
}

// fifo is a queue of requests that reuses its storage.
type fifo struct {
	items []Request
	head  int
}

func (q *fifo) empty() bool     { return q.head == len(q.items) }
func (q *fifo) front() *Request { return &q.items[q.head] }
func (q *fifo) push(r Request)  { q.items = append(q.items, r) }

func (q *fifo) pop() Request {
	request := q.items[q.head]
	if q.head++; 2*q.head >= len(q.items) {
		q.items, q.head = q.items[:copy(q.items, q.items[q.head:])], 0
	}
	return request
}
