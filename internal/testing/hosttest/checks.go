package hosttest

import (
	"context"
	"errors"
	"time"

	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/xenctl"
)

func (s session) describesGuests(first, second Guest) {
	snapshot := s.snapshot()
	for _, guest := range []Guest{first, second} {
		domain, pool := Find(s, snapshot, guest.Name)
		if len(domain.VCPUs) != guest.VCPUs || len(domain.Settings.VCPUs) != guest.VCPUs || !domain.VCPUs[0].Online {
			s.Errorf("want %d VCPUs, the first online: %+v", guest.VCPUs, domain)
		}
		if domain.UUID == "" || !domain.Running || domain.Control || domain.CPUTimeStep <= 0 {
			s.Errorf("want a running guest with a UUID and a step of CPU time: %+v", domain)
		}
		isRTDS := s.rig.Scheduler == xenctl.RTDS
		if pool.Scheduler != s.rig.Scheduler || len(pool.CPUs) == 0 || pool.Limits.Reserves != isRTDS || (pool.Notice == "") != isRTDS {
			s.Errorf("want a pool of CPUs under %s, which either reserves or has a notice: %+v", s.rig.Scheduler, pool)
		}
		if domain.Settings.Weight != pool.Limits.DefaultWeight {
			s.Errorf("a new guest has the weight %d, but the default is given as %d", domain.Settings.Weight, pool.Limits.DefaultWeight)
		}
	}
	ids, uuids := map[int]bool{}, map[string]bool{}
	for _, domain := range snapshot.Domains {
		ids[domain.ID], uuids[domain.UUID] = true, true
	}
	if len(ids) != len(snapshot.Domains) || len(uuids) != len(snapshot.Domains) {
		s.Errorf("ids or UUIDs repeat in %+v", snapshot.Domains)
	}
}

func (s session) changesOneGuest(other, guest Guest) {
	domain, pool := s.read(guest)
	bystander, _ := s.read(other)
	want := Share(domain, pool, 100)
	s.apply(domain, want)
	s.expect(other, bystander.Settings)
	s.apply(s.expect(guest, want), domain.Settings)
	s.expect(guest, domain.Settings)
}

func (s session) setsEachVCPU(guest, _ Guest) {
	domain, pool := s.read(guest)
	limits := pool.Limits
	shortest := edit(domain.Settings, func(_ int, v *xenctl.VCPUSettings) {
		v.Budget, v.Period, v.Extratime = limits.MinBudget, max(limits.MinPeriod, time.Millisecond), false
	})
	finest := edit(Share(domain, pool, 50), func(i int, v *xenctl.VCPUSettings) {
		v.Budget += limits.Step
		if limits.Reserves {
			v.Budget -= time.Duration(i) * time.Millisecond
			v.Period += time.Duration(i) * limits.Step
			v.Extratime = i%2 == 1
		}
	})
	s.walk(guest, domain, finest, shortest)
}

func (s session) setsWeights(guest, _ Guest) {
	domain, pool := s.read(guest)
	if pool.Limits.MaxWeight == 0 {
		s.Skip("the scheduler has no weights")
	}
	heavy := domain.Settings
	heavy.Weight = pool.Limits.MaxWeight
	light := Share(domain, pool, 40)
	light.Weight = pool.Limits.DefaultWeight / 2
	s.walk(guest, domain, heavy, light)
}

func (s session) pins(guest, _ Guest) {
	domain, pool := s.read(guest)
	apart := edit(domain.Settings, func(i int, v *xenctl.VCPUSettings) {
		if i < 2 {
			v.Affinity = []int{pool.CPUs[i%len(pool.CPUs)]}
		}
	})
	if !pool.Limits.Pins {
		s.expectRefusals(guest, domain, map[string]xenctl.Settings{"an affinity": apart})
		return
	}
	if len(pool.CPUs) == 1 {
		s.Skip("the pool has one CPU")
	}
	// A host may show this as no affinity at all, and that is no failure.
	s.apply(domain, edit(domain.Settings, func(i int, v *xenctl.VCPUSettings) {
		if i == 0 {
			v.Affinity = pool.CPUs
		}
	}))
	s.walk(guest, domain, apart)
}

func (s session) appliesTwice(_, guest Guest) {
	domain, pool := s.read(guest)
	interim := Share(domain, pool, 10)
	if pool.Limits.Pins {
		interim.VCPUs[0].Affinity = pool.CPUs[len(pool.CPUs)-1:]
	}
	s.apply(domain, interim)
	s.apply(domain, domain.Settings)
	s.expect(guest, domain.Settings)
}

