package dsqueue

import (
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"time"
)

// Error targets for Solve and Plan. A tolerance bounds the estimated error of a probability, and
// twenty times it bounds the relative error of a percentile's tail.
const (
	// DefaultTolerance is used in place of a tolerance of zero.
	DefaultTolerance = 0.001
	// LooseTolerance suits a control loop, whose measurements are less sure than this.
	LooseTolerance = 0.01

	leastTolerance, mostTolerance = 1e-6, 0.05
)

func checkTolerance(tolerance float64) (float64, error) {
	if tolerance == 0 {
		return DefaultTolerance, nil
	}
	if !(tolerance >= leastTolerance && tolerance <= mostTolerance) {
		return 0, fmt.Errorf("the tolerance %v is not between %v and %v", tolerance, leastTolerance, mostTolerance)
	}
	return tolerance, nil
}

// Solve returns the steady-state latency of the workload on the server: the M/G(DS)/1 queue, or
// M/G(PS)/1 for a periodic server. If there is no steady state, the error is an *UnstableError.
//
// The work is done as the result is queried, on grids chosen for the latency asked about and
// refined until the estimated error is within the tolerance or the work reaches a fixed limit.
// ErrorAt tells which.
func Solve(w Workload, s Server, tolerance float64) (*Latency, error) {
	tolerance, err := checkTolerance(tolerance)
	if err != nil {
		return nil, err
	}
	if err := checkQueue(w, s); err != nil {
		return nil, err
	}
	if s.Replies.Batched {
		return Simulate(w, s, requestsFor(tolerance, 0.01), fixedRand())
	}
	return &Latency{newSolution(&ladder{traffic: newTraffic(w), tolerance: tolerance}, s), s.Replies.Delay}, nil
}

// requestsFor returns how many requests to simulate to see a tail about as well as the tolerance asks.
func requestsFor(tolerance, tail float64) int {
	return int(min(max(20/(tolerance*tail), 1e5), 1e4/tolerance, 5e7))
}

func fixedRand() *rand.Rand { return rand.New(rand.NewPCG(1, 1)) }

// solution picks, for each latency, the cheapest method that is accurate enough.
type solution struct {
	mutex    sync.Mutex // guards the lattices and contours
	server   supply
	wholeCPU *ladder
	budgeted *ladder
	slowCPU  *ladder              // a whole CPU slowed to the server's bandwidth
	contours map[float64]*contour // by their noise
}

func newSolution(wholeCPU *ladder, s Server) *solution {
	server := supply{float64(s.Budget), float64(s.Period - s.Budget), s.Policy}
	slow := wholeCPU.traffic
	slow.utilization /= s.Bandwidth()
	return &solution{
		server:   server,
		wholeCPU: wholeCPU,
		budgeted: &ladder{traffic: wholeCPU.traffic, server: server, wholeCPU: wholeCPU, tolerance: wholeCPU.tolerance},
		slowCPU:  &ladder{traffic: slow, tolerance: wholeCPU.tolerance},
		contours: map[float64]*contour{},
	}
}

func (s *solution) estimate(t float64, want precision) estimate {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if t <= 0 || t*onBoundary < s.wholeCPU.traffic.service.nextAbove(0) && s.wholeCPU.traffic.service.cdf(t) == 0 {
		return estimate{}
	}
	best := unknown
	for _, method := range [...]func(float64, precision) estimate{s.withoutBudget, s.asSlowCPU, s.asDiffusion, s.onContour, s.budgeted.cdf} {
		if best = better(best, method(t, want)); want.metBy(best) || s.server.off == 0 {
			break
		}
	}
	best.value = min(max(best.value, 0), 1)
	return best
}

func (s *solution) withoutBudget(t float64, want precision) estimate {
	if s.server.off > 0 {
		return unknown
	}
	return s.wholeCPU.cdf(t, want)
}

// asSlowCPU serves latencies many times the off time. A deferrable server finishes each request no
// later than a steady CPU of its bandwidth would, and at most two off times sooner; a periodic
// server is within one off time either way.
func (s *solution) asSlowCPU(t float64, want precision) estimate {
	const manyOffTimes = 32
	off, bandwidth := s.server.off, s.server.budget/s.server.period()
	if t < manyOffTimes*off {
		return unknown
	}
	if s.server.policy == Periodic {
		t -= off
	}
	low := s.slowCPU.cdf(t*bandwidth, want.forPart())
	if 2*off < t*want.tolerance/10 {
		// The latency itself is then sure to a tenth of the tolerance, even at a step of the CDF.
		return low
	}
	high := s.slowCPU.cdf((t+2*off)*bandwidth, want.forPart())
	answer := between(low.value, high.value)
	answer.err += max(low.err, high.err)
	return answer
}

func (s *solution) asDiffusion(t float64, want precision) estimate {
	traffic := s.wholeCPU.traffic
	if traffic.utilization*s.server.period() < manyRequests*traffic.grain() {
		return unknown
	}
	budget, queueing := newDiffusion(traffic, s.server).inTime(t), s.wholeCPU.cdf(t, want.forPart())
	// At worst, the requests that are late for one reason are the ones late for the other.
	product := budget.value * queueing.value
	overlap := (min(budget.value, queueing.value) - product) * min(1, 4*traffic.meanWait()/math.Sqrt(s.server.budget*traffic.grain()))
	return estimate{product, budget.err + queueing.err + overlap}
}

func (s *solution) onContour(t float64, want precision) estimate {
	if s.server.policy != Deferrable || s.server.budget < severalRequests*s.wholeCPU.traffic.grain() {
		return unknown
	}
	noise := math.Pow10(int(math.Floor(math.Log10(max(want.allowed(1)/30, 1e-10)))))
	line, tried := s.contours[noise]
	if !tried {
		line = newContour(s.wholeCPU.exponent(), s.server, noise)
		s.contours[noise] = line
	}
	if line == nil {
		return unknown
	}
	// Between the request's arrival and its deadline, the server has at least this much time for it.
	periods := math.Floor(t / s.server.period())
	sure := periods*s.server.budget + min(t-periods*s.server.period(), s.server.budget)
	queueing := s.wholeCPU.cdf(sure, want.forPart())
	if sure < t {
		queueing = between(queueing.value-queueing.err, 1)
	}
	return line.inTime(t, queueing)
}

// leastCDFTail is where CDF stops tightening its error with the tail; Quantile goes all the way.
const leastCDFTail = 0.005

func (s *solution) cdf(t time.Duration) estimate {
	return s.estimate(float64(t), precision{tolerance: s.wholeCPU.tolerance, leastTail: leastCDFTail})
}

func (s *solution) precisionFor(p float64) precision {
	return precision{s.wholeCPU.tolerance, 1 - p, p}
}

func (s *solution) quantile(p float64) time.Duration {
	p = min(max(p, 1e-9), maxPercentile/100)
	reached := func(t time.Duration) bool { return s.estimate(float64(t), s.precisionFor(p)).value >= p }
	low := max(s.wholeCPU.traffic.service.Quantile(p), 1) - 1
	high := low + 1
	for !reached(high) {
		if high > math.MaxInt64/2 {
			return math.MaxInt64
		}
		low, high = high, 2*high
	}
	for high-low > 1 {
		if middle := low + (high-low)/2; reached(middle) {
			high = middle
		} else {
			low = middle
		}
	}
	return high
}
