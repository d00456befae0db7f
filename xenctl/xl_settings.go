package xenctl

import (
	"cmp"
	"context"
	"errors"
	"os/exec"
	"slices"
	"strconv"
)

func (x *xlAccess) budgets(ctx context.Context, id, vcpus int) ([]VCPUSettings, error) {
	table, err := ask(ctx, x.run, parseRTDS, "sched-rtds", "-d", strconv.Itoa(id), "-v", "all")
	if err != nil || len(table[id]) != vcpus {
		return nil, cmp.Or(err, errCutShort)
	}
	return table[id], nil
}

// setBudgets gives xl one VCPU, or all, in a call: several in one overrun its memory.
func (x *xlAccess) setBudgets(ctx context.Context, id int, want []VCPUSettings, changed []int) error {
	uniform := !slices.ContainsFunc(want, func(v VCPUSettings) bool { return !sameShare(v, want[0]) })
	if uniform && len(changed) > 1 {
		return x.setBudget(ctx, id, "all", want[0])
	}
	for _, i := range changed {
		if err := x.setBudget(ctx, id, strconv.Itoa(i), want[i]); err != nil {
			return err
		}
	}
	return nil
}

func (x *xlAccess) setBudget(ctx context.Context, id int, vcpu string, want VCPUSettings) error {
	extratime := "0"
	if want.Extratime {
		extratime = "1"
	}
	_, err := x.run(ctx, "sched-rtds", "-d", strconv.Itoa(id), "-v", vcpu,
		"-p", strconv.FormatInt(want.Period.Microseconds(), 10),
		"-b", strconv.FormatInt(want.Budget.Microseconds(), 10), "-e", extratime)
	return err
}

func (x *xlAccess) share(ctx context.Context, id int, scheduler Scheduler) (creditShare, error) {
	table, err := ask(ctx, x.run, parseShares, "sched-"+string(scheduler), "-d", strconv.Itoa(id))
	share, found := table[id]
	if err != nil || !found {
		return creditShare{}, cmp.Or(err, errCutShort)
	}
	return share, nil
}

func (x *xlAccess) setShare(ctx context.Context, id int, scheduler Scheduler, share creditShare) error {
	_, err := x.run(ctx, "sched-"+string(scheduler), "-d", strconv.Itoa(id), "-w", strconv.Itoa(share.weight), "-c", strconv.Itoa(share.percent))
	return err
}

func (x *xlAccess) affinities(ctx context.Context, id, vcpus int) (affinities [][]int, err error) {
	table, err := ask(ctx, x.run, parseVCPUs, "vcpu-list", strconv.Itoa(id))
	if err != nil || len(table[id]) != vcpus {
		return nil, cmp.Or(err, errCutShort)
	}
	for _, vcpu := range table[id] {
		affinities = append(affinities, vcpu.affinity)
	}
	return affinities, nil
}

// pin sets exactly the CPUs given. xl would otherwise cut them down to xl.conf's vm.cpumask, and an
// affinity that a guest had from elsewhere could not be put back.
func (x *xlAccess) pin(ctx context.Context, id, vcpu int, cpus []int) error {
	const unknownOption = 2
	target := []string{strconv.Itoa(id), strconv.Itoa(vcpu), cmp.Or(formatCPUs(cpus), "all")}
	_, err := x.run(ctx, append([]string{"vcpu-pin", "--ignore-global-affinity-masks"}, target...)...)
	if exit, is := errors.AsType[*exec.ExitError](err); is && exit.ExitCode() == unknownOption {
		// An xl from before the masks has nothing to ignore.
		_, err = x.run(ctx, append([]string{"vcpu-pin"}, target...)...)
	}
	return err
}
