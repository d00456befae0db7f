package dsqueue

import "math"

// machine is the simulated FIFO server. Its times are nanoseconds from the start of the period in
// which the last request finished, so they stay small and sums of service times stay exact.
type machine struct {
	budget, period float64
	opens          float64 // when in a period it may first run
	arrival        float64 // of the last request
	finish         float64 // of the last request
	left           float64 // budget at that time

	batched    bool
	unanswered []float64 // when each request of the open batch arrived, counted from when the batch began
	sinceBatch float64   // when the last request arrived, counted likewise

	unobserved int // how many more latencies are only warming up
	observe    func(latency float64)
}

func newMachine(s Server, observe func(latency float64)) *machine {
	m := &machine{budget: float64(s.Budget), period: float64(s.Period), left: float64(s.Budget), batched: s.Replies.Batched, observe: observe}
	if s.Policy == Periodic {
		m.opens = m.period - m.budget
	}
	return m
}

// admit takes a request that arrives gap after the last one.
func (m *machine) admit(gap, work float64) {
	if m.batched && m.sinceBatch+gap > 0 {
		m.answer()
	}
	m.arrival += gap
	m.sinceBatch += gap
	start := larger(m.arrival, m.finish)
	if start >= m.period {
		skipped := math.Floor(start/m.period) * m.period
		m.arrival, start, m.left = m.arrival-skipped, start-skipped, m.budget
	}
	start = larger(start, m.opens)
	if m.batched {
		m.join(start)
	}
	work = larger(work, 1)
	if room := smaller(m.left, m.period-start); work <= room {
		m.finish, m.left = start+work, m.left-work
	} else {
		work -= room
		periods := math.Ceil(work / m.budget)
		work -= (periods - 1) * m.budget
		m.arrival -= periods * m.period
		m.finish, m.left = m.opens+work, m.budget-work
	}
	if !m.batched {
		m.report(m.finish - m.arrival)
	}
}

// join adds the last request to the open batch, or begins one as soon as the server can run.
func (m *machine) join(start float64) {
	if len(m.unanswered) == 0 {
		if m.left == 0 {
			start = m.period + m.opens
		}
		m.sinceBatch = m.arrival - start
	}
	m.unanswered = append(m.unanswered, m.sinceBatch)
}

// answer closes the open batch, if there is one.
func (m *machine) answer() {
	for _, arrival := range m.unanswered {
		m.report(m.finish - m.arrival + (m.sinceBatch - arrival))
	}
	m.unanswered = m.unanswered[:0]
}

func (m *machine) report(latency float64) {
	if m.unobserved > 0 {
		m.unobserved--
	} else {
		m.observe(latency)
	}
}

// larger and smaller skip the built-in functions' care for NaN, which is slow.

func larger(a, b float64) float64 {
	if a > b {
		return a
	}
	return b
}

func smaller(a, b float64) float64 {
	if a < b {
		return a
	}
	return b
}
