package dsqueue

import (
	"math"
	"time"
)

// mean integrates the tail of the distribution, an octave at a time.
func (s *solution) mean() time.Duration {
	const negligibleTail, noise = 1e-6, 2e-8
	traffic := s.wholeCPU.traffic
	wholeCPU := traffic.batch[1] + traffic.meanWait()
	if s.server.off == 0 {
		return nanoseconds(wholeCPU)
	}
	tolerance := s.wholeCPU.tolerance
	sum := 0.0
	tail := func(t float64) float64 {
		// An error in the tail counts for more the longer the latency.
		leastTail := min(max(sum, wholeCPU)/t/tailTightening, 1)
		if late := 1 - s.estimate(t, precision{tolerance: 2 * tolerance, leastTail: max(leastTail, negligibleTail)}).value; late > noise {
			return late
		}
		return 0
	}
	t := max(traffic.median, traffic.batch[1]/100) / 16
	late := tail(t)
	sum = t * (1 + late) / 2
	for (late > negligibleTail || late > 0 && t < 2*s.server.period()) && t < math.MaxInt64 {
		next := tail(2 * t)
		sum += integrateFalling(tail, t, 2*t, late, next, tolerance/10*max(sum, wholeCPU), 2)
		t, late = 2*t, next
	}
	return nanoseconds(max(sum+s.meanBeyond(max(t, 2*s.server.period())), wholeCPU))
}

// meanBeyond is what latencies above a very long t add to the mean. Only a heavy tail adds anything,
// and there one huge request causes the latency: the request's own, or one that it queues behind.
func (s *solution) meanBeyond(t float64) float64 {
	traffic, bandwidth := s.wholeCPU.traffic, s.server.budget/s.server.period()
	work := t * bandwidth
	m := traffic.service.above(work)
	excess, squaredExcess := m[1]-work*m[0], m[2]-2*work*m[1]+work*work*m[0]
	behind := traffic.batchRate() * squaredExcess / 2 / (bandwidth - traffic.utilization)
	return max(excess+behind, 0) / traffic.batchEnd / bandwidth
}

// integrateFalling is adaptive Simpson's rule for a falling function with steps. It halves at
// least forced times, and then wherever a straight line is off by more than the tolerance.
func integrateFalling(f func(float64) float64, from, to, atFrom, atTo, tolerance float64, forced int) float64 {
	width := to - from
	if width*(atFrom-atTo) < tolerance {
		return width * (atFrom + atTo) / 2
	}
	middle := from + width/2
	atMiddle := f(middle)
	if forced <= 0 && width*math.Abs(atFrom-2*atMiddle+atTo) < 4*tolerance {
		return width * (atFrom + 4*atMiddle + atTo) / 6
	}
	return integrateFalling(f, from, middle, atFrom, atMiddle, tolerance, forced-1) +
		integrateFalling(f, middle, to, atMiddle, atTo, tolerance, forced-1)
}
