package main

import (
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/internal/input/units"
	"github.com/rtdstune/rtdstune/internal/sim/replay"
)

// demoReport has the run without loans at the top, and the daemon's default under Lending.
type demoReport struct {
	replayReport
	PeakBandwidth float64    `json:"peak_bandwidth"`
	Lending       lendingRow `json:"lending"`

	timeline []replay.Moment
}

type lendingRow struct {
	policyRow
	BackgroundCPUs float64 `json:"background_cpus"`
}

func (r demoReport) writeText(w io.Writer) {
	const barWidth = 40
	s, lending := r.scenario, r.Lending
	fmt.Fprintf(w, "The tuner holds %s on one simulated CPU of a Xen host, through %.0f minutes of changing load.\n", s.Headline(), s.Duration().Minutes())
	fmt.Fprintf(w, "It is told neither the rate nor that a request takes %s. It guarantees the service its need, which is\n", s.Service)
	fmt.Fprint(w, "the least that holds the objective, and lends it the rest. Other work gets whatever the service does not use.\n\n")
	fmt.Fprintf(w, "TIME\tRATE\tNEED\tP%g\tUSED (#), GUARANTEED (+) AND LENT (.)\n", s.Headline().Percentile)
	for _, moment := range r.timeline {
		width := func(cpus float64) int { return int(math.Round(barWidth * cpus)) }
		used, need := width(moment.Use), max(width(moment.Use), width(moment.Need))
		fmt.Fprintf(w, "%02.0f:%02d\t%3.0f/s\t%.2f\t%4.1fms\t%s%s%s\n", math.Floor(moment.Start.Minutes()), int(moment.Start.Seconds())%60, moment.Rate,
			moment.Need, moment.Latency.Seconds()*1000, strings.Repeat("#", used), strings.Repeat("+", need-used), strings.Repeat(".", max(0, width(moment.Bandwidth)-need)))
	}
	verdict := "met"
	if !lending.Met {
		verdict = "missed"
	}
	fmt.Fprintf(w, "\nObjective %s: %.2f%% of all requests took %s or less.\n", verdict, 100*lending.WithinTarget, units.Duration(s.Headline().Latency))
	fmt.Fprintf(w, "Other work could have %.3f of the CPU.\n", lending.BackgroundCPUs)
	fmt.Fprintf(w, "Guaranteed: %.3f CPUs on average, against %.3f when sized for the peak. That saves %s.\n",
		lending.MeanNeed, r.PeakBandwidth, units.Percent(1-lending.MeanNeed/r.PeakBandwidth))
	fmt.Fprintf(w, "With no loan at all, %.2f%% are in time on %.3f CPUs.\n", 100*r.WithinTarget, r.MeanBandwidth)
}

func newDemoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch the tuner on a simulated host; needs no Xen, root or network",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			const rows = 20
			scenario := replay.Demo()
			results, err := replay.Compare(cmd.Context(), scenario, []replay.Policy{replay.Model, replay.Peak}, rows)
			if err != nil {
				return err
			}
			scenario.Lend = true
			lent, err := replay.Compare(cmd.Context(), scenario, []replay.Policy{replay.Model}, rows)
			if err != nil {
				return err
			}
			lending := lendingRow{newPolicyRow(lent[0]), 1 - lent[0].MeanUse}
			return printReport(cmd, demoReport{newReplayReport(scenario, results), results[1].MeanBandwidth, lending, lent[0].Timeline})
		},
	}
	jsonFlag(cmd)
	return cmd
}
