package table

import (
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"slices"
	"time"
)

// Row is one row of data. Its cells last only until the next row is read.
type Row struct {
	Line  int
	Cells []string
}

// Cell returns the text in a column, or nothing if the row is shorter than that.
func (r Row) Cell(index int) string { return cellAt(r.Cells, index) }

func cellAt(cells []string, index int) string {
	if index < 0 || index >= len(cells) {
		return ""
	}
	return cells[index]
}

// Headings returns every column, those that hold text too.
func (t *Table) Headings() []Heading { return slices.Clone(t.headings) }

// Rows yields the rows of data one at a time, for a file too long to hold or whose bad rows are to
// be skipped.
func (t *Table) Rows() iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		for {
			next, err := t.lines.next()
			if errors.Is(err, io.EOF) {
				return
			} else if err != nil {
				yield(Row{}, err)
				return
			}
			if next.comment || next.number < t.firstData {
				continue
			}
			if cells := t.split(next.text); !t.ignorable(cells) && !yield(t.row(next.number, cells), nil) {
				return
			}
		}
	}
}

func (t *Table) row(line int, cells []string) Row {
	if t.date != t.clock && max(t.date, t.clock) < len(cells) {
		cells[t.date] += " " + cells[t.clock]
	}
	return Row{line, cells}
}

// ValueReader reads the cells of one column as they stream by. The zero value knows nothing of the
// file, and takes "." for the decimal mark.
type ValueReader struct {
	parser      cellParser
	decimalMark byte
	semicolons  bool
	impossible  [2]bool // whether some date rules out the day first, and the month first
}

// ValueReader returns a reader that has learnt the column's decimal mark and order of dates from
// the first rows. Call it before Rows.
func (t *Table) ValueReader(index int) (*ValueReader, error) {
	reader := &ValueReader{semicolons: t.delimiter == ';'}
	numbers := newColumn(Heading{Kind: Number}, t.options.DecimalMark)
	for _, sample := range t.lines.pending {
		if sample.comment || sample.number < t.firstData {
			continue
		}
		cell := t.row(sample.number, t.split(sample.text)).Cell(index)
		if _, ok := parseNumber(cell); ok {
			if err := numbers.add(cell, sample.number); err != nil {
				return nil, fmt.Errorf("line %d: %w", sample.number, err)
			}
		} else if times, ok := reader.parser.timestamp(cell); ok {
			reader.learn(times)
		}
	}
	err := numbers.settleMarks(t.delimiter)
	reader.decimalMark = numbers.decimalMark
	return reader, err
}

func (r *ValueReader) learn(times readings) {
	for i, t := range times {
		r.impossible[i] = r.impossible[i] || t.IsZero()
	}
}

// Read returns a cell's value and its kind, which is Text if it has no value. Durations are in
// seconds, and timestamps in seconds since 1970. It fails only for a cell with two readings, since
// a stream cannot wait for a later row to decide.
func (r *ValueReader) Read(cell string) (float64, Kind, error) {
	if n, ok := parseNumber(cell); ok {
		value, err := r.number(n, cell)
		return value, Number, err
	}
	if d, _, ok := parseDuration(cell); ok {
		return d.Seconds(), Duration, nil
	}
	times, ok := r.parser.timestamp(cell)
	if !ok {
		return 0, Text, nil
	}
	r.learn(times)
	if r.impossible[0] == r.impossible[1] && !times[0].Equal(times[1]) {
		return 0, Timestamp, fmt.Errorf("%s may have the day or the month first: write dates as 2024-01-31", quote(cell))
	}
	chosen := times[0]
	if r.impossible[0] {
		chosen = times[1]
	}
	return float64(chosen.Unix()) + time.Duration(chosen.Nanosecond()).Seconds(), Timestamp, nil
}

func (r *ValueReader) number(n number, cell string) (float64, error) {
	value := float64(n.whole) + n.fraction
	if r.decimalMark == 0 {
		r.decimalMark = n.decimalMark
	}
	switch {
	case n.doubtful == 0 || n.doubtful == r.decimalMark:
		return value, nil
	case r.decimalMark != 0:
		return math.Round(value * 1000), nil
	case n.doubtful == '.' && !r.semicolons:
		return value, nil
	}
	return 0, fmt.Errorf("the %q in %s may be a decimal mark or separate thousands: say which is the decimal mark with --decimal-mark",
		n.doubtful, quote(cell))
}