func (s session) refusesBadSettings(guest, _ Guest) {
	domain, pool := s.read(guest)
	good, limits := Share(domain, pool, 50), pool.Limits
	// The fault is in the last VCPU, so that a driver which checks as it goes is caught.
	spoil := func(change func(*xenctl.VCPUSettings)) xenctl.Settings {
		return edit(good, func(i int, v *xenctl.VCPUSettings) {
			if i == len(good.VCPUs)-1 {
				change(v)
			}
		})
	}
	bad := map[string]xenctl.Settings{
		"no VCPUs":              {Weight: good.Weight},
		"a VCPU too many":       {Weight: good.Weight, VCPUs: append([]xenctl.VCPUSettings{good.VCPUs[0]}, good.VCPUs...)},
		"too much weight":       {Weight: limits.MaxWeight + 1, VCPUs: good.VCPUs},
		"a negative budget":     spoil(func(v *xenctl.VCPUSettings) { v.Budget = -v.Budget }),
		"too small a budget":    spoil(func(v *xenctl.VCPUSettings) { v.Budget = limits.MinBudget / 2 }),
		"a budget out of step":  spoil(func(v *xenctl.VCPUSettings) { v.Budget += limits.Step / 2 }),
		"no period":             spoil(func(v *xenctl.VCPUSettings) { v.Period = 0 }),
		"too long a period":     spoil(func(v *xenctl.VCPUSettings) { v.Period = limits.MaxPeriod + limits.Step }),
		"a CPU out of the pool": spoil(func(v *xenctl.VCPUSettings) { v.Affinity = []int{pool.CPUs[len(pool.CPUs)-1] + 1} }),
	}
	if limits.Reserves {
		bad["a budget above the period"] = spoil(func(v *xenctl.VCPUSettings) { v.Budget = v.Period + limits.Step })
	} else {
		bad["extratime"] = edit(good, func(_ int, v *xenctl.VCPUSettings) { v.Extratime = true })
	}
	s.expectRefusals(guest, domain, bad)
}

func (s session) expectRefusals(guest Guest, domain xenctl.Domain, bad map[string]xenctl.Settings) {
	s.Helper()
	for what, settings := range bad {
		if err := s.host.Apply(s.Context(), domain, settings); err == nil || errors.Is(err, xenctl.ErrDomainGone) {
			s.Errorf("Apply with %s: got %v, want a refusal", what, err)
		}
	}
	s.expect(guest, domain.Settings)
}

func (s session) obeysCancellation(guest, _ Guest) {
	domain, pool := s.read(guest)
	ctx, cancel := context.WithCancel(s.Context())
	cancel()
	if _, err := s.host.Snapshot(ctx); !errors.Is(err, context.Canceled) {
		s.Errorf("Snapshot: got %v, want context.Canceled", err)
	}
	if err := s.host.Apply(ctx, domain, Share(domain, pool, 30)); !errors.Is(err, context.Canceled) {
		s.Errorf("Apply: got %v, want context.Canceled", err)
	}
	s.expect(guest, domain.Settings)
}

// refusesReusedID gives a domain the id of another, which is how a reused id looks to a driver.
func (s session) refusesReusedID(heir, guest Guest) {
	snapshot := s.snapshot()
	domain, pool := Find(s, snapshot, guest.Name)
	other, _ := Find(s, snapshot, heir.Name)
	domain.ID = other.ID
	s.expectGone(domain, pool)
	s.expect(heir, other.Settings)
}

func (s session) expectGone(domain xenctl.Domain, pool xenctl.Pool) {
	s.Helper()
	if err := s.host.Apply(s.Context(), domain, Share(domain, pool, 30)); !errors.Is(err, xenctl.ErrDomainGone) {
		s.Errorf("Apply: got %v, want ErrDomainGone", err)
	}
}

func (s session) followsRestart(_, guest Guest) {
	old, pool := s.read(guest)
	guest.Destroy()
	s.expectGone(old, pool)
	for _, domain := range s.snapshot().Domains {
		if domain.UUID == old.UUID {
			s.Errorf("a destroyed guest is still shown: %+v", domain)
		}
	}
	guest.Revive()
	s.expectGone(old, pool)
	revived := s.expect(guest, old.Settings)
	if revived.UUID != old.UUID || revived.ID == old.ID {
		s.Errorf("want the same UUID and a new id: was %+v, is %+v", old, revived)
	}
	s.apply(revived, Share(revived, pool, 30))
}

func (s session) enforcesBudget(guest Guest) {
	const percent, window = 20, 2 * time.Second
	domain, pool := s.read(guest)
	s.apply(domain, Share(domain, pool, percent))
	s.sleep(200 * time.Millisecond)

	start := s.rig.Now()
	before, _ := s.read(guest)
	// How little it gets depends on the machine's load, so wait for it to have had a fair amount.
	for range 30 {
		s.sleep(window)
		after, _ := s.read(guest)
		used, elapsed := after.VCPUs[0].CPUTime-before.VCPUs[0].CPUTime, s.rig.Now().Sub(start)
		if allowed := elapsed*percent/100 + after.CPUTimeStep + 50*time.Millisecond; used > allowed {
			s.Fatalf("a guest held to %d%% used %v in %v", percent, used, elapsed)
		}
		if used >= window*percent/100*3/4 {
			s.Logf("held to %d%%, it used %v in %v", percent, used, elapsed)
			return
		}
		if pool.Limits.Reserves {
			s.Fatalf("a guest promised %d%% got %v in %v", percent, used, elapsed)
		}
	}
	s.Error("a busy guest's CPU time hardly grows")
}

// samplesCPUTime takes a snapshot between two samples of a guest that is held to a small budget.
func (s session) samplesCPUTime(guest Guest) {
	domain, _ := s.read(guest)
	sample := func() time.Duration {
		times, err := s.host.Host.(sched.Sampler).CPUTimes(s.Context())
		if err != nil {
			s.Fatalf("CPUTimes: %v", err)
		}
		return times[domain.UUID]
	}
	start, first := s.rig.Now(), sample()
	s.sleep(time.Second)
	domain, _ = s.read(guest)
	last, shown := sample(), domain.VCPUs[0].CPUTime
	// A sample may count a virtual machine's own threads too, so only its growth has an upper bound.
	if first <= 0 || last <= first || last < shown-domain.CPUTimeStep || last-first > s.rig.Now().Sub(start) {
		s.Errorf("the samples %v and %v do not fit a snapshot of %v between them", first, last, shown)
	}
}
