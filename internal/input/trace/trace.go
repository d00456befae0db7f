// Package trace reads recorded traffic: arrival times, rates over time, and service times.
package trace

import (
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/table"
)

// ReadArrivals returns the arrival times in a file, in order and counted from the first. There are
// at least two different ones.
func ReadArrivals(path string, options table.Options) ([]time.Duration, error) {
	return table.ReadFile(path, options, parseArrivals)
}

func parseArrivals(text io.Reader, options table.Options) ([]time.Duration, error) {
	rows, err := table.New(text, options)
	if err != nil {
		return nil, err
	}
	heading, err := rows.Pick("arrival times", rows.Values(), isInstant, isNamedForTime,
		func(h table.Heading) bool { return h.Mentions("arrival", "arrived", "start", "submit", "sent") })
	if err != nil {
		return nil, err
	}
	if options.Column == "" && !isInstant(heading) {
		if err := checkUnreadTimes(rows); err != nil {
			return nil, err
		}
	}
	columns, err := rows.Read(heading)
	if err != nil {
		return nil, err
	}
	arrivals, err := offsets(columns[0], options)
	if err != nil {
		return nil, err
	}
	if err := checkInstants(columns[0], arrivals); err != nil {
		return nil, err
	}
	if slices.Sort(arrivals); arrivals[len(arrivals)-1] == 0 {
		return nil, errors.New("it needs at least two different arrival times")
	}
	noteCoarseClock(arrivals, options)
	return arrivals, nil
}

var timeOfDay = regexp.MustCompile(`(^|[ T]|\d{4}:)\d\d?:\d\d($|[ :])`)

// checkUnreadTimes refuses a table whose times are in a spelling that is not known, so that another
// column, or a row a second, does not stand in for them.
func checkUnreadTimes(rows *table.Table) error {
	for _, h := range rows.Headings() {
		if h.Kind == table.Text && (timeOfDay.MatchString(h.Example) || isNamedForTime(h) && strings.ContainsAny(h.Example, "0123456789")) {
			return fmt.Errorf("column %s holds times such as %.40q, which cannot be read: write them as 2024-01-31 18:17:03.5", h, h.Example)
		}
	}
	return nil
}

// checkInstants refuses bare numbers in no order at all, which are more likely gaps or rates. A log
// written as requests finish is only a little out of order.
func checkInstants(column *table.Column, times []time.Duration) error {
	const leastRows = 20
	if isInstant(column.Heading) || isNamedForTime(column.Heading) || len(times) < leastRows || slices.Max(times) == 0 {
		return nil
	}
	var travelled float64
	for i := 1; i < len(times); i++ {
		travelled += math.Abs(float64(times[i] - times[i-1]))
	}
	if travelled < float64(slices.Max(times))*max(3, float64(len(times))/200) {
		return nil
	}
	row := 1
	for times[row] >= times[row-1] {
		row++
	}
	return fmt.Errorf("from line %d on, the numbers are in no order, so they do not look like arrival times: if they are, sort them or head the column \"time\"", column.Line(row))
}

// noteCoarseClock warns of times cut to the second, which bunch requests that came apart.
func noteCoarseClock(arrivals []time.Duration, options table.Options) {
	repeats := 0
	for i, arrival := range arrivals[1:] {
		if arrival%time.Second != 0 {
			return
		}
		if arrival == arrivals[i] {
			repeats++
		}
	}
	if repeats > 0 {
		options.Notef("the times are whole seconds, so requests of the same second count as arriving at once")
	}
}

func isInstant(h table.Heading) bool { return h.Kind == table.Timestamp || h.EpochUnit() != 0 }

func isNamedForTime(h table.Heading) bool {
	return h.Mentions("time", "timestamp", "ts", "t", "date", "datetime", "epoch", "offset", "arrival", "arrivals", "elapsed") &&
		!h.Mentions("response", "service", "latency", "duration", "taken", "upstream", "gap", "inter", "interarrival", "wait") &&
		!strings.EqualFold(h.Name, "request_time") // nginx's name for latency
}

// mayBeDayNumbers is true if a column could be a spreadsheet's dates, within ten years, from 1995 to 2100.
func mayBeDayNumbers(column *table.Column) bool {
	const earliest, latest, mostDays = 34_700, 73_050, 3653
	return column.First > earliest && column.First < latest && slices.Max(column.Values)-slices.Min(column.Values) < mostDays
}

// statedUnit returns the unit that the file or the user gives a column, or zero.
func statedUnit(h table.Heading, options table.Options) time.Duration {
	switch {
	case h.Kind != table.Number:
		return time.Second
	case options.Unit != 0:
		return options.Unit
	}
	return h.Unit()
}

// longest bounds a trace or a sample, well inside a Duration.
const longest = 50 * 365 * 24 * time.Hour

// offsets returns a column of instants as times since the earliest.
func offsets(column *table.Column, options table.Options) ([]time.Duration, error) {
	unit := statedUnit(column.Heading, options)
	if unit == 0 {
		unit = column.EpochUnit()
	}
	if unit == 0 && mayBeDayNumbers(column) {
		return nil, fmt.Errorf("line %d: %v may be seconds or a spreadsheet's day number: pass --unit s or --unit 24h", column.Line(0), column.First)
	}
	if unit == 0 {
		unit = time.Second
		options.Notef("the times have no unit and are read as seconds; --unit gives another")
	}
	earliest := slices.Min(column.Values)
	times := make([]time.Duration, len(column.Values))
	for row, value := range column.Values {
		offset := (value - earliest) * float64(unit)
		if offset > float64(longest) {
			return nil, fmt.Errorf("lines %d and %d are over 50 years apart: check them, and --unit",
				column.Line(slices.Index(column.Values, earliest)), column.Line(row))
		}
		times[row] = time.Duration(math.Round(offset))
	}
	return times, nil
}
