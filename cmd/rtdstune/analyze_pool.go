package main

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/rtdstune/rtdstune/analytics/pool"
	"github.com/rtdstune/rtdstune/internal/study/capacity"
)

func newAnalyzePoolCommand() *cobra.Command {
	var (
		batch   pool.Batch
		demands []float64
		tasks   []int
		method  pool.Method
		seed    uint64
	)
	cmd := &cobra.Command{
		Use:     "pool",
		Short:   "Which mix of two classes of batch task ends soonest?",
		Example: "  rtdstune analyze pool --demands 0.75,0.64,0.48,1.25 --tasks 70,30 --capacity 10",
	}
	flags := cmd.Flags()
	flags.Float64SliceVar(&demands, "demands", nil, "mean time that a task of each class needs from each resource: `D1A,D1B,D2A,D2B`, and so on")
	flags.IntSliceVar(&tasks, "tasks", nil, "tasks of each class: `NA,NB`")
	flags.IntVar(&batch.Capacity, "capacity", 0, "tasks that may run at once")
	flags.StringVar((*string)(&method), "method", string(pool.Auto), "auto, exact, simulate or mva")
	flags.Uint64Var(&seed, "seed", 1, "seed for the simulator")
	out := addAnalysisOutput(cmd, "the depletion time of every mix")
	requireFlags(cmd, "demands", "tasks", "capacity")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if len(demands)%2 != 0 {
			return badInput(fmt.Errorf("--demands needs two numbers for each resource, as in D1A,D1B,D2A,D2B, not %d", len(demands)))
		}
		if len(tasks) != 2 {
			return badInput(fmt.Errorf("--tasks needs two numbers, as in NA,NB, not %d", len(tasks)))
		}
		batch.Tasks = pool.Count{A: tasks[0], B: tasks[1]}
		for pair := range slices.Chunk(demands, 2) {
			batch.Demands = append(batch.Demands, pool.Demand{A: pair[0], B: pair[1]})
		}
		plan, err := capacity.PlanPool(batch, method, seed)
		if errors.Is(err, pool.ErrTooLarge) && method != pool.Auto {
			err = fmt.Errorf("%w; try --method auto", err)
		}
		if err != nil {
			return analysisError(err)
		}
		return out.write(cmd, newPoolReport(batch, plan), func() (*capacity.Sweep, error) { return capacity.PoolSweep(plan), nil })
	}
	return cmd
}

type poolReport struct {
	BestMix       [2]int      `json:"best_mix"`
	DepletionTime float64     `json:"depletion_time"`
	StandardError float64     `json:"standard_error"`
	Method        pool.Method `json:"method"`
	Phases        poolPhases  `json:"phases"`
	Gain          float64     `json:"gain"`
	// These three are null without a bottleneck switch.
	BetaStar  *float64    `json:"beta_star"`
	AlphaStar *float64    `json:"alpha_star"`
	Sector    *[2]float64 `json:"saturation_sector"`
	// These three are null, too, unless there are two resources.
	BetaPlus       *float64 `json:"beta_plus"`
	AsymptoticTime *float64 `json:"asymptotic_time"`
	AsymptoticGain *float64 `json:"asymptotic_gain"`
}

type poolPhases struct {
	Mixed    float64 `json:"mixed"`
	Handover float64 `json:"handover"`
	Single   float64 `json:"single"`
	Drain    float64 `json:"drain"`
}

func newPoolReport(batch pool.Batch, plan pool.Plan) poolReport {
	best := plan.Best
	r := poolReport{
		BestMix: [2]int{best.Mix.A, best.Mix.B}, DepletionTime: best.Phases.Total(), StandardError: plan.StandardError,
		Method: plan.Method, Phases: poolPhases(best.Phases), Gain: plan.Gain,
	}
	limit, err := pool.NewAsymptote(batch.Demands)
	if err != nil {
		return r
	}
	tasks := float64(batch.Tasks.A + batch.Tasks.B)
	alpha := float64(batch.Tasks.A) / tasks
	r.BetaPlus, r.AsymptoticGain = new(limit.BetaPlus(alpha)), new(limit.Gain(alpha))
	r.AsymptoticTime = new(tasks * limit.Time(alpha, *r.BetaPlus).Total())
	if sector, ok := limit.Sector(); ok {
		r.BetaStar, r.AlphaStar, r.Sector = &sector.BetaStar, &sector.AlphaStar, &[2]float64{sector.Low, sector.High}
	}
	return r
}

func (r poolReport) writeText(w io.Writer) {
	fmt.Fprintf(w, "best mix\t%d of class A and %d of class B at once\n", r.BestMix[0], r.BestMix[1])
	fmt.Fprintf(w, "depletion time\t%.6g", r.DepletionTime)
	if r.Method == pool.Simulated {
		fmt.Fprintf(w, ", with a standard error of %.2g", r.StandardError)
	}
	fmt.Fprintf(w, " (method: %s)\n", r.Method)
	fmt.Fprintf(w, "phases\tmixed %.4g, handover %.4g, single %.4g, drain %.4g\n", r.Phases.Mixed, r.Phases.Handover, r.Phases.Single, r.Phases.Drain)
	fmt.Fprintf(w, "gain\tthe worst mix takes %.1f%% longer\n", 100*r.Gain)
	if r.BetaPlus == nil {
		return
	}
	fmt.Fprintf(w, "\nWith many places and far more tasks:\ndepletion time\t%.6g\tthe worst mix takes %.1f%% longer\n", *r.AsymptoticTime, 100**r.AsymptoticGain)
	fmt.Fprintf(w, "beta+\t%.6g\tclass A's share of places for both classes to end together\n", *r.BetaPlus)
	if r.Sector == nil {
		fmt.Fprintln(w, "Both classes have the same bottleneck, so there is no saturation sector and the mix hardly matters.")
		return
	}
	fmt.Fprintf(w, "beta*\t%.6g\tits share for both resources to be equally busy\n", *r.BetaStar)
	fmt.Fprintf(w, "sector\t%.4g to %.4g\tits shares that saturate both\n", r.Sector[0], r.Sector[1])
	fmt.Fprintf(w, "alpha*\t%.6g\tits share of tasks for the quickest pool of this size\n", *r.AlphaStar)
}
