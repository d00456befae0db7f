package advice

import (
	"time"

	"github.com/rtdstune/rtdstune/xenctl"
)

// guestTracker measures guests' comings and goings from their UUIDs, so a reboot between two
// intervals is neither.
type guestTracker struct {
	present map[string]guest
	guestTotals
}

type guest struct {
	cpus float64
	// standing marks a guest that was there before the daemon. Its start and its age are unknown,
	// so it counts as a steady load and not as traffic.
	standing bool
}

// guestTotals sums over the guests whose start was seen. All but the last two fade with age.
type guestTotals struct {
	seconds, starts, ends    float64
	guestSeconds, cpuSeconds float64
	seenEnds                 int
	standingCPUs             float64
}

func (g *guestTracker) observe(domains []xenctl.Domain, needs map[string]float64, step time.Duration, keep float64) {
	g.seconds = g.seconds*keep + step.Seconds()
	g.starts, g.ends, g.guestSeconds, g.cpuSeconds = g.starts*keep, g.ends*keep, g.guestSeconds*keep, g.cpuSeconds*keep
	g.standingCPUs = 0
	present := make(map[string]guest, len(domains))
	for _, domain := range domains {
		if _, twice := present[domain.UUID]; twice { // during a reboot or a migration to this host
			continue
		}
		state, known := g.present[domain.UUID]
		if !known {
			state.standing = g.present == nil || domain.Control
			if !state.standing {
				g.starts++
			}
		}
		if state.cpus = needs[domain.UUID]; state.cpus <= 0 {
			state.cpus = cpusOf(domain)
		}
		if state.standing {
			g.standingCPUs += state.cpus
		}
		present[domain.UUID] = state
	}
	for uuid, state := range g.present {
		if state.standing {
			continue
		}
		g.guestSeconds += step.Seconds()
		g.cpuSeconds += step.Seconds() * state.cpus
		if _, still := present[uuid]; !still {
			g.ends++
			g.seenEnds++
		}
	}
	g.present = present
}

// cpusOf returns what a domain's online VCPUs are given, counting one without a cap as a whole CPU.
func cpusOf(domain xenctl.Domain) (cpus float64) {
	for i, vcpu := range domain.VCPUs {
		switch {
		case !vcpu.Online:
		case i < len(domain.Settings.VCPUs) && domain.Settings.VCPUs[i].Bandwidth() > 0:
			cpus += domain.Settings.VCPUs[i].Bandwidth()
		default:
			cpus++
		}
	}
	return cpus
}

// traffic is a stream of guests, as the models take it.
type traffic struct {
	basis    Basis
	rate     float64 // starts a second
	lifetime time.Duration
	cpus     float64 // of one guest
}

// maxLifetime keeps an estimate inside the range of a Duration.
const maxLifetime = 100 * 365 * 24 * time.Hour

// traffic returns what was measured if that is enough, and otherwise what the settings give.
func (g guestTotals) traffic(settings GuestSettings) (traffic, bool) {
	// Once starts have faded to under one, they say nothing of the present.
	if g.seenEnds >= settings.MinSeen && g.starts >= 1 && g.cpuSeconds > 0 {
		// Time lived over ends counts the guests still running, so long lives are not overlooked.
		lifetime := min(g.guestSeconds/g.ends, maxLifetime.Seconds())
		return traffic{Measured, g.starts / g.seconds, seconds(lifetime), g.cpuSeconds / g.guestSeconds}, true
	}
	return traffic{FromSettings, settings.StartsPerHour / 3600, settings.Lifetime, settings.CPUs}, settings.StartsPerHour > 0
}

func seconds(value float64) time.Duration {
	return time.Duration(min(value, maxLifetime.Seconds()) * float64(time.Second))
}

// unmetTracker measures shortfalls: spells in which the services need more than they get.
type unmetTracker struct {
	short bool
	// All of these fade with age.
	seconds, spells, shortSeconds, cpuSeconds float64
}

func (u *unmetTracker) observe(services []Service, step time.Duration, keep float64) {
	cpus := 0.0
	for _, service := range services {
		if plausible(service.UnmetCPUs) {
			cpus += service.UnmetCPUs
		}
	}
	u.seconds, u.cpuSeconds = u.seconds*keep+step.Seconds(), u.cpuSeconds*keep+cpus*step.Seconds()
	u.spells, u.shortSeconds = u.spells*keep, u.shortSeconds*keep
	if cpus > 0 {
		u.shortSeconds += step.Seconds()
		if !u.short {
			u.spells++
		}
	}
	u.short = cpus > 0
}

func (u unmetTracker) meanCPUs() float64 { return average{u.cpuSeconds, u.seconds}.mean() }
