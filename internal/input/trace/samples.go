package trace

import (
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/table"
)

// ParseSamples returns the measured times in clean text. Bare numbers need a unit, from the options
// or from their column's name.
func ParseSamples(text io.Reader, options table.Options) ([]time.Duration, error) {
	rows, err := table.New(text, options)
	if err != nil {
		return nil, err
	}
	candidates := slices.DeleteFunc(rows.Values(), func(h table.Heading) bool { return h.Kind == table.Timestamp })
	heading, err := rows.Pick("service times", candidates,
		func(h table.Heading) bool { return !isInstant(h) },
		func(h table.Heading) bool { return h.Mentions("service", "cpu", "demand") },
		func(h table.Heading) bool { return h.Mentions("duration", "latency", "response") },
		func(h table.Heading) bool { return h.Kind == table.Duration || h.Unit() != 0 })
	if err != nil {
		return nil, err
	}
	columns, err := rows.Read(heading)
	if err != nil {
		return nil, err
	}
	column := columns[0]
	unit := statedUnit(column.Heading, options)
	switch {
	case column.Kind == table.Timestamp:
		return nil, fmt.Errorf("line %d: column %s holds dates, not service times", column.Line(0), column.Heading)
	case unit == 0:
		return nil, fmt.Errorf("line %d: the number %v has no unit: pass --unit, such as --unit ms", column.Line(0), column.First)
	}
	samples := make([]time.Duration, len(column.Values))
	for row, value := range column.Values {
		value += float64(column.Origin)
		if math.Abs(value)*float64(unit) > float64(longest) {
			return nil, fmt.Errorf("line %d: %v is too long for a service time", column.Line(row), value)
		}
		samples[row] = time.Duration(math.Round(value * float64(unit)))
	}
	return samples, clipNoise(samples, column, options)
}

// clipNoise turns a few small negative samples into zero: subtracting an overhead leaves some, as
// does drawing from a normal distribution. More, or larger ones, mean the wrong data.
func clipNoise(samples []time.Duration, column *table.Column, options table.Options) error {
	const mostShare = 0.005
	first := slices.IndexFunc(samples, func(d time.Duration) bool { return d < 0 })
	if first < 0 {
		return nil
	}
	lowest, negative, sum := slices.Min(samples), 0.0, 0.0
	for row, sample := range samples {
		if sum += float64(sample); sample < 0 {
			samples[row], negative = 0, negative+1
		}
	}
	if count := float64(len(samples)); negative > mostShare*count || float64(-lowest) > sum/count/2 {
		return fmt.Errorf("line %d: a service time cannot be negative", column.Line(first))
	}
	options.Notef("%.0f of %d service times, from line %d on, are slightly negative and count as zero", negative, len(samples), column.Line(first))
	return nil
}
