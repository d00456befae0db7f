package mmn

import "math"

// negligible is where the Erlang recursion stops, short of the slow subnormal numbers.
const negligible = 1e-300

// ErlangB returns the share of arrivals that find all servers busy when there is no queue. The
// load is the arrival rate times the mean service time. It must be finite and not negative.
//
// It uses the recursion B(k) = aB(k-1) / (k + aB(k-1)), and takes O(√load) steps.
func ErlangB(servers int, load float64) float64 {
	// States 12 standard deviations below the likeliest one weigh under e⁻⁷² of it, so the
	// recursion may start there as if it were state zero.
	first := int(max(0, min(float64(servers), load)-12*math.Sqrt(load)-1))
	blocking := 1.0
	for k := first + 1; k <= servers; k++ {
		blocking = load * blocking / (float64(k) + load*blocking)
		if blocking < negligible {
			return 0
		}
	}
	return blocking
}

// ErlangC returns the share of arrivals that must wait when the queue has no limit. It is 1 for a
// load that the servers cannot carry.
func ErlangC(servers int, load float64) float64 {
	n := float64(servers)
	if load >= n {
		return 1
	}
	blocking := ErlangB(servers, load)
	return n * blocking / (n - load + load*blocking)
}

// FewestStable returns the least number of servers whose queue stays finite under the load. A load
// within rounding error of a whole number counts as that number.
func FewestStable(load float64) int {
	return int(load*(1+1e-13)) + 1
}
