package xenctl

import (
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

func (h *xlHost) readPools(ctx context.Context) error {
	cpuLists, err := h.xl(ctx, "cpupool-list", "-c")
	if err != nil || h.cpuLists != "" && cpuLists == h.cpuLists {
		return err
	}
	parse := func(schedulers string) ([]Pool, error) { return parsePools(schedulers, cpuLists) }
	pools, err := ask(ctx, h.xl, parse, "cpupool-list")
	if err != nil {
		return err
	}
	for i, pool := range pools {
		if pool.Scheduler == RTDS {
			pools[i].Limits = rtdsLimits
			continue
		}
		if h.build == nil {
			if h.build, err = h.readBuild(ctx); err != nil {
				return err
			}
		}
		if pool.Scheduler == Credit2 {
			pools[i].Limits = credit2Limits(h.build.capPeriod)
		}
		pools[i].Notice = h.build.notice(pool, usesScheduler(pools, RTDS))
	}
	h.pools, h.cpuLists = pools, cpuLists
	return nil
}

// xenBuild is what cannot change until the host reboots.
type xenBuild struct {
	// If neither is true, it is not known whether RTDS was compiled in.
	hasRTDS, lacksRTDS bool
	capPeriod          time.Duration
}

var (
	commandLineRow  = regexp.MustCompile(`(?m)^xen_commandline *:(.*)\n`)
	capPeriodOption = regexp.MustCompile(` credit2[_-]cap[_-]period[_-]ms=([1-9]\d{0,5})\b`)
)

func (h *xlHost) readBuild(ctx context.Context) (*xenBuild, error) {
	info, err := h.xl(ctx, "info")
	if err != nil {
		return nil, err
	}
	commandLine := commandLineRow.FindStringSubmatch(info)
	if commandLine == nil {
		return nil, fmt.Errorf("xl info: %w", errCutShort)
	}
	build := &xenBuild{capPeriod: 10 * time.Millisecond}
	if option := capPeriodOption.FindStringSubmatch(commandLine[1]); option != nil {
		build.capPeriod = time.Duration(number(option[1])) * time.Millisecond
	}

	// Xen has shown its build configuration since 4.14. Failing that, a Xen that was asked for RTDS
	// and booted something else does not have it.
	if config, err := h.hypfs(ctx, "cat", "/buildinfo/config"); err == nil && strings.Contains(config, "CONFIG_SCHED_") {
		build.hasRTDS = strings.Contains(config, "CONFIG_SCHED_RTDS=y")
		build.lacksRTDS = !build.hasRTDS
	} else {
		build.lacksRTDS = slices.Contains(strings.Fields(commandLine[1]), "sched=rtds")
	}
	return build, nil
}

func (b *xenBuild) notice(pool Pool, rtdsInUse bool) string {
	const (
		rebuild = "rebuild Xen with CONFIG_UNSUPPORTED=y and CONFIG_SCHED_RTDS=y, or install a build that has it, and boot it with sched=rtds"
		enable  = "boot Xen with sched=rtds, or move the guests to an RTDS pool (xl cpupool-create, xl cpupool-migrate)"
	)
	cause := fmt.Sprintf("The pool %q runs %s, not RTDS", pool.Name, pool.Scheduler)
	var fix string
	switch {
	case b.hasRTDS || rtdsInUse:
		cause += ", although this Xen has RTDS"
		fix = enable
	case b.lacksRTDS:
		cause = fmt.Sprintf("This Xen was built without RTDS, as release builds such as Debian's are since 4.16, so the pool %q runs %s",
			pool.Name, pool.Scheduler)
		fix = rebuild
	default:
		fix = enable + "; if Xen then cannot find that scheduler, " + rebuild
	}
	loss := "Its guests cannot be tuned."
	if pool.Scheduler == Credit2 {
		loss = fmt.Sprintf("There a budget is only a cap, in whole percent of a fixed %v period, and guarantees nothing under contention.", b.capPeriod)
	}
	return fmt.Sprintf("%s. %s To get RTDS, %s.", cause, loss, fix)
}
