package table

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// describe finds where the data starts: at the first row that has values where most rows do, or at
// the damaged rows just above it.
func describe(rows []sampleRow, delimiter byte, split splitter) layout {
	kinds := usualKinds(rows)
	sound := max(0, slices.IndexFunc(rows, func(r sampleRow) bool {
		for i, kind := range kinds {
			// An empty cell is a gap in the data, unless it is the corner above row numbers.
			if empty := i > 0 && i < len(r.cells) && r.cells[i] == ""; kind != Text && !empty && r.kind(i) == Text {
				return i > 0 && r.values() > 0 && r.kinds[0] == kinds[0] && kinds[0] != Text
			}
		}
		return r.values() > 0
	}))
	data := slices.DeleteFunc(slices.Clone(rows[sound:]), func(r sampleRow) bool { return r.comment })
	first := sound
	for i := sound - 1; i >= 0 && (rows[i].comment || rows[i].isDamaged(rows[:i], data, kinds, delimiter)); i-- {
		if !rows[i].comment {
			first = i
		}
	}
	l := layout{delimiter: delimiter, split: split, above: rows[:first], firstData: rows[first].number}
	var units []string
	l.header, units = findHeader(l.above, kinds)
	l.describeColumns(data, kinds, l.header, units)
	return l
}

// isDamaged tells a row of data with a bad cell from a header.
func (r sampleRow) isDamaged(above, data []sampleRow, kinds []Kind, delimiter byte) bool {
	headed := slices.ContainsFunc(above, func(r sampleRow) bool { return r.couldName(kinds) })
	if corner := r.cells[0] == "" && !headed && (r.values() == 0 || r.cells[1] == "0"); corner || headed && r.onlyDashes() || strings.IndexByte(r.text, delimiter) < 0 {
		return false
	}
	var alike, words int
	for i, kind := range kinds {
		switch cell := cellAt(r.cells, i); {
		case kind == Text:
			if headed && cell != "" && slices.ContainsFunc(data, func(d sampleRow) bool { return d.values() > 0 && cellAt(d.cells, i) == cell }) {
				alike++
			}
		case kind == Timestamp && r.kind(i) == kind:
			return true
		case r.kind(i) == kind:
			alike++
		case isUnit(cell) && !isMissing(cell):
			return false
		case !isMissing(cell):
			words++
		}
	}
	if delimiter == spaces { // where any title has cells
		return words == 0 && len(r.cells) >= len(kinds)
	}
	return words == 0 || headed && alike > 0
}

// onlyDashes is true for a row of units that has none to give.
func (r sampleRow) onlyDashes() bool { return strings.Trim(strings.Join(r.cells, ""), "-") == "" }

func (r sampleRow) couldName(kinds []Kind) bool {
	return !r.comment && r.values() == 0 && len(r.cells) >= len(kinds)
}

func isMissing(cell string) bool {
	return cell == "" || cell == "-" || notANumber.MatchString(cell) || errorValue.MatchString(cell)
}

var otherUnit = regexp.MustCompile(`(?i)^(\[.*\]|\(.*\)|\w*/\w+|%|[kmg]i?b|bytes|utc)$`)

func isUnit(cell string) bool {
	return unitNames[strings.ToLower(cell)] != 0 || otherUnit.MatchString(cell)
}

// findHeader returns the last row above the data that is as wide as it, and a row of units under
// that. A comment serves if there is no other header.
func findHeader(above []sampleRow, kinds []Kind) (names, units []string) {
	for at, row := range slices.Backward(above) {
		switch {
		case row.comment:
			if names == nil && len(row.cells) == len(kinds) {
				names = row.cells
			}
		case row.onlyDashes():
		case units == nil && slices.ContainsFunc(row.cells, isUnit) && slices.ContainsFunc(above[:at], func(r sampleRow) bool { return r.couldName(kinds) }):
			units = row.cells
		case len(row.cells) >= len(kinds):
			return row.cells, units
		}
	}
	return names, units
}

func (l *layout) describeColumns(data []sampleRow, kinds []Kind, names, units []string) {
	width := max(len(names), len(kinds))
	for _, row := range data {
		if len(kinds) > 1 { // a comma that appears in a lone column is not a new column
			width = max(width, len(row.cells))
		}
	}
	for i := range width {
		h := Heading{Index: i, Name: strings.TrimSpace(cellAt(names, i) + " " + cellAt(units, i)), unit: cellAt(units, i)}
		if i < len(kinds) && len(data) > 0 {
			h.Kind, h.Example = kinds[i], cellAt(data[0].cells, i)
			h.noteFirstValues(data)
		}
		l.headings = append(l.headings, h)
	}
	date := slices.IndexFunc(l.headings, func(h Heading) bool { return h.Kind == Timestamp && !strings.Contains(h.Example, ":") })
	for i := range len(l.headings) { // from the column after the date, round to the one before it
		h := &l.headings[(date+1+i)%len(l.headings)]
		if date >= 0 && clockPattern.MatchString(h.Example) && !h.Mentions("run", "runtime", "duration", "elapsed", "latency", "response", "service") {
			l.date, l.clock, h.Kind = date, h.Index, Text
			break
		}
	}
}

func (h *Heading) noteFirstValues(data []sampleRow) {
	if n, ok := parseNumber(h.Example); ok {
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
