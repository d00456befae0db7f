package plan

import (
	"math"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// rival is a VCPU as its neighbours feel it.
type rival struct {
	cpus   []int
	period time.Duration
	// use counts only the time that it runs on budget, since extratime yields to every budget.
	use float64
}

// pressure is what competes for a set of CPUs.
type pressure struct {
	use   float64
	vcpus int
}

type viewpoint struct {
	affinity string
	period   time.Duration
}

// neighbourhood estimates how long VCPUs that share CPUs delay each other.
type neighbourhood struct {
	pool   sched.Pool
	rivals []rival
	// felt saves summing over all rivals for each of many alike services.
	felt map[viewpoint]pressure
}

func newNeighbourhood(pool sched.Pool, services []Request, others []estimate.Meter) *neighbourhood {
	n := &neighbourhood{pool: pool, felt: map[viewpoint]pressure{}}
	add := func(m estimate.Meter, borrows bool) {
		for i, vcpu := range m.Domain.VCPUs {
			if vcpu.Online {
				n.rivals = append(n.rivals, n.rivalOf(m, i, borrows))
			}
		}
	}
	for _, r := range services {
		add(r.Meter, r.borrows())
	}
	for _, m := range others {
		add(m, false)
	}
	return n
}

func (r Request) borrows() bool { return r.Planner.service.Lend && r.Load.Known }

// rivalOf counts a service that borrows at its whole budget, so that its using the loan makes no other late.
func (n *neighbourhood) rivalOf(m estimate.Meter, vcpu int, borrows bool) rival {
	settings := m.Domain.Settings.VCPUs[vcpu]
	r := rival{cpus: n.pool.Usable(settings.Affinity), use: m.Use(vcpu)}
	if n.pool.Limits.Reserves {
		if r.period = settings.Period; borrows || r.use > settings.Bandwidth() {
			r.use = settings.Bandwidth()
		}
	}
	return r
}

// on is the pressure that the rival puts on a VCPU with these CPUs and this period.
func (r rival) on(cpus []int, period time.Duration, poolSize int) pressure {
	common := min(len(cpus), len(r.cpus))
	if max(len(cpus), len(r.cpus)) < poolSize {
		common = 0
		for _, cpu := range r.cpus {
			if slices.Contains(cpus, cpu) {
				common++
			}
		}
	}
	if common == 0 {
		return pressure{}
	}
	// Under EDF, a rival with a longer period has the earlier deadline only that part of the time.
	ahead := min(1, float64(period)/float64(max(1, r.period)))
	return pressure{r.use * ahead * float64(common) / float64(len(r.cpus)), 1}
}

// delay is the part of a period for which rivals with earlier deadlines hold all of the CPUs that
// the domain's worst-placed VCPU may use.
func (n *neighbourhood) delay(service Request, period time.Duration) time.Duration {
	worst := 0.0
	for i, settings := range service.Meter.Domain.Settings.VCPUs {
		self := n.rivalOf(service.Meter, i, service.borrows())
		view := viewpoint{sched.AffinityKey(settings.Affinity), period}
		total, known := n.felt[view]
		if !known {
			for _, r := range n.rivals {
				p := r.on(self.cpus, period, len(n.pool.CPUs))
				total = pressure{total.use + p.use, total.vcpus + p.vcpus}
			}
			n.felt[view] = total
		}
		cpus := float64(len(self.cpus))
		if total.vcpus > len(self.cpus) {
			others := max(0, total.use-self.on(self.cpus, period, len(n.pool.CPUs)).use)
			worst = max(worst, math.Pow(min(1, others/cpus), cpus))
		}
	}
	return time.Duration(worst * float64(period))
}
