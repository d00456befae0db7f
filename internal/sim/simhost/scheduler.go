package simhost

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/xenctl"
)

// vcpu is a fixed-phase deferrable server.
type vcpu struct {
	guest    *Guest
	settings xenctl.VCPUSettings
	queue    fifo
	// unanswered are the finished requests of a batch, of which toRun are still in the queue.
	unanswered []Request
	toRun      int

	left, deadline time.Duration
	// level counts the extratime refills in this period. Lower levels run first.
	level int
	// readySince settles ties as Xen's run queue does: first come, first served.
	readySince time.Duration
	isReady    bool
	// awake is true while it is in the queue for refills.
	awake bool

	cpuTime          time.Duration
	throttled        bool
	throttledPeriods int
}

// refill starts the period that holds now, if the last one has ended.
func (v *vcpu) refill(now time.Duration) {
	if now < v.deadline {
		return
	}
	period := v.settings.Period
	v.deadline += (now - v.deadline).Truncate(period) + period
	v.left, v.level, v.throttled = v.settings.Budget, 0, false
}

// RunUntil moves the clock on to end.
func (h *Host) RunUntil(end time.Duration) {
	for h.now < end {
		next := min(end, h.collectReady())
		h.place()
		for _, v := range h.onCPU {
			if v == nil {
				continue
			}
			next = min(next, h.now+v.left)
			if !v.queue.empty() {
				next = min(next, h.now+v.queue.front().Work)
			}
		}
		for _, v := range h.onCPU {
			if v != nil {
				v.run(next-h.now, next)
			}
		}
		h.now = next
	}
}

// collectReady lists the VCPUs that have work and budget, and returns the time of the next
// arrival or of the next refill that matters.
func (h *Host) collectReady() time.Duration {
	next := time.Duration(math.MaxInt64)
	for _, guest := range h.guests {
		guest.admit(h.now)
		guest.shareOut(h.now)
		if guest.hasNext {
			next = min(next, guest.next.At)
		}
		for _, v := range guest.vcpus {
			if v.hasWork() {
				h.refills.wake(v, h.now)
			} else {
				h.refills.sleep(v)
				v.isReady = false
			}
		}
	}
	next = min(next, h.refills.fire(h.now))
	h.ready = h.ready[:0]
	for _, guest := range h.guests {
		for _, v := range guest.vcpus {
			wasReady := v.isReady
			if v.isReady = v.awake && v.hasBudget(); !v.isReady {
				continue
			}
			if !wasReady {
				v.readySince = h.now
			}
			h.ready = append(h.ready, v)
		}
	}
	return next
}

func (v *vcpu) hasWork() bool { return !v.queue.empty() || !v.guest.shared.empty() || v.guest.Spinning }

// hasBudget gives a VCPU with work any extratime that it is due.
func (v *vcpu) hasBudget() bool {
	switch {
	case v.left > 0:
	case v.settings.Extratime:
		v.left = v.settings.Budget
		v.level++
	case !v.throttled:
		v.throttled = true
		v.throttledPeriods++
	}
	return v.left > 0
}

// place gives CPUs to the ready VCPUs in the order of RTDS: level, then deadline.
func (h *Host) place() {
	clear(h.onCPU)
	if len(h.ready) > 1 {
		slices.SortStableFunc(h.ready, func(a, b *vcpu) int {
			return cmp.Or(cmp.Compare(a.level, b.level), cmp.Compare(a.deadline, b.deadline), cmp.Compare(a.readySince, b.readySince))
		})
	}
	for _, v := range h.ready {
		var tried uint64
		h.seat(v, &tried)
	}
}

// seat finds v a CPU, if need be by moving an already seated VCPU to another that it may use.
func (h *Host) seat(v *vcpu, tried *uint64) bool {
	allowed := v.settings.Affinity
	if len(allowed) == 0 {
		allowed = h.cpus
	}
	for _, cpu := range allowed {
		if *tried&(1<<cpu) != 0 {
			continue
		}
		*tried |= 1 << cpu
		if h.onCPU[cpu] == nil || h.seat(h.onCPU[cpu], tried) {
			h.onCPU[cpu] = v
			return true
		}
	}
	return false
}

func (v *vcpu) run(span, until time.Duration) {
	v.left -= span
	v.cpuTime += span
	if v.queue.empty() {
		return
	}
	if v.toRun == 0 {
		if v.toRun = 1; v.guest.spec.BatchedReplies {
			v.toRun = len(v.queue.items) - v.queue.head
		}
	}
	if v.queue.front().Work -= span; v.queue.front().Work > 0 {
		return
	}
	v.unanswered = append(v.unanswered, v.queue.pop())
	if v.toRun--; v.toRun == 0 {
		for _, request := range v.unanswered {
			v.guest.complete(request, until)
		}
		v.unanswered = v.unanswered[:0]
	}
}
