package table

import (
	"fmt"
	"math"
	"slices"
	"sort"
	"time"
)

// Column is the data of one column. Durations and timestamps are in seconds.
type Column struct {
	Heading
	// Each value is Origin more than its entry in Values. Origin is zero unless the values are so
	// large, as epoch times are, that they would lose digits.
	Origin int64
	Values []float64

	runs   []run
	parser cellParser

	decimalMark byte
	markShownBy string // the cell that showed it; empty if the user chose it
	doubts      []doubt
	doubtful    string // the first cell in doubt

	// Timestamps in Values have the day first, and shifts say how much later each is with the month first.
	shifts     []float64
	impossible [2]bool // whether some date rules out each reading
	eitherWay  string  // the first date with two readings
	zone       string  // of the first timestamp; UTC unless its offset is not known
	days       float64 // how many times a clock has passed midnight
}

// doubt is a number with a mark that may separate thousands.
type doubt struct {
	row  int32
	mark byte
}

func newColumn(h Heading, decimalMark byte) *Column {
	return &Column{Heading: h, decimalMark: decimalMark}
}

// Line returns the line of the file that holds a row.
func (c *Column) Line(row int) int {
	r := c.runs[sort.Search(len(c.runs), func(i int) bool { return int(c.runs[i].row) > row })-1]
	return row + int(r.skipped)
}

// run starts at a row, and lasts while rows follow each other in the file.
type run struct{ row, skipped int32 }

func (c *Column) push(value float64, line int) {
	const manyRows = 1 << 20
	row := len(c.Values)
	if skipped := int32(line - row); row == 0 || c.runs[len(c.runs)-1].skipped != skipped {
		c.runs = append(c.runs, run{int32(row), skipped})
	}
	if row == manyRows {
		// Growing in steps would leave several times this in copies. Pages not written cost nothing.
		c.Values = append(make([]float64, 0, MaxRows), c.Values...)
	}
	c.Values = append(c.Values, value)
}

func (c *Column) add(cell string, line int) error {
	if c.Kind == Text {
		c.Kind = c.parser.kind(cell)
	}
	var value float64
	var err error
	switch c.Kind {
	case Number:
		value, err = c.number(cell)
	case Duration:
		value, err = c.duration(cell)
	case Timestamp:
		value, err = c.timestamp(cell)
	default:
		err = fmt.Errorf("%s is not a number or a time", quote(cell))
	}
	c.push(value, line)
	return err
}

func (c *Column) number(cell string) (float64, error) {
	const large = 1e8
	n, ok := parseNumber(cell)
	switch {
	case !ok:
		return 0, fmt.Errorf("%s is not a number", quote(cell))
	case n.doubtful != 0:
		if c.doubts = append(c.doubts, doubt{int32(len(c.Values)), n.doubtful}); c.doubtful == "" {
			c.doubtful = cell
		}
	case c.decimalMark == 0:
		c.decimalMark, c.markShownBy = n.decimalMark, cell
	case n.decimalMark != 0 && n.decimalMark != c.decimalMark && c.markShownBy != "":
		return 0, fmt.Errorf("%s and the earlier %s have different decimal marks", quote(cell), quote(c.markShownBy))
	case n.decimalMark != 0 && n.decimalMark != c.decimalMark:
		return 0, fmt.Errorf("%s does not have the decimal mark %q", quote(cell), c.decimalMark)
	}
	if len(c.Values) == 0 && n.whole > large && c.Kind != Duration {
		c.Origin = n.whole
	}
	if n.whole < 0 {
		return float64(n.whole) - float64(c.Origin) + n.fraction, nil
	}
	return float64(n.whole-c.Origin) + n.fraction, nil
}

func (c *Column) duration(cell string) (float64, error) {
	const day = 24 * 60 * 60
	if digits, unit, ok := cutUnit(cell); ok {
		value, err := c.number(digits)
		return value * unit.Seconds(), err
	}
	d, isClock, ok := parseDuration(cell)
	if !ok {
		return 0, fmt.Errorf("%s is not a time with a unit, as the rest of its column is", quote(cell))
	}
	if last := len(c.Values) - 1; isClock && last >= 0 {
		switch step := d.Seconds() + c.days*day - c.Values[last]; {
		case step < -day/2:
			c.days++
		case step > day-60: // a little out of order, or newest first, at midnight
			c.days--
		}
	}
	return d.Seconds() + c.days*day, nil
}

