package table

import (
	"regexp"
	"slices"
	"strings"
)

// logLayout reads a log as cells between spaces, whatever commas its URLs and messages hold. It
// returns false unless most lines then have an instant that the delimiter would lose or cut.
func logLayout(sample []line, delimited []sampleRow, parser *cellParser) (layout, bool) {
	lines := slices.DeleteFunc(slices.Clone(sample), func(l line) bool { return l.comment })
	most := func(n int) bool { return 2*n > len(lines) }
	var leading []int // how many cells come before each time in brackets
	for _, l := range lines {
		if before, _, _, ok := cutBracketedTime(l.text, parser); ok {
			leading = append(leading, len(splitAtSpaces(before)))
		}
	}
	if most(len(leading)) {
		slices.Sort(leading)
		at := min(leading[len(leading)/2], maxColumns-1)
		split := splitAroundTime(at, parser)
		l := describe(splitSample(sample, split, parser), spaces, split)
		if at < len(l.headings) && l.headings[at].Name == "" {
			l.headings[at].Name = "time"
		}
		return l, true
	}
	rows := splitSample(sample, splitAtSpaces, parser)
	cut := most(count(lines, func(l line) bool { return commaInTime.MatchString(l.text) }))
	if most(count(rows, sampleRow.hasInstant)) && (cut || !most(count(delimited, sampleRow.hasInstant))) {
		return describe(rows, spaces, splitAtSpaces), true
	}
	return layout{}, false
}

// commaInTime is how Python and Java log their milliseconds.
var commaInTime = regexp.MustCompile(`\d:\d\d,\d{3,9} `)

func (r sampleRow) hasInstant() bool {
	for i, kind := range r.kinds {
		if n, _ := parseNumber(r.cells[i]); kind == Timestamp || kind == Number && epochUnit(float64(n.whole)) != 0 {
			return true
		}
	}
	return false
}

// cutBracketedTime finds a time such as [16/Nov/2023:18:17:03 +0000], as web servers and proxies log it.
func cutBracketedTime(text string, parser *cellParser) (before, instant, after string, ok bool) {
	const mostBrackets = 4
	after = text
	for range mostBrackets {
		if _, after, ok = strings.Cut(after, "["); !ok {
			break
		}
		before = text[:len(text)-len(after)-1]
		instant, after, ok = strings.Cut(after, "]")
		if ok && (before == "" || strings.HasSuffix(before, " ")) && (after == "" || after[0] == ' ') && strings.Count(before, `"`)%2 == 0 {
			if _, ok = parser.timestamp(instant); ok {
				return before, instant, after, true
			}
		}
	}
	return "", "", "", false
}

// splitAroundTime keeps the time in one column, though a list of proxies before it grows and shrinks.
func splitAroundTime(at int, parser *cellParser) splitter {
	return func(text string) []string {
		before, instant, after, ok := cutBracketedTime(text, parser)
		if !ok {
			return splitAtSpaces(text)
		}
		cells := make([]string, at)
		copy(cells, splitAtSpaces(before))
		return append(append(cells, instant), splitAtSpaces(after)...)
	}
}
