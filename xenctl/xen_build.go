package xenctl

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// xenBuild is what does not change until the host reboots.
type xenBuild struct {
	// If neither is true, it is not known whether RTDS was compiled in.
	hasRTDS, lacksRTDS bool
	// capPeriod is the period in which credit2 counts caps.
	capPeriod time.Duration
	// onlineCPUs are numbered below cpuIDs, with gaps if some are parked.
	onlineCPUs, cpuIDs int
	// granularity is what a pool schedules as one unless it was given another: cpu, core or socket.
	granularity string
	// threads are those of a core, and cores those of a socket.
	threads, cores int
}

var (
	commandLineRow    = regexp.MustCompile(`(?m)^xen_commandline *:(.*)\n`)
	countRow          = regexp.MustCompile(`(?m)^(\w+) *: (\d{1,5})$`)
	capPeriodOption   = regexp.MustCompile(` credit2[_-]cap[_-]period[_-]ms=([1-9]\d{0,5})\b`)
	granularityOption = regexp.MustCompile(` sched[_-]gran=(cpu|core|socket)\b`)
)

// parseInfo reads `xl info`.
func parseInfo(info string) (*xenBuild, error) {
	commandLine := commandLineRow.FindStringSubmatch(info)
	if commandLine == nil {
		return nil, fmt.Errorf("xl info: %w", errCutShort)
	}
	counts := map[string]int{}
	for _, row := range countRow.FindAllStringSubmatch(info, -1) {
		counts[row[1]] = number(row[2])
	}
	build := &xenBuild{
		capPeriod: 10 * time.Millisecond, granularity: "cpu",
		onlineCPUs: counts["nr_cpus"], cpuIDs: min(counts["max_cpu_id"]+1, maxCPUs),
		threads: counts["threads_per_core"], cores: counts["cores_per_socket"],
		// A Xen that was asked for RTDS and booted something else does not have it.
		lacksRTDS: slices.Contains(strings.Fields(commandLine[1]), "sched=rtds"),
	}
	// Xen takes the last of an option that is given twice.
	for _, option := range capPeriodOption.FindAllStringSubmatch(commandLine[1], -1) {
		build.capPeriod = time.Duration(number(option[1])) * time.Millisecond
	}
	for _, option := range granularityOption.FindAllStringSubmatch(commandLine[1], -1) {
		build.granularity = option[1]
	}
	return build, nil
}

func (h *xenHost) readBuild(ctx context.Context) (*xenBuild, error) {
	build, err := ask(ctx, h.xl.run, parseInfo, "info")
	if err != nil {
		return nil, err
	}
	// Xen has shown its build configuration since 4.14.
	if config, err := h.hypfs(ctx, "cat", "/buildinfo/config"); err == nil && strings.Contains(config, "CONFIG_SCHED_") {
		build.hasRTDS = strings.Contains(config, "CONFIG_SCHED_RTDS=y")
		build.lacksRTDS = !build.hasRTDS
	}
	return build, nil
}

// siblings is the number of CPUs that are scheduled as one under a granularity.
func (b *xenBuild) siblings(granularity string) int {
	switch granularity {
	case "core":
		return b.threads
	case "socket":
		return b.threads * b.cores
	}
	return 1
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
	if pool.Scheduler.PoolsBudget() {
		loss = fmt.Sprintf("There a budget is only a cap, in whole percent of a fixed %v period, and guarantees nothing under contention.", pool.Limits.MaxPeriod)
	}
	return fmt.Sprintf("%s. %s To get RTDS, %s.", cause, loss, fix)
}
