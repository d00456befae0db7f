package simhost

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/xenctl"
)

// refillQueue holds the VCPUs that have work, in the order in which RTDS refills them. It has Xen's
// fault: a VCPU is inserted by extratime level before deadline, a level that rises later does not
// move it, and only the head sets the timer. So a VCPU can be overtaken for ever.
type refillQueue []*vcpu

func outranks(a, b *vcpu) bool {
	return cmp.Or(cmp.Compare(a.level, b.level), cmp.Compare(a.deadline, b.deadline)) < 0
}

func (q *refillQueue) insert(v *vcpu) {
	place := slices.IndexFunc(*q, func(other *vcpu) bool { return outranks(v, other) })
	if place < 0 {
		place = len(*q)
	}
	*q, v.awake = slices.Insert(*q, place, v), true
}

func (q *refillQueue) wake(v *vcpu, now time.Duration) {
	if !v.awake {
		v.refill(now)
		q.insert(v)
	}
}

func (q *refillQueue) sleep(v *vcpu) {
	if v.awake {
		*q, v.awake = slices.DeleteFunc(*q, func(other *vcpu) bool { return other == v }), false
	}
}

// fire refills the VCPUs at the head that are due, and returns when it must next be called.
func (q *refillQueue) fire(now time.Duration) time.Duration {
	count := 0
	for count < len(*q) && (*q)[count].deadline <= now {
		count++
	}
	if count > 0 {
		due := slices.Clone((*q)[:count])
		*q = slices.Delete(*q, 0, count)
		for _, v := range due {
			v.refill(now)
			q.insert(v)
		}
	}
	if len(*q) == 0 {
		return math.MaxInt64
	}
	return (*q)[0].deadline
}

// Requeue implements sched.Requeuer: the VCPU is put to sleep, and wakes again at once if it has work.
func (h *Host) Requeue(_ context.Context, domain xenctl.Domain, vcpu int) error {
	guest := h.find(domain)
	if guest == nil {
		return xenctl.ErrDomainGone
	}
	h.refills.sleep(guest.vcpus[vcpu])
	return nil
}
