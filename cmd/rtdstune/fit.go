package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/report/fit"
	"github.com/rtdstune/rtdstune/internal/report/status"
)

type fitReport struct {
	Fits bool `json:"fits"`
	// Pools go from the best place down.
	Pools []fit.Verdict `json:"pools"`
}

func (r fitReport) writeText(w io.Writer) { fit.WriteText(w, r.Pools) }

func newFitCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fit",
		Short: "Say whether a host can take another service, and who would lose headroom",
		Long: `Add a service, on paper, to each pool of the running daemon, and plan the pool as the daemon would.
It fits if it would be holding, and so would every service that is holding without it. With
--prometheus, every host that the server scrapes is tried, and the hosts are ranked. Nothing is changed.
The exit code is 3 if it fits nowhere.`,
		Example: `  rtdstune fit --rate 200 --service 1.5ms --slo p99=20ms --priority 5
  rtdstune fit --rate 200 --service file:profile.json --slo p99=20ms --prometheus http://127.0.0.1:9090`,
		Args: cobra.NoArgs,
	}
	newcomer := fit.Newcomer{Service: spec.Service{Lend: true, MinBandwidth: spec.DefaultMinBandwidth, MaxBandwidth: 1, Burstiness: 1}}
	service, flags, files := &newcomer.Service, cmd.Flags(), addFileFlags(cmd)
	files.addServiceFlag("")
	numberFlag(cmd, &newcomer.Rate, "rate", "requests a second at its busiest")
	objectivesFlag(cmd, &service.Objectives)
	flags.IntVar(&service.Priority, "priority", 0, "its priority; higher wins when a pool is short")
	flags.IntVar(&newcomer.VCPUs, "vcpus", 1, "VCPUs that share its requests")
	numberFlag(cmd, &service.Burstiness, "burstiness", "variance over mean of the arrivals in a window; Poisson arrivals have 1")
	flags.BoolVar(&service.BatchedReplies, "batched-replies", false, "it answers waiting requests together, as Redis does")
	var server *url.URL
	flags.Var(parsedFlag{"URL", func(text string) (err error) {
		server, err = fit.ParseServer(text)
		return err
	}}, "prometheus", "rank the hosts that this Prometheus server scrapes")
	path := configFlag(cmd)
	jsonFlag(cmd)
	requireFlags(cmd, "service", "rate", "slo")
	cmd.MarkFlagsMutuallyExclusive("config", "prometheus")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		const most = 1000
		if newcomer.VCPUs < 1 || newcomer.VCPUs > most || service.Burstiness < 1 || service.Burstiness > most {
			return badInput(fmt.Errorf("--vcpus and --burstiness must be from 1 to %d", most))
		}
		demand, err := files.service()
		if err != nil {
			return err
		}
		service.Shape, newcomer.Demand = demand.Dist, demand.Dist.Mean()
		if profile := demand.Profile; profile != nil {
			service.IdleCPU, service.NetworkDelay = profile.IdleCPU, profile.NetworkDelay.Duration()
			service.BatchedReplies = service.BatchedReplies || profile.BatchedReplies && !flags.Changed("batched-replies")
		}
		hosts, err := hostsToTry(cmd.Context(), server, *path)
		if err != nil {
			return err
		}
		verdicts := fit.Judge(hosts, newcomer)
		if len(verdicts) == 0 {
			return errors.New("there is no pool that can be tuned: 'rtdstune check' says why")
		}
		if err := printReport(cmd, fitReport{verdicts[0].Fits, verdicts}); err != nil || verdicts[0].Fits {
			return err
		}
		return unmeetable(errors.New("it does not fit"))
	}
	return cmd
}

func hostsToTry(ctx context.Context, server *url.URL, settingsPath string) (map[string]status.Status, error) {
	if server != nil {
		return fit.ReadFleet(ctx, server)
	}
	address, err := daemonAddress(settingsPath)
	if err != nil {
		return nil, err
	}
	latest, err := status.Fetch(ctx, address)
	if latest.HostError != "" {
		err = fmt.Errorf("the daemon cannot read its host: %s", status.Printable(latest.HostError))
	}
	return map[string]status.Status{"this host": latest}, err
}
