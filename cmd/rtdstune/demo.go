package main

import (
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/internal/replay"
	"github.com/rtdstune/rtdstune/internal/units"
)

type demoReport struct {
	replayReport
	PeakBandwidth float64 `json:"peak_bandwidth"`
}

func (r demoReport) writeText(w io.Writer) {
	const barWidth = 40
	s := r.scenario
	fmt.Fprintf(w, "The tuner holds %s on a simulated Xen host, through %.0f minutes of changing load.\n", s.Headline(), s.Duration().Minutes())
	fmt.Fprintf(w, "It is told neither the rate nor that a request takes %s. The period is %s.\n\n", s.Service, units.Duration(s.Period))
	fmt.Fprintf(w, "TIME\tRATE\tBUDGET\tP%g\tCPU RESERVED (#) AND SAVED (.)\n", s.Headline().Percentile)
	for _, moment := range r.results[0].Timeline {
		reserved := int(math.Round(barWidth * moment.Bandwidth / r.PeakBandwidth))
		budget := time.Duration(moment.Bandwidth * float64(s.Period))
		fmt.Fprintf(w, "%02.0f:%02d\t%3.0f/s\t%.2fms\t%4.1fms\t%s%s\n", math.Floor(moment.Start.Minutes()), int(moment.Start.Seconds())%60, moment.Rate,
			budget.Seconds()*1000, moment.Latency.Seconds()*1000, strings.Repeat("#", reserved), strings.Repeat(".", max(0, barWidth-reserved)))
	}
	verdict := "met"
	if !r.Met {
		verdict = "missed"
	}
	fmt.Fprintf(w, "\nObjective %s: %.2f%% of requests took %s or less.\n", verdict, 100*r.WithinTarget, units.Duration(s.Headline().Latency))
	fmt.Fprintf(w, "CPU reserved: %.3f on average, against %.3f when sized for the peak. That saves %s.\n",
		r.MeanBandwidth, r.PeakBandwidth, units.Percent(1-r.MeanBandwidth/r.PeakBandwidth))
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
			return printReport(cmd, demoReport{newReplayReport(scenario, results), results[1].MeanBandwidth})
		},
	}
	jsonFlag(cmd)
	return cmd
}
