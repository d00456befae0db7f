package table

import (
	"encoding/csv"
	"regexp"
	"strings"
	"unicode"
)

// delimiters are in order of preference. A line may also be one cell, or cells between spaces.
const (
	delimiters  = "\t;|,"
	noDelimiter = '\x1f'
	spaces      = ' '
)

// splitter returns the cells of a line, trimmed and unquoted, without any empty ones at the end.
// They last until its next call.
type splitter func(text string) []string

// paddedQuote is a closing quote with spaces after it, which package csv takes for part of the cell.
var paddedQuote = regexp.MustCompile(`" +([\t;|,]|$)`)

func newSplitter(delimiter byte) splitter {
	if delimiter == spaces {
		return splitAtSpaces
	}
	source := new(strings.Reader)
	records := csv.NewReader(source)
	records.Comma, records.TrimLeadingSpace = rune(delimiter), delimiter != '\t'
	records.FieldsPerRecord, records.LazyQuotes, records.ReuseRecord = -1, true, true
	return func(text string) []string {
		if strings.Contains(text, `" `) {
			text = paddedQuote.ReplaceAllString(text, `"$1`)
		}
		source.Reset(text)
		cells, _ := records.Read() // With lazy quotes, every line is a record.
		filled := 0
		for i, cell := range cells {
			if cells[i] = strings.TrimSpace(cell); cells[i] != "" {
				filled = i + 1
			}
		}
		return cells[:filled]
	}
}

// splitAtSpaces keeps together a quoted phrase, a number with its unit, and the words of a date.
func splitAtSpaces(text string) (cells []string) {
	afterTime := false
	for text = strings.TrimSpace(text); text != ""; text = strings.TrimSpace(text) {
		var word string
		word, text = cutWord(text)
		last := len(cells) - 1
		switch {
		case afterTime && (endOfTime.MatchString(word) || isZone(strings.TrimSuffix(word, "]")) || lacksYear.MatchString(cells[last]) && len(word) == 4 && allDigits(word)),
			last >= 0 && startsLikeValue(cells[last]) && unitNames[strings.ToLower(word)] != 0:
			cells[last] += " " + word
		default:
			if afterTime = hasClock(word); afterTime {
				cells, word = takeDate(cells, word)
			}
			cells = append(cells, word)
		}
	}
	return cells
}

var (
	endOfTime = regexp.MustCompile(`^([AaPp][Mm]|[+-](0\d|1[0-4]):?(00|30|45)|[+-]0\d|(GMT|UTC)[+-]\d\d?)\]?$`)
	lacksYear = regexp.MustCompile(`^\[?\pL{3} \pL{3} \d\d? [\d:.]+( \pL+)?$`) // as ctime and date write it
	wholeDate = regexp.MustCompile(`(?i)^\[?((mon|tue|wed|thu|fri|sat|sun)\pL*,? )?(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d\d?[-/ ]` + months + `[-/ ]\d{2,4}|` + months + ` \d\d?(,? \d{4})?),?$`)
)

const months = `(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\pL*`

// cutWord returns the first word without its quotes, and without a name such as "ts=" before a time.
func cutWord(text string) (word, rest string) {
	for _, name := range [...]string{"time=", "ts=", "timestamp="} {
		text = strings.TrimPrefix(text, name)
	}
	if quoted, ok := strings.CutPrefix(text, `"`); ok {
		for end := range len(quoted) {
			if quoted[end] == '"' && text[end] != '\\' && (end+1 == len(quoted) || quoted[end+1] <= ' ') {
				return quoted[:end], quoted[end+1:]
			}
		}
		return quoted, ""
	}
	if end := strings.IndexFunc(text, unicode.IsSpace); end >= 0 {
		return text[:end], text[end:]
	}
	return text, ""
}

func hasClock(word string) bool {
	return strings.Contains(word, ":") && startsLikeValue(strings.TrimPrefix(word, "["))
}

// takeDate moves the last cells to the front of a time of day, if they are its date.
func takeDate(cells []string, clock string) ([]string, string) {
	const mostWords = 4
	for from := max(0, len(cells)-mostWords); from < len(cells) && strings.Index(clock, ":") <= 2; from++ {
		if date := strings.Join(cells[from:], " "); wholeDate.MatchString(date) {
			return cells[:from], date + " " + clock
		}
	}
	return cells, clock
}
