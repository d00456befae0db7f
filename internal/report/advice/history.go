package advice

import "slices"

// History is an Advisor's running summaries, in a form to store. Each list holds sums that fade
// with age, in an order that is part of the stored format.
type History struct {
	// Services has the rate's sum and weight, and then the work's. Pools has those of the CPUs left over.
	Services map[string][4]float64 `json:"services,omitempty"`
	Pools    map[string][2]float64 `json:"pools,omitempty"`
	// Guests has the seconds watched, starts, ends, guest-seconds and CPU-seconds.
	Guests   [5]float64 `json:"guests"`
	SeenEnds int        `json:"seen_ends"`
	// Unmet has the seconds watched, spells, seconds short and CPU-seconds short.
	Unmet [4]float64 `json:"unmet"`
}

// History returns what has been measured so far.
func (a *Advisor) History() History {
	g, u := a.guests, a.unmet
	h := History{
		Services: map[string][4]float64{}, Pools: map[string][2]float64{},
		Guests: [...]float64{g.seconds, g.starts, g.ends, g.guestSeconds, g.cpuSeconds}, SeenEnds: g.seenEnds,
		Unmet: [...]float64{u.seconds, u.spells, u.shortSeconds, u.cpuSeconds},
	}
	for name, s := range a.services {
		h.Services[name] = [...]float64{s.rate.sum, s.rate.weight, s.work.sum, s.work.weight}
	}
	for name, p := range a.pools {
		h.Pools[name] = [...]float64{p.leftOver.sum, p.leftOver.weight}
	}
	return h
}

// Recall takes up a History before the first observation. It leaves out figures that cannot be true.
func (a *Advisor) Recall(h History) {
	sound := func(sums []float64) bool {
		return !slices.ContainsFunc(sums, func(sum float64) bool { return !plausible(sum) })
	}
	a.services, a.pools = map[string]serviceState{}, map[string]poolState{}
	for name, s := range h.Services {
		if sound(s[:]) {
			a.services[name] = serviceState{rate: average{s[0], s[1]}, work: average{s[2], s[3]}}
		}
	}
	for name, p := range h.Pools {
		if sound(p[:]) {
			a.pools[name] = poolState{leftOver: average{p[0], p[1]}}
		}
	}
	if g := h.Guests; sound(g[:]) && g[0] > 0 && g[3] > 0 {
		a.guests.guestTotals = guestTotals{seconds: g[0], starts: g[1], ends: g[2], guestSeconds: g[3], cpuSeconds: g[4], seenEnds: h.SeenEnds}
	} else if sound(g[:]) {
		a.guests.seconds = g[0]
	}
	if u := h.Unmet; sound(u[:]) {
		a.unmet = unmetTracker{seconds: u[0], spells: u[1], shortSeconds: u[2], cpuSeconds: u[3]}
	}
}
