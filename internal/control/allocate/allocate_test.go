package allocate

import (
	"fmt"
	"math/bits"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/plan"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
)

const (
	period = 10 * time.Millisecond
	// step is the resolution of a grant.
	step = 0.001
)

var (
	params = spec.DefaultParams(5 * time.Second)
	rtds   = sched.Limits{MinPeriod: time.Millisecond, MaxPeriod: time.Second, MinBudget: 10 * time.Microsecond, Step: time.Microsecond, Reserves: true, Pins: true}
)

func domain(name string, bandwidth float64, affinity []int) sched.Domain {
	return sched.Domain{UUID: name, Name: name, Running: true, VCPUs: []sched.VCPU{{Online: true}}, Settings: sched.Settings{
		VCPUs: []sched.VCPUSettings{{Budget: time.Duration(bandwidth * float64(period)), Period: period, Extratime: true, Affinity: affinity}},
	}}
}

func thousandths(t *rapid.T, low, high int, label string) float64 {
	return float64(rapid.IntRange(low, high).Draw(t, label)) / 1000
}

func drawAffinity(t *rapid.T, cpus int, pinned bool) (affinity []int) {
	for cpu, mask := 0, rapid.IntRange(0, 1<<cpus-2).Draw(t, "affinity"); pinned && cpu < cpus; cpu++ {
		if mask&(1<<cpu) != 0 {
			affinity = append(affinity, cpu)
		}
	}
	return affinity
}

func drawPool(t *rapid.T, pinned bool) Pool {
	cpus := rapid.IntRange(1, 3).Draw(t, "CPUs")
	pool := Pool{Pool: sched.Pool{Scheduler: sched.RTDS, CPUs: []int{0, 1, 2}[:cpus], Limits: rtds}}
	pool.Crowd = estimate.NewCrowd(pool.Pool, nil, nil)
	for i := range rapid.IntRange(1, 5).Draw(t, "services") {
		guest := domain(fmt.Sprint(i), 0.4, drawAffinity(t, cpus, pinned))
		pool.Claims = append(pool.Claims, Claim{
			Service: spec.Service{
				Priority: rapid.IntRange(0, 2).Draw(t, "priority"), Lend: rapid.IntRange(0, 3).Draw(t, "lend") < 3,
				Objectives:   []dsqueue.Objective{{Percentile: 99, Latency: period << rapid.IntRange(0, 6).Draw(t, "target")}},
				MaxBandwidth: min(1, thousandths(t, 100, 2000, "ceiling")),
			},
			Meter: estimate.Meter{Domain: guest}, Original: guest.Settings, Load: estimate.Load{Known: true, VCPUs: make([]estimate.VCPU, 1)},
		})
	}
	pool.Background = []sched.Domain{domain("hog", 0.4, nil)}
	return pool
}

func drawNeeds(t *rapid.T, pool Pool) {
	for i, c := range pool.Claims {
		whole := thousandths(t, 20, 800, "need")
		need := min(whole, c.Service.MaxBandwidth)
		pool.Claims[i].Need = plan.Need{Period: period, Lanes: []plan.Lane{{Whole: whole, Need: need, Want: need, Ceiling: c.Service.MaxBandwidth, Serves: true}}}
	}
}

func withoutLoans(pool Pool) Pool {
	pool.Claims = slices.Clone(pool.Claims)
	for i := range pool.Claims {
		pool.Claims[i].Service.Lend = false
	}
	return pool
}

// intervals allocates the pool several times, with new needs and with guests that start meanwhile.
func intervals(t *rapid.T, pool Pool, config spec.Config, check func(Pool, Outcome)) {
	var allocator Allocator
	for i := range 4 {
		drawNeeds(t, pool)
		if rapid.IntRange(0, 3).Draw(t, "a guest starts") == 3 {
			pool.Others = append(pool.Others, estimate.Meter{Domain: domain(fmt.Sprint("new", i), thousandths(t, 50, 400, "its budget"), nil)})
		}
		outcome := allocator.Allocate(pool, config, params)
		check(pool, outcome)
		for i, grant := range outcome.Grants {
			pool.Claims[i].Previous, pool.Claims[i].Meter.Domain.Settings = grant, grant.Settings
		}
	}
}

// wantNoneAhead checks that, while this priority is short, nobody has a loan and lower ones only their crumb.
func wantNoneAhead(t *rapid.T, pool Pool, outcome Outcome, priority int) {
	crumb := params.Loans.StarvationShare * float64(len(pool.CPUs)) / float64(len(pool.Claims))
	for i, c := range pool.Claims {
		if has := outcome.Grants[i].Settings.Bandwidth(); has > c.Need.Lanes[0].Need+step || c.Service.Priority < priority && has > crumb {
			t.Fatalf("priority %d is short, while service %d has %.3f", priority, i, has)
		}
	}
}

