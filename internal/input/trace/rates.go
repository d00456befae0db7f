package trace

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/table"
)

// Step is a stretch of time with one rate.
type Step struct {
	Duration time.Duration
	Rate     float64 // requests a second
}

// ReadRates returns the steps of a rate trace; there is at least one. A lone column has one rate a
// second. With a column of times, each rate lasts until the next time, and the last as long as
// most do. The values are requests a second, unless their column is named as a count, or as a rate
// by the minute or the hour.
func ReadRates(path string, options table.Options) ([]Step, error) {
	return table.ReadFile(path, options, parseRates)
}

func parseRates(text io.Reader, options table.Options) ([]Step, error) {
	rows, err := table.New(text, options)
	if err != nil {
		return nil, err
	}
	headings, err := rateColumns(rows)
	if err != nil {
		return nil, err
	}
	columns, err := rows.Read(headings...)
	if err != nil {
		return nil, err
	}
	rates := columns[0]
	if rates.Kind != table.Number {
		return nil, fmt.Errorf("line %d: column %s holds times, not rates", rates.Line(0), rates.Heading)
	}
	steps := make([]Step, len(rates.Values))
	for row, value := range rates.Values {
		if steps[row] = (Step{time.Second, value + float64(rates.Origin)}); steps[row].Rate < 0 {
			return nil, fmt.Errorf("line %d: the rate %v is negative", rates.Line(row), steps[row].Rate)
		}
	}
	usual := time.Second
	if len(columns) > 1 && len(steps) > 1 {
		if steps, usual, err = space(steps, columns[1], options); err != nil {
			return nil, err
		}
	}
	per := ratePer(rates.Heading, usual)
	for i := range steps {
		steps[i].Rate /= per.Seconds()
	}
	if usual != time.Second && !namesItsUnit(rates.Heading) {
		options.Notef("the values are read as requests a second; if they are counts for each row, head the column \"count\"")
	}
	return steps, nil
}

// rateColumns returns the column of rates, and then that of times if there is one.
func rateColumns(rows *table.Table) ([]table.Heading, error) {
	values := rows.Values()
	clock := slices.IndexFunc(values, isInstant)
	if clock < 0 {
		clock = slices.IndexFunc(values, func(h table.Heading) bool {
			return h.Kind == table.Duration || isNamedForTime(h) || h.Unit() != 0 && !namesItsUnit(h)
		})
	}
	if clock < 0 && len(values) == 2 && values[0].Name == "" {
		clock = 0
	}
	if clock < 0 {
		rates, err := rows.Pick("rates", values, namesItsUnit, isNamedForRate)
		return []table.Heading{rates}, cmp.Or(checkUnreadTimes(rows), err)
	}
	times := values[clock]
	rates, err := rows.Pick("rates", slices.Delete(values, clock, clock+1), namesItsUnit, isNamedForRate)
	if rates.Index == times.Index {
		return []table.Heading{rates}, err
	}
	return []table.Heading{rates, times}, err
}

func isNamedForRate(h table.Heading) bool { return h.Mentions("value", "requests", "load") }

func namesItsUnit(h table.Heading) bool {
	return h.Mentions("rate", "rps", "qps", "rpm", "per", "count", "counts") || h.Mentions("req", "requests", "ops") && h.Unit() != 0
}

// ratePer returns the time in which a value's requests arrive.
func ratePer(h table.Heading, row time.Duration) time.Duration {
	switch {
	case h.Mentions("rpm"), h.Mentions("per", "req", "requests") && h.Mentions("min"):
		return time.Minute
	case h.Unit() >= time.Second:
		return h.Unit()
	case h.Mentions("count", "counts"):
		return row
	}
	return time.Second
}

// space puts the steps in order of time and gives them their lengths. It also returns the median length.
func space(steps []Step, clock *table.Column, options table.Options) ([]Step, time.Duration, error) {
	starts, err := offsets(clock, options)
	if err != nil {
		return nil, 0, err
	}
	order := make([]int32, len(steps))
	for i := range order {
		order[i] = int32(i)
	}
	slices.SortFunc(order, func(a, b int32) int { return cmp.Or(cmp.Compare(starts[a], starts[b]), cmp.Compare(a, b)) })
	spaced, lengths := make([]Step, len(steps)), make([]time.Duration, len(steps)-1)
	for i := range lengths {
		row, next := order[i], order[i+1]
		if lengths[i] = starts[next] - starts[row]; lengths[i] == 0 {
			return nil, 0, fmt.Errorf("lines %d and %d have the same time", clock.Line(int(row)), clock.Line(int(next)))
		}
		spaced[i] = Step{lengths[i], steps[row].Rate}
	}
	slices.Sort(lengths)
	usual := lengths[(len(lengths)-1)/2]
	spaced[len(lengths)] = Step{usual, steps[order[len(lengths)]].Rate}
	return spaced, usual, nil
}
