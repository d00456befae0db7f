package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/calibrate"
	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/xenctl"
)

type calibrateFlags struct {
	target              targetFlags
	options             calibrate.Options
	out, cgroup, driver string
	objectives          []dsqueue.Objective
}

func newCalibrateCommand() *cobra.Command {
	var f calibrateFlags
	cmd := &cobra.Command{
		Use:   "calibrate",
		Short: "Measure the CPU time that a service needs for a request, and save it as a profile",
		Long: `Measure the CPU time that a service needs for a request, and save it as a profile.

It sends load at up to 60% of what the service can take, so the service should have no other
clients meanwhile. It changes no budget. At the end it checks its own prediction at a new load.`,
		Example: `  rtdstune calibrate --target redis://127.0.0.1:6379 --preset sort --domain redis-vm --out cache.json --slo p99=50ms
  rtdstune calibrate --target http://127.0.0.1:8080/ --cgroup /sys/fs/cgroup/api --out api.json`,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	f.target.add(cmd)
	flags, options := cmd.Flags(), &f.options
	options.Duration, options.Precision, options.MaxRate = calibrate.DefaultDuration, calibrate.DefaultPrecision, calibrate.DefaultMaxRate
	flags.StringVar(&f.out, "out", "", "write the profile to this `file`")
	flags.StringVar(&options.Domain, "domain", "", "take CPU time from the guest with this `name` or UUID")
	flags.StringVar(&f.driver, "driver", "xl", "how to reach the guest's host: xl or libvirt")
	flags.StringVar(&f.cgroup, "cgroup", "", "take CPU time from the cgroup in this `folder`")
	durationFlag(cmd, &options.Duration, "duration", "about the longest to take")
	numberFlag(cmd, &options.Precision, "precision", "stop once the mean is known to within this share of it")
	numberFlag(cmd, &options.MaxRate, "max-rate", "the most requests a second to send")
	objectivesFlag(cmd, &f.objectives)
	flags.Lookup("slo").Usage = "print the daemon's settings for this objective, such as p99=20ms; may be repeated"
	freshSeedFlag(cmd, &options.Seed)
	jsonFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("domain", "cgroup")
	cmd.MarkFlagsMutuallyExclusive("driver", "cgroup")
	flags.SortFlags = false
	return cmd
}

func (f *calibrateFlags) run(cmd *cobra.Command) error {
	client, err := f.target.client()
	if err := errors.Join(err, f.resolve()); err != nil {
		return badInput(err)
	}
	if f.options.Host, err = f.openHost(); err != nil {
		return err
	}
	if f.options.Host != nil {
		defer f.options.Host.Close()
	}
	f.options.Progress = func(step string) { fmt.Fprintln(cmd.ErrOrStderr(), step) }
	result, err := calibrate.Run(cmd.Context(), client, f.options)
	if errors.Is(err, calibrate.ErrNoSuchDomain) {
		return badInput(err)
	}
	if result.Version == 0 {
		return fmt.Errorf("%w; no profile was written", err)
	}
	if workload := f.target.target.Redis; !strings.HasPrefix(result.Target, "http") && len(workload.Commands) == 0 && workload.Preset == "" {
		sent := "PING"
		if strings.HasPrefix(result.Target, "memcached") {
			sent = "a miss"
		}
		result.Warnings = append(result.Warnings, "this is the cost of "+sent+": give the real workload with --command")
	}
	if f.out != "" {
		err = errors.Join(err, result.Write(f.out))
	}
	if err := errors.Join(err, printReport(cmd, calibrationReport{result, f.settings(result.Profile)})); err != nil {
		return err
	}
	return unmeetable(result.Reaches(f.objectives))
}

func (f *calibrateFlags) resolve() error {
	if f.driver != "xl" && f.driver != "libvirt" {
		return fmt.Errorf("--driver is xl or libvirt, not %q", f.driver)
	}
	if info, err := os.Stat(f.cgroup); f.cgroup != "" && (err != nil || !info.IsDir()) {
		return fmt.Errorf("--cgroup: there is no folder %s", f.cgroup)
	}
	if info, err := os.Stat(f.out); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("--out: %s is not a plain file; for standard output use --json", f.out)
	}
	return errors.Join(f.options.Validate(), checkOutputs(f.out))
}

// openHost returns nil if there is only latency to go by.
func (f *calibrateFlags) openHost() (xenctl.Host, error) {
	switch {
	case f.cgroup != "":
		return xenctl.OpenCgroups([]string{f.cgroup})
	case f.options.Domain == "":
		return nil, nil
	case f.driver == "libvirt":
		return xenctl.OpenLibvirt("", "")
	}
	return xenctl.OpenXL("")
}
