package estimate

import "github.com/rtdstune/rtdstune/internal/sched"

// Crowd is how a pool's CPUs were used in the last interval.
type Crowd struct {
	// used has the CPU time of all but the background domains, which give way.
	used *sched.Ledger
	// background is the bandwidth reserved for the background VCPUs that ran.
	background float64
}

// NewCrowd sums up a pool's domains.
func NewCrowd(pool sched.Pool, foreground, background []Meter) Crowd {
	var affinities [][]int
	for _, m := range foreground {
		for _, vcpu := range m.Domain.Settings.VCPUs {
			affinities = append(affinities, vcpu.Affinity)
		}
	}
	crowd := Crowd{used: sched.NewLedger(pool, affinities)}
	for _, m := range foreground {
		for i, spent := range m.Spent {
			crowd.used.Charge(m.Domain.Settings.VCPUs[i].Affinity, float64(spent)/float64(m.Span))
		}
	}
	for _, m := range background {
		for i, vcpu := range m.Domain.Settings.VCPUs {
			if vcpu.Extratime && m.Use(i) > vcpu.Bandwidth() {
				crowd.background += vcpu.Bandwidth()
			}
		}
	}
	return crowd
}

// Spare is the CPUs, within reach of a VCPU with this affinity, that were idle or ran the background.
func (c Crowd) Spare(affinity []int) float64 { return c.used.Room(affinity) }

// outOfReach is the spare CPU that the background would take even from a backlogged VCPU that uses
// so many times its budget. RTDS shares extratime a budget at a time, and the background's turns
// count from the most that the VCPU took in any period, which is about twice its mean.
func (c Crowd) outOfReach(budgets float64) float64 { return 2 * budgets * c.background }
