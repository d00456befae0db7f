package plan

import (
	"cmp"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// Pool returns the needs of the services that share a pool with other domains, the background apart.
//
// It goes from the lowest priority up: where VCPUs must share CPUs, a higher priority takes a
// shorter period, and with it the earlier deadlines.
func Pool(pool sched.Pool, requests []Request, others []estimate.Meter) []Need {
	neighbours := newNeighbourhood(pool, requests, others)
	order, vcpus := make([]int, len(requests)), 0
	for i, r := range requests {
		order[i], vcpus = i, vcpus+r.Meter.Online()
	}
	priority := func(i int) int { return requests[i].Planner.service.Priority }
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(priority(a), priority(b)) })

	needs := make([]Need, len(requests))
	var shortest, shortestBelow time.Duration
	for n, i := range order {
		if vcpus > len(pool.CPUs) && n > 0 && priority(i) != priority(order[n-1]) {
			shortestBelow = shortest
		}
		r := requests[i]
		period := r.Planner.choosePeriod(r, pool, len(requests) > 1, shortestBelow)
		needs[i] = r.Planner.size(r, pool, period, neighbours.delay(r, period))
		shortest = min(cmp.Or(shortest, period), period)
	}
	return needs
}
