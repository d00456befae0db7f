package tuner

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/xenctl"
)

// commitments is the naive admission test: for every set of CPUs, the bandwidth confined to it.
func commitments(domains []xenctl.Domain, cpus int) []float64 {
	confined := make([]float64, 1<<cpus)
	for _, domain := range domains {
		for _, vcpu := range domain.Settings.VCPUs {
			allowed := 0
			for _, cpu := range vcpu.Affinity {
				allowed |= 1 << cpu
			}
			if allowed == 0 {
				allowed = len(confined) - 1
			}
			for set := range confined {
				if allowed&^set == 0 {
					confined[set] += vcpu.Bandwidth()
				}
			}
		}
	}
	return confined
}

func drawHost(t *rapid.T, cpus int) (xenctl.Snapshot, Config) {
	pool := xenctl.Pool{Name: "pool", Scheduler: xenctl.RTDS, CPUs: []int{0, 1, 2, 3}[:cpus], Limits: xenctl.Limits{
		MinPeriod: ms, MaxPeriod: time.Second, MinBudget: 10 * time.Microsecond, Step: time.Microsecond, Reserves: true, Pins: true,
	}}
	host := xenctl.Snapshot{Pools: []xenctl.Pool{pool}}
	config := Config{Interval: interval, Pin: rapid.Bool().Draw(t, "pin")}
	for i := range rapid.IntRange(1, 6).Draw(t, "domains") {
		name := fmt.Sprint(i)
		domain := xenctl.Domain{ID: i, UUID: name, Name: name, Pool: "pool", Running: true}
		for range rapid.IntRange(1, 2).Draw(t, "VCPUs") {
			settings := xenctl.VCPUSettings{Budget: time.Duration(rapid.IntRange(1, 40).Draw(t, "budget")) * ms / 10, Period: 10 * ms}
			for cpu, mask := 0, rapid.IntRange(0, 1<<cpus-2).Draw(t, "affinity"); cpu < cpus; cpu++ {
				if mask&(1<<cpu) != 0 {
					settings.Affinity = append(settings.Affinity, cpu)
				}
			}
			domain.VCPUs = append(domain.VCPUs, xenctl.VCPU{Online: true})
			domain.Settings.VCPUs = append(domain.Settings.VCPUs, settings)
		}
		host.Domains = append(host.Domains, domain)
		switch role := rapid.IntRange(0, 6).Draw(t, "role"); role {
		case 5:
			config.Background = append(config.Background, name)
		case 6:
		default:
			service := standard(name)
			service.Priority = role % 3
			config.Services = append(config.Services, service)
		}
	}
	return host, config
}

// Whatever the load, and whichever writes fail, no write takes a set of CPUs past its capacity, or
// further past it than it was found.
func TestNoWriteOverCommitsAPool(t *testing.T) {
	t.Parallel()
	// Solved queues are shared between cases, which are about admission and not about them.
	answers := map[question]answer{}
	rapid.Check(t, func(t *rapid.T) {
		cpus := rapid.IntRange(1, 4).Draw(t, "CPUs")
		host, config := drawHost(t, cpus)
		tuner, originals := New(config), map[string]xenctl.Settings{}
		for _, domain := range host.Domains {
			originals[domain.UUID] = domain.Settings
		}
		for step := range 8 {
			observed := Observation{Now: time.Duration(step) * interval, Originals: originals, Readings: map[string]Reading{}}
			for i := range host.Domains {
				domain := &host.Domains[i]
				domain.VCPUs = slices.Clone(domain.VCPUs)
				requests := rapid.SampledFrom([]float64{0, 200, 1000, 3000}).Draw(t, "requests")
				domain.VCPUs[0].CPUTime += time.Duration(requests) * ms
				observed.Readings[domain.Name] = Reading{Sample: measure.Sample{Requests: requests}, Span: interval}
			}
			for _, s := range tuner.services {
				s.planner.answers = answers
			}
			observed.Host = xenctl.Snapshot{Pools: host.Pools, Domains: slices.Clone(host.Domains)}
			tuner.Step(observed).Apply(func(write Write) error {
				if rapid.IntRange(0, 9).Draw(t, "failure") == 9 {
					return errors.New("the write failed")
				}
				applyChecked(t, host.Domains, cpus, write)
				return nil
			})
		}
	})
}

func applyChecked(t *rapid.T, domains []xenctl.Domain, cpus int, write Write) {
	domain := &domains[write.Domain.ID]
	if !write.Domain.Settings.Equal(domain.Settings) {
		t.Fatalf("the write expects %v, but the domain has %v", write.Domain.Settings, domain.Settings)
	}
	before := commitments(domains, cpus)
	domain.Settings = write.Settings
	for set, after := range commitments(domains, cpus) {
		if after > max(before[set], float64(bits.OnesCount(uint(set))))+1e-6 {
			t.Fatalf("CPUs %b went from %.4f to %.4f by %+v", set, before[set], after, write)
		}
	}
}

func TestBudgetGoesByPriorityAndNoneStarves(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		shares := allocation{pool: xenctl.Pool{CPUs: []int{0, 1}}, others: []reservation{{bandwidth: rapid.Float64Range(0, 1).Draw(t, "others")}}}
		for range rapid.IntRange(1, 8).Draw(t, "claims") {
			need := rapid.Float64Range(0.05, 1).Draw(t, "need")
			shares.claims = append(shares.claims, &claim{
				domain:   xenctl.Domain{Settings: xenctl.Settings{VCPUs: make([]xenctl.VCPUSettings, 1)}},
				priority: rapid.IntRange(0, 2).Draw(t, "priority"),
				lanes:    []lane{{least: 0.001, need: need, want: rapid.Float64Range(need, 1).Draw(t, "want")}},
			})
		}
		shares.allocate()
		room := 2 - shares.others[0].bandwidth
		floor := starvationShare * room / float64(len(shares.claims))
		total, allSatisfied := 0.0, true
		for _, c := range shares.claims {
			l := c.lanes[0]
			total, allSatisfied = total+l.granted, allSatisfied && l.granted >= l.want-1e-6
			if l.granted < 0.99*min(floor, l.need) || l.granted > l.want+1e-6 {
				t.Fatalf("lane %+v with a floor of %.3f", l, floor)
			}
			for _, other := range shares.claims {
				got := other.lanes[0]
				if l.granted < l.need-1e-6 && (got.granted > got.need+1e-6 || other.priority < c.priority && got.granted > floor+1e-6) {
					t.Fatalf("priority %d is short, %+v, while priority %d has %+v", c.priority, l, other.priority, got)
				}
			}
		}
		if total > room+1e-6 || !allSatisfied && total < room-1e-6 {
			t.Fatalf("%.4f of %.4f granted", total, room)
		}
	})
}
