package status_test

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/sim/simhost"
)

func TestNeedLoanAndHeadroomAddUp(t *testing.T) {
	n := newNode(t, 2, `
services:
  - {domain: cache, slo: [p99=20ms], SOURCE}
  - {domain: strict, slo: [p99=20ms], lend: false, SOURCE}`)
	n.startSteady("cache")
	n.startSteady("strict")
	n.run(t, 3*time.Minute)
	s := n.Status()
	cache, strict, pool := s.Services[0], s.Services[1], s.Pools[0]
	near := func(what string, got, want float64) {
		if math.Abs(got-want) > 0.01 {
			t.Errorf("%s is %.3f, want %.3f", what, got, want)
		}
	}
	near("the grant", cache.ReservedCPUs, cache.NeededCPUs+cache.LentCPUs)
	near("the loan with lend: false", strict.LentCPUs, 0)
	near("the pool's need", pool.NeededCPUs, cache.NeededCPUs+strict.NeededCPUs)
	near("the pool's loans", pool.LentCPUs, cache.LentCPUs)
	near("the pool", pool.NeededCPUs+pool.OtherCPUs+pool.FreeCPUs, 2)
	if *cache.Headroom < 3 || *strict.Headroom < 1 || *strict.Headroom > 2 || *strict.ClaimableHeadroom < 3 {
		t.Errorf("the headrooms are %.2f with a loan and %.2f without, and %.2f can be claimed", *cache.Headroom, *strict.Headroom, *strict.ClaimableHeadroom)
	}
	if o := cache.Objectives[0]; *o.InTime < 0.99 || *o.InTime != *o.InTimeLastHour {
		t.Errorf("in time: %v since the start, and %v in the last hour", *o.InTime, *o.InTimeLastHour)
	}
}

func TestHeadroomIsShownOnlyWhereItCanBeTrusted(t *testing.T) {
	n := newNode(t, 2, `services: [{domain: cache, slo: [p99=20ms], lend: false, SOURCE}]`)
	n.start("cache", simhost.Spec{Name: "cache"}, dsqueue.Fixed(time.Millisecond), func(minute float64) float64 {
		return []float64{0, 100, 600}[int(min(2, minute))]
	})
	address, seen := serve(t, n.Status, healthy), map[explain.State]string{}
	watch := func(span time.Duration) {
		for range span / interval {
			n.run(t, interval)
			service := n.Status().Services[0]
			seen[service.State] = status.Times(service.Headroom)
			exported := strings.Contains(get(t, address, "/metrics"), "rtdstune_service_headroom_ratio")
			if inJSON := strings.Contains(get(t, address, "/status"), `"headroom"`); exported != inJSON || exported != (service.Headroom != nil) {
				t.Errorf("while %s, in the metrics: %v, in the JSON: %v", service.State, exported, inJSON)
			}
		}
	}
	watch(3 * time.Minute)
	delete(n.guests, "cache")
	watch(2 * interval)
	for state, want := range map[explain.State]string{explain.Learning: "-", explain.Holding: "1.", explain.Saturated: "0.0x", explain.Unmeasured: "-"} {
		if !strings.HasPrefix(seen[state], want) {
			t.Errorf("while %s the headroom was %q, want %s", state, seen[state], want)
		}
	}
}
