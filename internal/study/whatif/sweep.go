package whatif

import (
	"context"
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/table"
)

// Sweep is every combination of some settings, and what to report for each.
type Sweep struct {
	// Questions differ in their service time. Their rates are replaced by Rates.
	Questions []Question
	Rates     []float64 // one, which is only reported, for questions with a trace
	Periods   []time.Duration
	// Budgets is used if Bandwidths is empty.
	Budgets    []time.Duration
	Bandwidths []float64

	Report
}

// Report says which figures to take from a latency distribution.
type Report struct {
	Percentiles []float64 // rising, such as 50 and 99
	At          []time.Duration
	Objectives  []dsqueue.Objective
}

// Figures is what a Report asks for, in its order.
type Figures struct {
	Mean        time.Duration
	Percentiles []time.Duration
	CDF         []float64
	Outcomes    []Outcome
	// Error is the most by which a probability behind these figures may be off.
	Error float64
}

// Outcome is how an objective fares.
type Outcome struct {
	Share float64 // of requests within its latency
	Met   bool
}

// Take reads the figures from a distribution.
func (r Report) Take(latency *dsqueue.Latency) Figures {
	var f Figures
	share := func(t time.Duration) float64 {
		f.Error = max(f.Error, latency.ErrorAt(t))
		return latency.CDF(t)
	}
	// Neighbouring answers may come from different grids, so they are kept from crossing.
	var longest time.Duration
	for _, percentile := range r.Percentiles {
		longest = max(longest, latency.Quantile(percentile/100))
		f.Percentiles, f.Error = append(f.Percentiles, longest), max(f.Error, latency.ErrorAt(longest))
	}
	shares, reached := map[time.Duration]float64{}, 0.0
	for _, t := range slices.Sorted(slices.Values(r.At)) {
		reached = max(reached, share(t))
		shares[t] = reached
	}
	for _, t := range r.At {
		f.CDF = append(f.CDF, shares[t])
	}
	for _, o := range r.Objectives {
		f.Outcomes = append(f.Outcomes, Outcome{share(o.Latency), latency.Quantile(o.Percentile/100) <= o.Latency})
	}
	f.Mean = latency.Mean()
	return f
}

// PercentileName returns a name such as "p99.9".
func PercentileName(percentile float64) string {
	return "p" + strconv.FormatFloat(percentile, 'f', -1, 64)
}

// Row is one combination and its result.
type Row struct {
	Question       Question
	Budget, Period time.Duration
	Stable         bool
	Figures        // zero unless Stable
	place          [axes]int
}

// The settings that a sweep varies, slowest first.
const (
	serviceAxis = iota
	rateAxis
	periodAxis
	budgetAxis
	axes
)

// Bandwidth returns the row's share of a CPU.
func (r Row) Bandwidth() float64 { return float64(r.Budget) / float64(r.Period) }

func (s Sweep) sizes() [axes]int {
	return [axes]int{len(s.Questions), len(s.Rates), len(s.Periods), max(len(s.Bandwidths), len(s.Budgets))}
}

func (s Sweep) combinations() ([]Row, error) {
	sizes, count := s.sizes(), 1
	for _, size := range sizes {
		if count *= size; count > MaxRows {
			return nil, fmt.Errorf("the sweep has more than the limit of %d combinations", MaxRows)
		}
	}
	rows := make([]Row, count)
	for i := range rows {
		row := &rows[i]
		for axis, rest := axes-1, i; axis >= 0; axis-- {
			row.place[axis], rest = rest%sizes[axis], rest/sizes[axis]
		}
		row.Question, row.Period = s.Questions[row.place[serviceAxis]], s.Periods[row.place[periodAxis]]
		row.Question.Workload.Rate = s.Rates[row.place[rateAxis]]
		if len(s.Bandwidths) > 0 {
			row.Budget = time.Duration(math.Round(s.Bandwidths[row.place[budgetAxis]] * float64(row.Period)))
		} else {
			row.Budget = s.Budgets[row.place[budgetAxis]]
		}
		if row.Budget > row.Period {
			return nil, fmt.Errorf("the budget %v is above the period %v", row.Budget, row.Period)
		}
	}
	return rows, nil
}

// Run answers every combination, on all cores. An unstable queue is a row, not an error.
func (s Sweep) Run(ctx context.Context) ([]Row, error) {
	rows, err := s.combinations()
	if err != nil {
		return nil, err
	}
	return rows, inParallel(ctx, len(rows), func(i int) error {
		row := &rows[i]
		latency, err := row.Question.Latency(row.Budget, row.Period)
		if err == nil {
			row.Stable, row.Figures = true, s.Take(latency)
		} else if !Unreachable(err) {
			return err
		}
		return nil
	})
}

func inParallel(ctx context.Context, count int, work func(i int) error) error {
	const mostWorkers = 16 // each may hold some tens of megabytes
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(min(runtime.GOMAXPROCS(0), mostWorkers))
	for i := range count {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return work(i)
		})
	}
	return group.Wait()
}

// WriteCSV writes the rows, with times in seconds. An unstable row's figures are empty.
func (s Sweep) WriteCSV(w io.Writer, rows []Row) error {
	names := []string{"rate", "service", "service_seconds", "budget_seconds", "period_seconds", "bandwidth", "utilization", "stable", "mean_seconds"}
	for _, percentile := range s.Percentiles {
		names = append(names, PercentileName(percentile)+"_seconds")
	}
	for _, t := range s.At {
		names = append(names, "cdf_at_"+strconv.FormatFloat(t.Seconds(), 'f', -1, 64)+"s")
	}
	for _, o := range s.Objectives {
		names = append(names, "meets_"+o.String())
	}
	names = append(names, "estimated_error")
	out := table.NewWriter(w, names...)
	seconds := func(d time.Duration) table.Cell { return table.NumberCell(d.Seconds()) }
	for _, row := range rows {
		load := row.Question.Steady()
		cells := []table.Cell{
			table.NumberCell(load.Rate), table.TextCell(load.Service.String()), seconds(load.Service.Mean()), seconds(row.Budget), seconds(row.Period),
			table.NumberCell(row.Bandwidth()), table.NumberCell(load.Utilization()), table.TextCell(strconv.FormatBool(row.Stable)),
		}
		if row.Stable {
			cells = append(cells, seconds(row.Mean))
			for _, t := range row.Percentiles {
				cells = append(cells, seconds(t))
			}
			for _, share := range row.CDF {
				cells = append(cells, table.NumberCell(share))
			}
			for _, outcome := range row.Outcomes {
				cells = append(cells, table.TextCell(strconv.FormatBool(outcome.Met)))
			}
			cells = append(cells, table.NumberCell(row.Error))
		}
		out.Row(append(cells, make([]table.Cell, len(names)-len(cells))...)...)
	}
	return out.Flush()
}
