package xenctl

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

func usesScheduler(pools []Pool, scheduler Scheduler) bool {
	return slices.ContainsFunc(pools, func(pool Pool) bool { return pool.Scheduler == scheduler })
}

func samePools(a, b []Pool) bool {
	return slices.EqualFunc(a, b, func(a, b Pool) bool {
		return a.Name == b.Name && a.Scheduler == b.Scheduler && slices.Equal(a.CPUs, b.CPUs)
	})
}

// readPools works out the pools' limits and notices only when the pools have changed, since that takes
// outside programs.
func (h *xenHost) readPools(ctx context.Context, access xenAccess) error {
	pools, err := access.pools(ctx)
	if err != nil || h.pools != nil && samePools(pools, h.pools) {
		return err
	}
	if h.build == nil {
		if h.build, err = h.readBuild(ctx); err != nil {
			return err
		}
	}
	var timeSlices map[string]time.Duration
	if usesScheduler(pools, Credit) {
		if timeSlices, err = ask(ctx, h.xl.run, parseTimeSlices, "sched-credit"); err != nil {
			return err
		}
	}
	for i, granularity := range h.granularities(ctx, len(pools)) {
		pool := &pools[i]
		switch pool.Scheduler {
		case RTDS:
			pool.Limits = rtdsLimits
		case Credit2:
			pool.Limits = creditLimits(h.build.capPeriod)
		case Credit:
			pool.Limits = creditLimits(cmp.Or(timeSlices[pool.Name], defaultTimeSlice))
		default: // It cannot be tuned.
		}
		if pool.Scheduler != RTDS {
			pool.Notice = h.build.notice(*pool, usesScheduler(pools, RTDS))
		}
		if siblings := h.build.siblings(granularity); siblings > 1 {
			tieSiblings(pool, granularity, siblings)
		}
	}
	if err := ctx.Err(); err != nil {
		return err // The granularities may be guesses.
	}
	h.pools = pools
	return nil
}

// tieSiblings allows for a pool in which neighbouring VCPUs have one RTDS setting and one affinity.
func tieSiblings(pool *Pool, granularity string, siblings int) {
	pool.Limits.Pins = false
	if pool.Scheduler == RTDS {
		pool.Limits = Limits{}
		pool.Notice = fmt.Sprintf("The pool %q is scheduled with sched-gran=%s, so %d VCPUs share each budget and as many CPUs count as one. "+
			"Its guests are left alone. To have them tuned, boot Xen with sched-gran=cpu, and with smt=off if guests must not share a core.",
			pool.Name, granularity, siblings)
	}
}

// granularities gives each pool's, in the order of their ids. Since 4.15 a pool can have its own, which
// only xenhypfs shows.
func (h *xenHost) granularities(ctx context.Context, pools int) []string {
	granularities := slices.Repeat([]string{h.build.granularity}, pools)
	if h.build.siblings("socket") <= 1 {
		return granularities
	}
	listing, _ := h.hypfs(ctx, "ls", "/cpupool")
	var ids []int
	for _, row := range poolFolderRow.FindAllStringSubmatch(listing, -1) {
		ids = append(ids, number(row[1]))
	}
	slices.Sort(ids)
	for i := 0; len(ids) == pools && i < pools; i++ {
		if text, err := h.hypfs(ctx, "cat", fmt.Sprintf("/cpupool/%d/sched-gran", ids[i])); err == nil {
			granularities[i] = strings.TrimSpace(text)
		}
	}
	return granularities
}

// defaultTimeSlice is the period in which credit counts caps, unless a pool is given another.
const defaultTimeSlice = 30 * time.Millisecond

var (
	poolFolderRow = regexp.MustCompile(`(?m) (\d{1,9})$`)
	timeSliceRow  = regexp.MustCompile(`(?m)^Cpupool (.*?) *: tslice=([1-9]\d{0,3})ms `)
)

// parseTimeSlices reads, by pool, the headings of `xl sched-credit`.
func parseTimeSlices(output string) (map[string]time.Duration, error) {
	if _, err := tableLines(output); err != nil {
		return nil, err
	}
	timeSlices := map[string]time.Duration{}
	for _, row := range timeSliceRow.FindAllStringSubmatch(output, -1) {
		timeSlices[row[1]] = time.Duration(number(row[2])) * time.Millisecond
	}
	return timeSlices, nil
}
