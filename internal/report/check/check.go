// Package check diagnoses a host and its settings, and changes nothing.
package check

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/daemon"
	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/xenctl"
)

// Verdict is how one check came out.
type Verdict string

// The verdicts.
const (
	OK      Verdict = "ok"
	Warning Verdict = "warning"
	// Unmeetable is an objective that cannot be held on a host that is otherwise in order.
	Unmeetable Verdict = "unmeetable"
	Failed     Verdict = "failed"
)

// Finding is the outcome of one check.
type Finding struct {
	Subject string  `json:"subject"`
	Verdict Verdict `json:"verdict"`
	Message string  `json:"message"`
	Fix     string  `json:"fix,omitempty"`
}

// longestWatch is the most that the services are watched for.
const longestWatch = 5 * time.Second

// Run checks the machine, and then watches the services for an interval as a dry run would.
func Run(ctx context.Context, settings config.Settings, world daemon.World) []Finding {
	findings := []Finding{checkRights(settings), checkState(settings.StateDir), checkListen(ctx, settings.Listen)}
	settings.Tuner.Interval = min(settings.Tuner.Interval, longestWatch)
	seen, err := watch(ctx, settings, world)
	if err != nil {
		return append(findings, Finding{"host", Failed, err.Error(), hostFixes[settings.Host.Driver]})
	}
	findings = append(findings, Finding{Subject: "host", Verdict: OK, Message: fmt.Sprintf("the %s driver can read it", settings.Host.Driver)})
	inUse := map[string]bool{}
	for _, service := range seen.Services {
		inUse[service.Pool] = true
	}
	for _, pool := range seen.Pools {
		if inUse[pool.Name] || len(seen.Pools) == 1 {
			findings = append(findings, checkPool(pool))
		}
	}
	for _, service := range seen.Services {
		findings = append(findings, checkService(service))
	}
	for _, warning := range seen.Warnings {
		finding := Finding{"background", Warning, warning, "correct background in the settings"}
		if strings.HasPrefix(warning, sched.XLWarning) {
			finding.Subject, finding.Fix = "hypercalls", "they need host.hypercalls on, no host.xl, and Xen 4.13 to 4.22 on x86-64"
		}
		findings = append(findings, finding)
	}
	return findings
}

var hostFixes = map[config.Driver]string{
	config.XL:      "run as root in Domain-0 of a Xen host; without Xen, set host.driver to cgroup or libvirt",
	config.Libvirt: "start libvirtd (or virtxend, or virtqemud), or set host.uri",
	config.Cgroup:  "give each domain as the folder of a control group that has the cpu controller",
}

func watch(ctx context.Context, settings config.Settings, world daemon.World) (*status.Status, error) {
	d, err := daemon.New(settings, daemon.Options{World: world, DryRun: true, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		return nil, err
	}
	defer d.Close()
	if err := d.Step(ctx); err != nil {
		return nil, err
	}
	select {
	case <-time.After(settings.Tuner.Interval):
	case <-ctx.Done():
	}
	err = d.Step(ctx)
	return d.Status(), err
}

func checkPool(pool status.Pool) Finding {
	finding := Finding{Subject: "pool " + pool.Name, Verdict: OK}
	finding.Message = fmt.Sprintf("%s on %d CPUs, of which %.2f are reserved for guests that are not tuned", pool.Scheduler, pool.CPUs, pool.OtherCPUs)
	switch {
	case pool.OtherCPUs >= float64(pool.CPUs):
		finding.Verdict, finding.Fix = Warning, "list other guests under background, or lower their budgets"
	case pool.Scheduler != string(xenctl.RTDS) && pool.Scheduler != string(xenctl.CFS):
		finding.Verdict, finding.Fix = Warning, pool.Notice
	}
	return finding
}

func checkService(service status.Service) Finding {
	finding := Finding{Subject: "service " + service.Name, Verdict: Failed, Message: service.Detail}
	switch {
	case service.SourceError != "":
		finding.Message = "its source cannot be read: " + service.SourceError
		finding.Fix = cmp.Or(service.SourceFix, "check that the service runs, and that its source's URL can be reached from here")
		finding.Message = strings.TrimSuffix(finding.Message, ": "+finding.Fix)
	case service.State == explain.Absent:
		finding.Verdict, finding.Fix = Warning, "start it, or correct domain; it is picked up whenever it appears"
	case service.State == explain.Untunable:
		finding.Fix = "name a guest in a pool that can be tuned"
	case service.State == explain.Infeasible:
		finding.Verdict, finding.Fix = Unmeetable, "relax the objective, or spread the load over more VCPUs or guests"
	case service.State == explain.Short:
		finding.Verdict, finding.Fix = Unmeetable, "add CPUs to the pool, list other guests under background, or raise its priority or max_bandwidth"
	case service.SourceFix != "" || service.State == explain.Unmeasured:
		finding.Verdict, finding.Fix = Warning, cmp.Or(service.SourceFix, "check again under steady load")
	case service.State == explain.Holding:
		finding.Verdict = OK
		finding.Message = fmt.Sprintf("%.4g requests/s of %s each need %.2f CPUs, and would get %s",
			service.Rate, status.Seconds(service.DemandSeconds), service.NeededCPUs, status.DescribeVCPUs(service.VCPUs))
		if service.Detail != "" {
			finding.Message += "; " + service.Detail
		}
	case service.State == explain.Saturated:
		finding.Verdict, finding.Message = Warning, "it uses its whole budget now, so its need cannot be seen"
		finding.Fix = "run the daemon, which raises the budget at once"
	default:
		finding.Verdict, finding.Message = Warning, "its domain and source are in order, but there was too little traffic to size it"
		finding.Fix = "check again under load"
	}
	return finding
}
