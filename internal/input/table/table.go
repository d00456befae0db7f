// Package table reads columns of numbers and times from delimited text, logs and JSON, however they
// were saved, and writes CSV. It guesses only what the file itself shows; the rest is an error that names the line.
package table

import (
	"cmp"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/textfile"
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

// Notef gives a note, if anyone listens.
func (o Options) Notef(format string, args ...any) {
	if o.Note != nil {
		o.Note(fmt.Sprintf(format, args...))
	}
}

// ReadFile parses the file at path, or standard input for "-", and names it in errors and notes.
func ReadFile[T any](path string, options Options, parse func(io.Reader, Options) (T, error)) (T, error) {
	named := options
	named.Note = func(note string) { options.Notef("%s: %s", textfile.Name(path), note) }
	return textfile.Parse(path, textfile.Options{}, func(text io.Reader) (T, error) { return parse(text, named) })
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
	Example    string // the first cell
	unit       string // from a row of units, which Name ends with too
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
	if lines.json != nil {
		options.DecimalMark = cmp.Or(options.DecimalMark, '.')
	}
	found, err := findLayout(sample, lines.json != nil, options)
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
		return Find(t.headings, t.options.Column)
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
	return Heading{}, fmt.Errorf("line %d has several columns that could hold the %s: choose one of %s with --column", t.firstData, what, List(all))
}

// Find returns the column that a user gave by name, or by number from 1.
func Find(headings []Heading, name string) (Heading, error) {
	name = strings.TrimSpace(name)
	named := slices.DeleteFunc(slices.Clone(headings), func(h Heading) bool {
		return !strings.EqualFold(h.Name, name) && !strings.EqualFold(h.Name, name+" "+h.unit)
	})
	number, err := strconv.Atoi(name)
	switch {
	case len(named) == 1:
		return named[0], nil
	case len(named) > 1:
		return Heading{}, fmt.Errorf("several columns are named %q: choose one of %s by its number", name, List(named))
	case err == nil && number >= 1 && number <= len(headings):
		return headings[number-1], nil
	}
	return Heading{}, fmt.Errorf("there is no column %q; the columns are %s", name, List(headings))
}

// List names columns in a message.
func List(headings []Heading) string {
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
	if err := t.checkSkipped(headings); err != nil {
		return nil, err
	}
	for row, err := range t.Rows() {
		if err == nil {
			err = t.addRow(columns, row)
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

func (t *Table) addRow(columns []*Column, row Row) error {
	if len(row.Cells) > len(t.headings) && t.delimiter != spaces {
		return fmt.Errorf("line %d has %d cells, but the table has %d", row.Line, len(row.Cells), len(t.headings))
	}
	for _, column := range columns {
		if row.Cell(column.Index) == "" {
			return fmt.Errorf("line %d has nothing in column %s", row.Line, column.Heading)
		}
		if len(column.Values) == MaxRows {
			return fmt.Errorf("line %d is past the limit of %d rows", row.Line, MaxRows)
		}
		if err := column.add(row.Cell(column.Index), row.Line); err != nil {
			return fmt.Errorf("line %d: %w", row.Line, err)
		}
	}
	return nil
}

// checkSkipped keeps a damaged first row of data from passing for a title.
func (t *Table) checkSkipped(headings []Heading) error {
	for _, row := range t.above {
		for _, h := range headings {
			switch cell := cellAt(row.cells, h.Index); {
			case row.comment:
			case looksDamaged(cell):
				return fmt.Errorf("line %d: %s is not a number or a time; if the line is a title, start it with #", row.number, quote(cell))
			case row.number == t.firstData-1 && (row.values() > 0 || slices.ContainsFunc(strings.Fields(cell), startsLikeValue)):
				t.options.Notef("line %d, %s, is taken as a heading and not as data", row.number, quote(row.text))
			}
		}
	}
	return nil
}

var (
	notANumber = regexp.MustCompile(`(?i)^[+-]*(nan|inf|infinity|n/a|na|null|none|nil|unknown)$`)
	mistyped   = regexp.MustCompile(`^[\d .,:/+-]+([^\d .,:/+-][\d .,:/+-]*){0,2}$`)
)

func looksDamaged(cell string) bool {
	return notANumber.MatchString(cell) || errorValue.MatchString(cell) ||
		startsLikeValue(cell) && mistyped.MatchString(cell) && new(cellParser).kind(cell) == Text
}