func (c *Column) timestamp(cell string) (float64, error) {
	times, ok := c.parser.timestamp(cell)
	if !ok {
		return 0, fmt.Errorf("%s is not a date and time such as 2024-01-31 18:17:03.5", quote(cell))
	}
	for i, t := range times {
		if t.IsZero() {
			c.impossible[i], times[i] = true, times[1-i]
		}
	}
	if c.impossible[0] && c.impossible[1] {
		return 0, fmt.Errorf("%s and an earlier date have the day and the month in different orders", quote(cell))
	}
	if zone, _ := times[0].Zone(); len(c.Values) == 0 {
		c.Origin, c.zone = times[0].Unix(), zone
	} else if zone != c.zone {
		return 0, fmt.Errorf("%s is in another time zone than the first row, and their offsets are not known: write zones as +01:00", quote(cell))
	}
	if shift := times[1].Sub(times[0]); shift != 0 {
		c.shifts = append(append(c.shifts, make([]float64, len(c.Values)-len(c.shifts))...), shift.Seconds())
		if c.eitherWay == "" {
			c.eitherWay = cell
		}
	}
	seconds := float64(times[0].Unix()-c.Origin) + time.Duration(times[0].Nanosecond()).Seconds()
	// Syslog leaves out the year, which is then 0, a leap year.
	const year = 366 * 24 * 60 * 60
	if last := len(c.Values) - 1; times[0].Year() == 0 && last >= 0 {
		seconds -= year * math.Round((seconds-c.Values[last])/year)
	}
	return seconds, nil
}

// finish settles what only the whole column can.
func (c *Column) finish(delimiter byte) error {
	if len(c.Values) == 0 {
		return fmt.Errorf("column %s is empty", c.Heading)
	}
	if err := c.settleDates(); err != nil {
		return err
	}
	return c.settleMarks(delimiter)
}

func (c *Column) settleDates() error {
	if c.shifts == nil || c.impossible[1] {
		return nil
	}
	// If every row moves alike, the times between them are the same either way.
	if alike := len(c.shifts) == len(c.Values) && slices.Min(c.shifts) == slices.Max(c.shifts); !alike && !c.impossible[0] {
		row := slices.IndexFunc(c.shifts, func(shift float64) bool { return shift != 0 })
		return fmt.Errorf("line %d: %s may have the day or the month first: write dates as 2024-01-31", c.Line(row), quote(c.eitherWay))
	}
	if c.impossible[0] {
		for row, shift := range c.shifts {
			c.Values[row] += shift
		}
	}
	return nil
}

func (c *Column) settleMarks(delimiter byte) error {
	if len(c.doubts) == 0 {
		return nil
	}
	if c.decimalMark == 0 {
		// Semicolons go with decimal commas, and every other delimiter with decimal points.
		usual := byte('.')
		if delimiter == ';' {
			usual = ','
		}
		first := c.doubts[0]
		mixed := slices.ContainsFunc(c.doubts, func(d doubt) bool { return d.mark != first.mark })
		// Among whole numbers, a mark that is always followed by three digits looks like thousands.
		amongWholes := len(c.doubts) < len(c.Values) && (first.mark != usual || delimiter == ';' || c.doubtsAreOutliers())
		if mixed || amongWholes || first.mark == ',' && usual != ',' {
			return fmt.Errorf("line %d: the %q in %s may be a decimal mark or separate thousands: say which is the decimal mark with --decimal-mark",
				c.Line(int(first.row)), first.mark, quote(c.doubtful))
		}
		c.decimalMark = first.mark
	}
	for _, d := range c.doubts {
		if d.mark != c.decimalMark {
			thousands := (c.Values[d.row] + float64(c.Origin)) * 1000
			if c.Kind == Number {
				thousands = math.Round(thousands)
			}
			c.Values[d.row] = thousands - float64(c.Origin)
		}
	}
	return nil
}

// doubtsAreOutliers is true if the numbers in doubt, read as decimals, are far below the others,
// as 1.234 is below 950.
func (c *Column) doubtsAreOutliers() bool {
	var all, doubtful float64
	for _, value := range c.Values {
		all += value
	}
	for _, d := range c.doubts {
		doubtful += c.Values[d.row]
	}
	return (all-doubtful)/float64(len(c.Values)-len(c.doubts)) > 50*doubtful/float64(len(c.doubts))
}