func TestNeedsAreMetByPriorityWhateverIsLent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		config := spec.Config{BackgroundFloor: max(0, thousandths(t, -500, 900, "floor"))}
		intervals(t, drawPool(t, false), config, func(pool Pool, outcome Outcome) {
			strict := new(Allocator).Allocate(withoutLoans(pool), config, params)
			var granted, lent float64
			for i, c := range pool.Claims {
				got, need := outcome.Grants[i].Settings.Bandwidth(), c.Need.Lanes[0].Need
				granted, lent = granted+got, lent+max(0, got-need)
				if alone := strict.Grants[i].Settings.Bandwidth(); got < alone-step/2 || alone > need+step/2 || !c.Service.Lend && got > alone+step/2 {
					t.Fatalf("service %d needs %.3f, and has %.3f with loans and %.3f without", i, need, got, alone)
				}
				if got > c.Service.MaxBandwidth+sched.Slack || c.Service.Capped() && c.Service.MaxBandwidth < 1 && outcome.Grants[i].Settings.VCPUs[0].Extratime {
					t.Fatalf("service %d has %v, past its ceiling of %.3f", i, outcome.Grants[i].Settings, c.Service.MaxBandwidth)
				}
				if got < need-step {
					wantNoneAhead(t, pool, outcome, c.Service.Priority)
				}
			}
			// Loans leave a guest that has just started its whole reservation, and the background its floor.
			if left := float64(len(pool.CPUs)) - granted - outcome.Reserved; lent > step && left < config.BackgroundFloor-sched.Slack {
				t.Fatalf("%.3f CPUs are lent, and only %.3f left", lent, left)
			}
		})
	})
}

// The naive admission test sums, for every set of CPUs, the bandwidth that is confined to it.
func TestGrantsFitEverySetOfCPUs(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		intervals(t, drawPool(t, true), spec.Config{Pin: rapid.Bool().Draw(t, "pin")}, func(pool Pool, outcome Outcome) {
			held := slices.Concat(outcome.Counted, outcome.Background[0].Reservations())
			for _, grant := range outcome.Grants {
				held = append(held, grant.Settings.Reservations()...)
			}
			for set := 1; set < 1<<len(pool.CPUs); set++ {
				confined := 0.0
				for _, r := range held {
					if !slices.ContainsFunc(pool.Usable(r.Affinity), func(cpu int) bool { return set&(1<<cpu) == 0 }) {
						confined += r.Bandwidth
					}
				}
				if confined > float64(bits.OnesCount(uint(set)))+1e-6 {
					t.Fatalf("CPUs %b hold %.4f: %+v", set, confined, outcome.Grants)
				}
			}
		})
	})
}

func TestSteadyNeedsChangeNoGrant(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pool := drawPool(t, false)
		var last Outcome
		intervals(t, pool, spec.Config{}, func(now Pool, outcome Outcome) { pool, last = now, outcome })
		for round := range 3 {
			outcome := new(Allocator).Allocate(pool, spec.Config{}, params)
			for i, grant := range outcome.Grants {
				if !grant.Settings.Equal(last.Grants[i].Settings) {
					t.Fatalf("round %d: service %d went from %v to %v", round, i, last.Grants[i].Settings, grant.Settings)
				}
				pool.Claims[i].Previous = grant
			}
		}
	})
}

func addBorrower(pool *Pool, priority int, target time.Duration, need float64, saturatedRun int) {
	guest := domain(fmt.Sprint(len(pool.Claims)), 0.1, nil)
	pool.Claims = append(pool.Claims, Claim{
		Service: spec.Service{Priority: priority, Lend: true, MaxBandwidth: 1, Objectives: []dsqueue.Objective{{Percentile: 99, Latency: target}}},
		Meter:   estimate.Meter{Domain: guest}, Original: guest.Settings, Load: estimate.Load{Known: true, SaturatedRun: saturatedRun, VCPUs: make([]estimate.VCPU, 1)},
		Need: plan.Need{Period: period, Lanes: []plan.Lane{{Whole: need, Need: need, Want: need, Ceiling: 1, Serves: true}}},
	})
}

func TestOverloadedServiceGivesWayOnlyIfThatSavesItsEquals(t *testing.T) {
	for equals, want := range map[int]struct{ least, most float64 }{2: {0, 0.1}, 6: {0.13, 0.15}} {
		pool := Pool{Pool: sched.Pool{Scheduler: sched.RTDS, CPUs: []int{0}, Limits: rtds}}
		for i := range 1 + equals {
			need, saturatedRun := 0.33, 0
			if i == 0 {
				need, saturatedRun = 0.6, 1
			}
			addBorrower(&pool, 0, 10*period, need, saturatedRun)
		}
		grant := new(Allocator).Allocate(pool, spec.Config{}, params).Grants[0]
		if got := grant.Settings.Bandwidth(); !grant.Overloaded || got < want.least || got > want.most {
			t.Errorf("beside %d equals it has %+v, want %v to %v CPUs", equals, grant, want.least, want.most)
		}
	}
}

func TestOverloadedServiceStaysWellAheadOfALowerOne(t *testing.T) {
	pool := Pool{Pool: sched.Pool{Scheduler: sched.RTDS, CPUs: []int{0}, Limits: rtds}}
	for i, need := range []float64{0.31, 0.73, 0.86} {
		addBorrower(&pool, -i, 60*period, need, i)
	}
	grants := new(Allocator).Allocate(pool, spec.Config{}, params).Grants
	if high, middle, low := grants[0].Shares[0], grants[1].Shares[0], grants[2].Shares[0]; high < 0.46 || middle < 0.45 || low > 0.05 {
		t.Errorf("the grants are %.3f, %.3f and %.3f", high, middle, low)
	}
}
