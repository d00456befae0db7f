package waiting

import (
	"errors"
	"fmt"
	"math"
	"sort"
	"time"

	"github.com/rtdstune/rtdstune/analytics/mmn"
)

// Model is a stream of Poisson arrivals with exponential run times, served first come, first
// served, one job to a server.
type Model struct {
	Rate                      float64       // jobs a second
	Service                   time.Duration // the mean run time
	FixedPrice, OnDemandPrice float64       // of one server
	Policy                    Policy
}

// Validate reports what is wrong with the model, if anything.
func (m Model) Validate() error {
	_, err := mmn.Load(m.Rate, m.Service)
	return errors.Join(err, checkPrice("fixed", m.FixedPrice), checkPrice("on-demand", m.OnDemandPrice), m.Policy.Validate())
}

// Evaluate returns the steady state with that many fixed servers. It returns mmn.ErrUnstable if
// jobs wait without limit for too few of them.
//
// The waits of LongJobsWait and Compound are approximations, and so is Compound's share of rentals.
func (m Model) Evaluate(servers int) (Outcome, error) {
	if err := m.Validate(); err != nil {
		return Outcome{}, err
	}
	if err := checkServers(servers, mmn.MaxServers); err != nil {
		return Outcome{}, err
	}
	if least := m.fewestServers(); servers < least {
		return Outcome{}, fmt.Errorf("%w: under %s this load needs at least %d fixed servers, not %d",
			mmn.ErrUnstable, m.Policy.Kind, least, servers)
	}
	return m.outcome(servers), nil
}

func checkServers(servers, limit int) error {
	if servers < 0 || servers > limit {
		return fmt.Errorf("the number of servers must be from 0 to %d, not %d", limit, servers)
	}
	return nil
}

// Cheapest returns the outcome with the number of fixed servers that has the lowest price. If
// maxMeanWait is above zero, it then adds servers until the mean wait is no longer than that.
func (m Model) Cheapest(maxMeanWait time.Duration) (Outcome, error) {
	if err := m.Validate(); err != nil {
		return Outcome{}, err
	}
	firstWhere := func(least int, holds func(servers int) bool) int {
		return least + sort.Search(2*mmn.MaxServers-least, func(extra int) bool { return holds(least + extra) })
	}
	// Each server is used less than the one before, so the price has one minimum. The margin keeps
	// rounding from buying servers that save nothing.
	servers := firstWhere(m.fewestServers(), func(servers int) bool {
		return m.outcome(servers+1).HourlyCost >= m.outcome(servers).HourlyCost-1e-7*m.FixedPrice
	})
	if meets := func(servers int) bool { return m.outcome(servers).MeanWaitSeconds <= maxMeanWait.Seconds() }; maxMeanWait > 0 && !meets(servers) {
		servers = firstWhere(servers, meets)
	}
	return m.outcome(servers), nil
}

func (m Model) fewestServers() int {
	if waiters := m.waiters(); m.Policy.Kind.waitsForever() && waiters.share > 0 {
		return mmn.FewestStable(m.Rate * waiters.share * waiters.mean)
	}
	return 0
}

// waiters describes the jobs that are offered to the fixed servers at all.
type waiters struct {
	share, mean float64
	// variability is (1 + CV²)/2, by which the spread of their run times scales a wait.
	variability float64
}

func (m Model) waiters() waiters {
	policy, service := m.Policy.general(), m.Service.Seconds()
	// Each sum runs over the long jobs, whose run time is t plus an exponential (equations 17 to 20).
	t := policy.ShortJob.Seconds() / service
	longShare := math.Exp(-t)
	longWork, longSquares := longShare*(t+1), longShare*((t+1)*(t+1)+1)
	blend := func(long, all float64) float64 {
		return (1-policy.RunMistakes.Under)*long + policy.RunMistakes.Over*max(0, all-long)
	}
	share, work, squares := blend(longShare, 1), blend(longWork, 1), blend(longSquares, 2)
	if work < 1e-100 || policy.WaitMistakes.Over == 1 {
		return waiters{}
	}
	return waiters{share * (1 - policy.WaitMistakes.Over), service * work / share, max(0.5, squares*share/(2*work*work))}
}

func (m Model) outcome(servers int) Outcome {
	policy, waiters := m.Policy.general(), m.waiters()
	load, offered := m.Rate*m.Service.Seconds(), m.Rate*waiters.share*waiters.mean
	var gaveUp, wait float64 // among the waiters
	switch {
	case offered == 0:
	case policy.Kind.waitsForever(): // equations 2 and 23
		wait = waiters.variability * mmn.ErlangC(servers, offered) * waiters.mean / (float64(servers) - offered)
	default:
		patience := policy.MaxWait.Seconds() / waiters.mean
		gaveUp, _ = impatientQueue(servers, offered, patience)
		// Less variable run times shrink the whole backlog, so the threshold is scaled along with
		// the wait. The paper's equation 26 scales only the wait, which is far off under overload.
		_, wait = impatientQueue(servers, offered, patience/waiters.variability)
		wait = wait*waiters.variability*waiters.mean + policy.WaitMistakes.Under*gaveUp*policy.MaxWait.Seconds()
	}
	carried := min(offered*(1-gaveUp), float64(servers))
	cost := float64(servers)*m.FixedPrice + max(0, load-carried)*m.OnDemandPrice // equation 5
	return Outcome{
		Servers: servers, HourlyCost: cost, Price: cost / load, NormalizedPrice: cost / load / m.OnDemandPrice,
		OnDemandFraction: 1 - waiters.share + waiters.share*gaveUp,
		MeanWaitSeconds:  waiters.share * wait,
		Utilization:      carried / float64(max(1, servers)),
	}
}

// impatientQueue solves M/M/s for jobs that leave if their wait would exceed patience (Lemma 3.1 and
// equation 13). It returns the share that leave, and the mean wait with theirs counted as zero.
// Times are in mean run times.
func impatientQueue(servers int, load, patience float64) (gaveUp, wait float64) {
	if servers == 0 {
		return 1, 0
	}
	blocking := mmn.ErlangB(servers, load)
	// The wait on offer is zero, or has a density in proportion to exp(-δx) up to the patience, or is
	// beyond it. Under overload δ is negative, so all three are divided by exp(-δb) to stay finite.
	exponent := (float64(servers) - load) * patience
	mass, moment := decayIntegrals(math.Abs(exponent))
	none, beyond := 1-blocking, blocking
	if exponent >= 0 {
		beyond *= math.Exp(-exponent)
	} else {
		none, moment = none*math.Exp(exponent), mass-moment
	}
	within := float64(servers) * blocking * patience
	total := none + within*mass + beyond
	return beyond / total, within * moment * patience / total
}

// decayIntegrals returns the integrals of exp(-zx) and x·exp(-zx) over x from 0 to 1, for z ≥ 0.
func decayIntegrals(z float64) (mass, moment float64) {
	if z < 1e-3 { // the closed forms cancel here, and are 0/0 at ρ = 1
		return 1 - z*(1.0/2-z*(1.0/6-z/24)), 1.0/2 - z*(1.0/3-z*(1.0/8-z/30))
	}
	mass = -math.Expm1(-z) / z
	return mass, (mass - math.Exp(-z)) / z
}
