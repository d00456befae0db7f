package table

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

const maxColumns = 2000

// layout is how a file's lines divide into titles, a header and data.
type layout struct {
	delimiter byte
	split     splitter
	above     []sampleRow // the titles and the header
	headings  []Heading
	header    []string
	firstData int // its line number
	// If date and clock differ, they are the columns of a date and of its time of day.
	date, clock    int
	everyRowCounts bool // there are no headers or totals among the data
}

// ignorable is true for an empty row, a repeated header and a spreadsheet's total.
func (l layout) ignorable(cells []string) bool {
	if len(cells) == 0 {
		return true
	}
	if l.everyRowCounts || startsLikeValue(cells[0]) {
		return false
	}
	switch strings.ToLower(strings.TrimSuffix(cells[0], ":")) {
	case "total", "totals", "sum", "grand total":
		return true
	}
	return slices.Equal(cells, l.header)
}

// sampleRow is a line of the sample, split by one delimiter.
type sampleRow struct {
	line
	cells []string
	kinds []Kind
}

func (r sampleRow) kind(index int) Kind {
	if index >= len(r.kinds) {
		return Text
	}
	return r.kinds[index]
}

func (r sampleRow) values() int {
	return len(r.kinds) - count(r.kinds, func(k Kind) bool { return k == Text })
}

func count[T any](items []T, test func(T) bool) (n int) {
	for _, item := range items {
		if test(item) {
			n++
		}
	}
	return n
}

func splitSample(sample []line, split splitter, parser *cellParser) []sampleRow {
	var rows []sampleRow
	for _, l := range sample {
		cells := split(l.text)
		row := sampleRow{line: l, cells: slices.Clone(cells[:min(len(cells), maxColumns)])}
		for i := 0; i < len(row.cells) && !l.comment; i++ {
			row.kinds = append(row.kinds, parser.kind(row.cells[i]))
		}
		if len(row.cells) > 0 {
			rows = append(rows, row)
		}
	}
	return rows
}

func findLayout(sample []line, isJSON bool, options Options) (layout, error) {
	if count(sample, func(l line) bool { return !l.comment }) == 0 {
		return layout{}, errors.New("there is no data in it")
	}
	parser := new(cellParser)
	if isJSON {
		return jsonLayout(sample, parser)
	}
	best, bestScore := byte(noDelimiter), 0
	for _, delimiter := range []byte(delimiters + string(noDelimiter) + string(spaces)) {
		// Rows with a value count, if they show the delimiter. The earlier delimiter wins a tie, and
		// spaces, which any title has, must win by far.
		score := 2 * count(splitSample(sample, newSplitter(delimiter), parser), func(r sampleRow) bool {
			return r.values() > 0 && (delimiter == noDelimiter || strings.IndexByte(r.text, delimiter) >= 0)
		})
		if delimiter == spaces {
			score /= 2
		}
		if score > bestScore {
			best, bestScore = delimiter, score
		}
	}
	if bestScore == 0 {
		last := sample[len(sample)-1]
		return layout{}, fmt.Errorf("up to line %d, which is %s, there is no number or time", last.number, quote(last.text))
	}
	rows := splitSample(sample, newSplitter(best), parser)
	found := describe(rows, best, newSplitter(best))
	// A header settles the delimiter, unless it is only a log's first line.
	header := splitSample([]line{{text: strings.Join(found.header, string(best))}}, splitAtSpaces, parser)
	if best == spaces || len(found.header) < 2 || slices.ContainsFunc(header, sampleRow.hasInstant) {
		if log, ok := logLayout(sample, rows, parser); ok {
			return log, nil
		}
	}
	if best == ',' {
		if whole, err := commaIsDecimal(found, rows, parser, options); err != nil || whole {
			split := newSplitter(noDelimiter)
			return describe(splitSample(sample, split, parser), noDelimiter, split), err
		}
	}
	return found, nil
}

// commaIsDecimal settles whether lines such as 8,49 are one value or two.
func commaIsDecimal(found layout, rows []sampleRow, parser *cellParser, options Options) (bool, error) {
	data := slices.DeleteFunc(slices.Clone(rows), func(r sampleRow) bool { return r.comment || r.number < found.firstData })
	whole := count(data, func(r sampleRow) bool {
		return !strings.Contains(r.text, `"`) && len(r.cells) > 1 && parser.kind(strings.TrimSpace(r.text)) != Text
	})
	if 2*whole <= count(data, func(r sampleRow) bool { return len(r.cells) > 1 }) || len(found.header) > 1 {
		return false, nil
	}
	leadingZero := func(r sampleRow) bool { return len(r.cells) > 1 && len(r.cells[1]) > 1 && r.cells[1][0] == '0' }
	otherWidth := func(r sampleRow) bool {
		return len(r.cells) > 1 && len(r.cells[1]) != len(data[0].cells[len(data[0].cells)-1])
	}
	switch {
	case options.DecimalMark == ',', count(data, leadingZero) > 0, data[0].values() < len(data[0].cells), strings.Contains(data[0].text, ", ") && data[0].kinds[0] != Number:
		return true, nil
	case stepsEvenly(data, 0):
		return false, nil
	case data[0].number != rows[0].number && len(rows[0].cells) == 1 && !rows[0].comment:
		return true, nil // under a header with one name
	case options.DecimalMark == '.', options.Column != "", data[0].kinds[0] == Timestamp && count(data, otherWidth) > 0:
		return false, nil
	}
	return false, fmt.Errorf("line %d: %s may be one value with a decimal comma or two columns: pass --decimal-mark , for the first, or --column for the second",
		data[0].number, quote(data[0].text))
}

// stepsEvenly is true if a column rises by the same amount in each of several rows.
func stepsEvenly(data []sampleRow, index int) bool {
	const leastRows = 3
	column := newColumn(Heading{}, 0)
	for _, row := range data {
		if index >= len(row.cells) || column.add(row.cells[index], row.number) != nil {
			return false
		}
	}
	v := column.Values
	for i := 2; i < len(v); i++ {
		if v[i]-v[i-1] != v[1]-v[0] {
			return false
		}
	}
	return len(v) >= leastRows && v[1] > v[0]
}
