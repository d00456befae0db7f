package calibrate

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/units"
)

// burstSize is how many requests are sent together to see how the service orders its work.
const burstSize = 4

// burst holds the latencies, in rising order, of requests that were sent together.
type burst []time.Duration

// inParallel reports whether bursts ended sooner than one thread could have ended them.
func (e estimate) inParallel(bursts []burst) bool {
	if len(bursts) == 0 {
		return false
	}
	var total time.Duration
	for _, b := range bursts {
		total += b[len(b)-1] - e.delay
	}
	_, variance := meanAndVariance(e.times)
	requests := float64(burstSize * len(bursts))
	return e.resolvable() && total.Seconds() < 0.8*requests*(e.mean-e.margin)-2.5*math.Sqrt(requests*variance)
}

// resolvable reports whether a request takes long enough for the spacing of replies to show it.
func (e estimate) resolvable() bool { return median(e.times) > 500*time.Microsecond }

// repliesTogether reports whether most replies in a burst came hard on the one before.
func (e estimate) repliesTogether(bursts []burst) bool {
	var gaps []time.Duration
	for _, b := range bursts {
		for i := 1; i < len(b); i++ {
			gaps = append(gaps, b[i]-b[i-1])
		}
	}
	return len(gaps) > 0 && e.resolvable() && median(gaps) < median(e.times)/5 && !e.inParallel(bursts)
}

// misfits says in what ways the service is not the one FIFO queue on a CPU that the model takes it for.
func (m measurements) misfits(e estimate, bursts []burst) []string {
	var found []string
	add := func(format string, args ...any) { found = append(found, fmt.Sprintf(format, args...)) }
	mean := seconds(e.mean)
	latency, _ := meanAndVariance(latencies(m.stages))
	if e.spins {
		add("the service spins: it uses %s of a CPU with no requests, so its demand was taken from latency, and it will spend any budget that it is given", units.Percent(e.idle))
	}
	if e.delay > 2*m.roundTrip+mean/4+500*time.Microsecond {
		add("the service waits on I/O, or for a CPU that others hold: %s of each request is spent off the CPU, and the network's round trip is only %s",
			units.Duration(e.delay), units.Duration(m.roundTrip))
	}
	if e.mean-e.margin > 1.2*latency+100e-6 {
		add("the service uses several threads for a request, or spins after it: it takes %s of CPU to answer in %s", units.Duration(mean), units.Duration(seconds(latency)))
	}
	if e.inParallel(bursts) {
		add("the service uses several threads, or waits on I/O: it works on requests side by side, so the model overstates its queueing")
	}
	if low, high, differ := m.demandByRate(e); differ {
		add("a request takes %s of CPU at the lowest rate and %s at the highest: the service may spin between requests, or batch its work",
			units.Duration(seconds(low)), units.Duration(seconds(high)))
	}
	return found
}

// demandByRate compares the CPU time of a request at the lowest rate and at the highest.
func (m measurements) demandByRate(e estimate) (low, high float64, differ bool) {
	if m.source == fromLatency || e.spins {
		return 0, 0, false
	}
	_, variance := meanAndVariance(e.times)
	loads := m.byRate(e)[1:]
	noise := func(l Load) float64 {
		return (variance + 2*m.rounding*float64(len(m.stages))/float64(l.Requests)) / float64(l.Requests)
	}
	first, last := loads[0], loads[len(loads)-1]
	low, high = first.Mean.Duration().Seconds(), last.Mean.Duration().Seconds()
	return low, high, math.Abs(high-low) > 0.25*e.mean+3*math.Sqrt(noise(first)+noise(last))
}

// Load sums up the time spent at one rate.
type Load struct {
	Rate     float64 `json:"rate"`
	Duration Seconds `json:"duration_seconds"`
	Requests int     `json:"requests"`
	// CPU is the share of one CPU in use, and Mean the CPU time of a request without background use.
	// Both are zero when there is only latency to go by.
	CPU  float64 `json:"cpu"`
	Mean Seconds `json:"mean_seconds"`
}

func (m measurements) byRate(e estimate) []Load {
	var loads []Load
	for _, s := range m.stages {
		i := slices.IndexFunc(loads, func(l Load) bool { return l.Rate == s.rate })
		if i < 0 {
			i, loads = len(loads), append(loads, Load{Rate: s.rate})
		}
		loads[i].Duration += Seconds(s.elapsed)
		loads[i].Requests += len(s.requests)
		loads[i].CPU += s.cpu.Seconds()
	}
	for i, l := range loads {
		elapsed := l.Duration.Duration().Seconds()
		loads[i].CPU /= elapsed
		if l.Requests > 0 {
			loads[i].Mean = Seconds(seconds(max(0, l.CPU-e.idle*elapsed) / float64(l.Requests)))
		}
	}
	return loads
}

// caveats says how far the measurement itself can be trusted.
func (m measurements) caveats(e estimate) []string {
	var found []string
	if m.source == fromLatency {
		found = append(found, "no domain or cgroup was given, so unloaded latency stands in for CPU time: any throttling or waiting is counted as demand, and background use is unknown")
	}
	if e.margin > 0.05*e.mean {
		found = append(found, fmt.Sprintf("the mean is known only to within %s: allow more time", units.Percent(e.margin/e.mean)))
	}
	if !e.spins && e.idle > 0.05 {
		found = append(found, fmt.Sprintf("background use is %s of a CPU: if other clients were using the service, calibrate without them", units.Percent(e.idle)))
	}
	if slices.ContainsFunc(m.stages, func(s stage) bool { return s.limit != m.stages[0].limit }) {
		found = append(found, "the budget changed during the calibration, which blurs the distribution: stop whatever is tuning it")
	}
	return found
}
