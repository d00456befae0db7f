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
	headings  []Heading
	header    []string
	firstData int // its line number
	// dateThenClock, if not zero, is a column with the time of day for the date just before it.
	dateThenClock int
}

func (l layout) split(cells []string, text string) []string {
	return splitCells(cells, text, l.delimiter)
}

// ignorable is true for an empty row, a repeated header and a spreadsheet's total.
func (l layout) ignorable(cells []string) bool {
	if len(cells) == 0 {
		return true
	}
	if startsLikeValue(cells[0]) {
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

func splitSample(sample []line, delimiter byte, parser *cellParser) []sampleRow {
	var rows []sampleRow
	for _, l := range sample {
		row := sampleRow{line: l, cells: splitCells(nil, l.text, delimiter)}
		row.cells = row.cells[:min(len(row.cells), maxColumns)]
		for i := 0; i < len(row.cells) && !l.comment; i++ {
			row.kinds = append(row.kinds, parser.kind(row.cells[i]))
		}
		if len(row.cells) > 0 {
			rows = append(rows, row)
		}
	}
	return rows
}

func findLayout(sample []line, options Options) (layout, error) {
	if count(sample, func(l line) bool { return !l.comment }) == 0 {
		return layout{}, errors.New("there is no data in it")
	}
	parser := new(cellParser)
	best, bestScore := byte(noDelimiter), 0
	for _, delimiter := range []byte(delimiters + string(noDelimiter) + string(spaces)) {
		// Rows with a value count, if they show the delimiter. The earlier delimiter wins a tie, and
		// spaces, which any title has, must win by far.
		score := 2 * count(splitSample(sample, delimiter, parser), func(r sampleRow) bool {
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
	rows := splitSample(sample, best, parser)
	if best == ',' {
		if whole, err := commaIsDecimal(rows, parser, options); err != nil {
			return layout{}, err
		} else if whole {
			best, rows = noDelimiter, splitSample(sample, noDelimiter, parser)
		}
	}
	return describe(rows, best), nil
}

// commaIsDecimal settles whether lines such as 8,49 are one value or two.
func commaIsDecimal(rows []sampleRow, parser *cellParser, options Options) (bool, error) {
	found := describe(rows, ',')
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

// describe finds where the data starts: at the first row that has values where most rows do.
func describe(rows []sampleRow, delimiter byte) layout {
	kinds := usualKinds(rows)
	first := max(0, slices.IndexFunc(rows, func(r sampleRow) bool {
		for i, kind := range kinds {
			// An empty cell is a gap in the data, unless it is the corner above row numbers.
			if empty := i > 0 && i < len(r.cells) && r.cells[i] == ""; kind != Text && !empty && (i >= len(r.kinds) || r.kinds[i] == Text) {
				return i > 0 && r.values() > 0 && r.kinds[0] == kinds[0] && kinds[0] != Text
			}
		}
		return r.values() > 0
	}))
	l := layout{delimiter: delimiter, firstData: rows[first].number}
	data := slices.DeleteFunc(slices.Clone(rows[first:]), func(r sampleRow) bool { return r.comment })
	var unitRow []string
	l.header, unitRow = findHeader(rows[:first], len(kinds))
	width := len(l.header)
	for _, row := range data {
		if len(kinds) > 1 { // a comma that appears in a lone column is not a new column
			width = max(width, len(row.cells))
		}
	}
	for i := range max(width, len(kinds)) {
		h := Heading{Index: i}
		if i < len(l.header) {
			h.Name = l.header[i]
		}
		if i < len(unitRow) && unitRow[i] != "" {
			h.Name += " " + unitRow[i]
		}
		if i < len(kinds) {
			h.Kind = kinds[i]
		}
		if i < len(kinds) && len(data) > 0 && i < len(data[0].cells) {
			h.noteFirstValues(data)
			if i > 0 && kinds[i-1] == Timestamp && !strings.Contains(data[0].cells[i-1], ":") && clockPattern.MatchString(data[0].cells[i]) {
				l.dateThenClock, h.Kind = i, Text
			}
		}
		l.headings = append(l.headings, h)
	}
	return l
}

func (h *Heading) noteFirstValues(data []sampleRow) {
	if n, ok := parseNumber(data[0].cells[h.Index]); ok {
		h.First = float64(n.whole) + n.fraction
	}
	if h.Kind == Number && (h.First == 0 || h.First == 1) && len(data) > 1 && h.Index < len(data[1].cells) {
		h.RowNumbers = data[1].cells[h.Index] == fmt.Sprint(h.First+1) && (len(data) == 2 || stepsEvenly(data, h.Index))
	}
}

// usualKinds returns the commonest kind of each column, among rows that have a value.
func usualKinds(rows []sampleRow) []Kind {
	var votes [][Timestamp + 1]int
	voters := 0
	for _, row := range rows {
		if row.values() == 0 {
			continue
		}
		voters++
		for i, kind := range row.kinds {
			if i == len(votes) {
				votes = append(votes, [Timestamp + 1]int{})
			}
			votes[i][kind]++
		}
	}
	var kinds []Kind
	for _, vote := range votes {
		values := vote[Number] + vote[Duration] + vote[Timestamp]
		kind := Text
		if 2*values > voters {
			kind = Number + Kind(slices.Index(vote[Number:], slices.Max(vote[Number:])))
		}
		kinds = append(kinds, kind)
	}
	for len(kinds) > 1 && kinds[len(kinds)-1] == Text && 2*votes[len(kinds)-1][Text] <= voters {
		kinds = kinds[:len(kinds)-1]
	}
	return kinds
}

// findHeader returns the last row above the data that is as wide as it, and a row of units under
// that. A comment serves if there is no other header.
func findHeader(above []sampleRow, width int) (names, units []string) {
	for _, row := range slices.Backward(above) {
		onlyUnits := count(row.cells, func(cell string) bool { return cell != "" && len(words(cell)) != 1 }) == 0 &&
			count(row.cells, func(cell string) bool { return unitIn(cell) != 0 }) > 0
		switch {
		case row.comment:
			if names == nil && len(row.cells) == width {
				names = row.cells
			}
		case onlyUnits && units == nil && row.number != above[0].number:
			units = row.cells
		case len(row.cells) >= width:
			return row.cells, units
		}
	}
	if names == nil {
		return units, nil
	}
	return names, units
}
