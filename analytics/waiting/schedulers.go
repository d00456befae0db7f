package waiting

import (
	"cmp"
	"container/heap"
	"container/list"
	"math"
)

// request is a job on its way through a simulation. Times are seconds from the first submission.
type request struct {
	submit, runtime float64
	need            room
	rent            float64 // what it costs on demand
	// deadline is the latest start on a fixed server. If it foresees missing that, it does not wait.
	deadline float64
	foresees bool
}

// scheduler orders the jobs that wait for fixed servers, and tells a ledger what becomes of each.
// Neither kind backfills: a job that does not fit holds up those behind it.
type scheduler interface {
	// startAtOnce starts the job if it has no need to wait, and otherwise leaves no trace.
	startAtOnce(job request) bool
	enqueue(job request)
	drain()
}

// firstCome serves in order of submission. No later job can then change a job's start, so it is
// settled on arrival: predictions of waits are exact, and no queue is kept.
type firstCome struct {
	*cluster
	*ledger
	headFree float64 // when the last job to wait leaves the queue
	released []holding
}

func (f *firstCome) startAtOnce(job request) bool {
	job.deadline, job.foresees = job.submit, true
	return f.tryInTurn(job)
}

func (f *firstCome) enqueue(job request) {
	if !f.tryInTurn(job) {
		f.giveUp(job)
	}
}

func (f *firstCome) tryInTurn(job request) bool {
	now := max(job.submit, f.headFree)
	if now > job.deadline {
		return false
	}
	f.released = f.releaseUntil(now, f.released[:0])[:0] // these are gone for any later job too
	for !f.start(job.need, now+job.runtime) {
		if now = f.running.nextEnd(); now > job.deadline {
			if job.foresees {
				f.restore(f.released)
			} else {
				f.headFree = job.deadline
			}
			return false
		}
		f.released = f.releaseUntil(now, f.released)
	}
	f.headFree = now
	f.runFixed(job, now)
	return true
}

func (f *firstCome) drain() {}

// shortestFirst serves the shortest job first. A wait then depends on jobs yet to come, so it is
// foreseen in hindsight: a job that reaches its deadline counts as rented for on arrival.
type shortestFirst struct {
	*cluster
	*ledger
	byRuntime  queuedHeap
	byDeadline list.List // of *queued; all wait equally long, so this is the order of arrival
	arrivals   int
	released   []holding
}

type queued struct {
	request
	arrival, index int
	element        *list.Element
}

func (s *shortestFirst) startAtOnce(job request) bool {
	s.advance(job.submit)
	if len(s.byRuntime) > 0 && s.byRuntime[0].runtime <= job.runtime || !s.start(job.need, job.submit+job.runtime) {
		return false
	}
	s.runFixed(job, job.submit)
	return true
}

func (s *shortestFirst) enqueue(job request) {
	if s.startAtOnce(job) {
		return
	}
	s.arrivals++
	entry := &queued{request: job, arrival: s.arrivals}
	entry.element = s.byDeadline.PushBack(entry)
	heap.Push(&s.byRuntime, entry)
}

func (s *shortestFirst) drain() { s.advance(math.MaxFloat64) }

// advance handles every completion and deadline up to then.
func (s *shortestFirst) advance(then float64) {
	for len(s.byRuntime) > 0 {
		oldest := s.byDeadline.Front().Value.(*queued)
		now := min(s.running.nextEnd(), oldest.deadline)
		if now > then {
			break
		}
		if s.running.nextEnd() == now {
			s.released = s.releaseUntil(now, s.released[:0])
		} else {
			s.remove(oldest)
			s.giveUp(oldest.request)
		}
		for len(s.byRuntime) > 0 && s.start(s.byRuntime[0].need, now+s.byRuntime[0].runtime) {
			s.runFixed(s.byRuntime[0].request, now)
			s.remove(s.byRuntime[0])
		}
	}
	s.released = s.releaseUntil(then, s.released[:0])
}

func (s *shortestFirst) remove(entry *queued) {
	heap.Remove(&s.byRuntime, entry.index)
	s.byDeadline.Remove(entry.element)
}

type queuedHeap []*queued

func (h queuedHeap) Len() int { return len(h) }

func (h queuedHeap) Less(i, j int) bool {
	return cmp.Or(cmp.Compare(h[i].runtime, h[j].runtime), cmp.Compare(h[i].arrival, h[j].arrival)) < 0
}

func (h queuedHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *queuedHeap) Push(element any) {
	entry := element.(*queued)
	entry.index, *h = len(*h), append(*h, entry)
}

func (h *queuedHeap) Pop() any {
	last := len(*h) - 1
	entry := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return entry
}
