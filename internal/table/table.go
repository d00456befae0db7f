// Package table reads columns of numbers and times from delimited text, however it was saved, and
// writes CSV. It guesses only what the file itself shows; the rest is an error that names the line.
package table

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
)

// MaxRows is the most rows of data that a table may have.
const MaxRows = 10_000_000

// Options holds what the user said about a file.
type Options struct {
	Column      string        // the column to read, by name or by number from 1
	Unit        time.Duration // of bare numbers that are times
	DecimalMark byte          // '.' or ','; zero to find it out
	// Note, if not nil, is told of each default that was applied.
	Note func(string)
}

// Kind is what a cell holds.
type Kind int

// The kinds of cell.
const (
	Text      Kind = iota
	Number         // with no unit
	Duration       // such as 8.5ms or 00:00:01.5
	Timestamp      // a date, with or without a time of day
)

// Heading describes a column, as far as the first rows show.
type Heading struct {
	Index int // from 0
	Name  string
	Kind  Kind
	First float64 // the first value, if it is a number
	// RowNumbers is true if the column only counts the rows.
	RowNumbers bool
}

func (h Heading) String() string {
	if h.Name == "" {
		return strconv.Itoa(h.Index + 1)
	}
	return fmt.Sprintf("%d (%s)", h.Index+1, quote(h.Name))
}

// Table is a file whose layout is known and whose data is still to be read.
type Table struct {
	options Options
	lines   *lineReader
	layout
}

// New finds the layout from the start of the text, which must be clean, as textfile makes it.
// Errors from this package do not name the file.
func New(text io.Reader, options Options) (*Table, error) {
	lines := newLineReader(text)
	sample, err := lines.peek()
	if err != nil {
		return nil, err
	}
	found, err := findLayout(sample, options)
	if err != nil {
		return nil, err
	}
	return &Table{options, lines, found}, nil
}

// Values returns the columns that hold numbers or times.
func (t *Table) Values() []Heading {
	return slices.DeleteFunc(slices.Clone(t.headings), func(h Heading) bool { return h.Kind == Text })
}

// Pick returns the column that the user chose. Failing that, it narrows the candidates by each
// preference in turn, and wants exactly one to be left. What says what the column is for.
func (t *Table) Pick(what string, candidates []Heading, preferences ...func(Heading) bool) (Heading, error) {
	if t.options.Column != "" {
		return t.chosen()
	}
	all := candidates
	for _, prefer := range append(preferences, func(h Heading) bool { return !h.RowNumbers }) {
		if kept := slices.DeleteFunc(slices.Clone(candidates), func(h Heading) bool { return !prefer(h) }); len(kept) > 0 {
			candidates = kept
		}
	}
	switch len(candidates) {
	case 0:
		return Heading{}, fmt.Errorf("line %d has no column that could hold the %s", t.firstData, what)
	case 1:
		return candidates[0], nil
	}
	return Heading{}, fmt.Errorf("line %d has several columns that could hold the %s: choose one of %s with --column", t.firstData, what, list(all))
}

func (t *Table) chosen() (Heading, error) {
	name := strings.TrimSpace(t.options.Column)
	named := slices.DeleteFunc(slices.Clone(t.headings), func(h Heading) bool { return !strings.EqualFold(h.Name, name) })
	number, err := strconv.Atoi(name)
	switch {
	case len(named) == 1:
		return named[0], nil
	case len(named) > 1:
		return Heading{}, fmt.Errorf("several columns are named %q: choose one of %s by its number", name, list(named))
	case err == nil && number >= 1 && number <= len(t.headings):
		return t.headings[number-1], nil
	}
	return Heading{}, fmt.Errorf("there is no column %q; the columns are %s", name, list(t.headings))
}

func list(headings []Heading) string {
	const most = 12
	var names []string
	for _, h := range headings[:min(len(headings), most)] {
		names = append(names, h.String())
	}
	if len(headings) > most {
		names = append(names, "…")
	}
	return strings.Join(names, ", ")
}

// quote shows a cell in a message, cut short if it is long.
func quote(cell string) string {
	const most = 40
	if len(cell) > most {
		cell = strings.ToValidUTF8(cell[:most], "") + "…"
	}
	return strconv.Quote(cell)
}

// Read reads the rest of the text, and returns the given columns.
func (t *Table) Read(headings ...Heading) ([]*Column, error) {
	columns := make([]*Column, len(headings))
	for i, h := range headings {
		columns[i] = newColumn(h, t.options.DecimalMark)
	}
	var cells []string
	for {
		row, err := t.lines.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if row.comment {
			continue
		}
		if cells = t.split(cells[:0], row.text); row.number < t.firstData {
			err = t.checkSkipped(row.number, cells, headings)
		} else if !t.ignorable(cells) {
			err = t.addRow(columns, row.number, cells)
		}
		if err != nil {
			return nil, err
		}
	}
	for _, column := range columns {
		if err := column.finish(t.delimiter); err != nil {
			return nil, err
		}
	}
	return columns, nil
}

func (t *Table) addRow(columns []*Column, line int, cells []string) error {
	if len(cells) > len(t.headings) && t.delimiter != spaces {
		return fmt.Errorf("line %d has %d cells, but the table has %d", line, len(cells), len(t.headings))
	}
	for _, column := range columns {
		if column.Index >= len(cells) || cells[column.Index] == "" {
			return fmt.Errorf("line %d has nothing in column %s", line, column.Heading)
		}
		if len(column.Values) == MaxRows {
			return fmt.Errorf("line %d is past the limit of %d rows", line, MaxRows)
		}
		cell := cells[column.Index]
		if next := column.Index + 1; t.dateThenClock == next && next < len(cells) {
			cell += " " + cells[next]
		}
		if err := column.add(cell, line); err != nil {
			return fmt.Errorf("line %d: %w", line, err)
		}
	}
	return nil
}

// checkSkipped keeps a damaged first row of data from passing for a title.
func (t *Table) checkSkipped(line int, cells []string, headings []Heading) error {
	for _, h := range headings {
		if h.Index >= len(cells) {
			continue
		}
		cell := cells[h.Index]
		if looksDamaged(cell) {
			return fmt.Errorf("line %d: %s is not a number or a time; if the line is a title, start it with #", line, quote(cell))
		}
		if line == t.firstData-1 && t.options.Note != nil && slices.ContainsFunc(strings.Fields(cell), startsLikeValue) {
			t.options.Note(fmt.Sprintf("line %d, %s, is taken as a heading and not as data", line, quote(cell)))
		}
	}
	return nil
}

func looksDamaged(cell string) bool {
	switch strings.ToLower(strings.TrimLeft(cell, "+-")) {
	case "nan", "inf", "infinity", "n/a", "na", "null", "none", "nil":
		return true
	}
	if isErrorValue(cell) {
		return true
	}
	letters := len(strings.Map(func(r rune) rune {
		if strings.ContainsRune("0123456789 .,:/+-", r) {
			return -1
		}
		return r
	}, cell))
	return letters < len(cell) && letters < 3 && startsLikeValue(cell) && new(cellParser).kind(cell) == Text
}
