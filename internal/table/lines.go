package table

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/width"
)

// line is one record of the file: a line, or several if a quoted cell spans them.
type line struct {
	number  int
	text    string
	comment bool
}

// lineReader yields the lines that are not blank.
type lineReader struct {
	text    *bufio.Reader
	number  int
	pending []line
}

func newLineReader(text io.Reader) *lineReader { return &lineReader{text: bufio.NewReader(text)} }

// peek returns the first lines, and leaves them to be read again.
func (r *lineReader) peek() ([]line, error) {
	const mostLines, mostBytes, longestHeader = 500, 256 << 10, 4 << 10
	var sample []line
	for size, count := 0, 0; count < mostLines && (size < mostBytes || count < 3); {
		next, err := r.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if !next.comment {
			size, count = size+len(next.text), count+1
		} else if len(sample) > 0 && sample[len(sample)-1].comment {
			sample = sample[:len(sample)-1] // only the last of a run can be a header
		}
		if next.comment && len(next.text) > longestHeader {
			continue
		}
		sample = append(sample, next)
	}
	r.pending = sample
	return sample, nil
}

func (r *lineReader) next() (line, error) {
	if len(r.pending) > 0 {
		first := r.pending[0]
		r.pending = r.pending[1:]
		return first, nil
	}
	for {
		text, err := r.physical()
		if err != nil {
			return line{}, err
		}
		trimmed := strings.TrimSpace(text)
		if trimmed == "" {
			continue
		}
		if rest, ok := cutComment(trimmed); ok {
			return line{r.number, rest, true}, nil
		}
		if strings.Contains(text, `"`) {
			return r.joinQuoted(text)
		}
		text, _, _ = strings.Cut(text, " # ")
		return line{r.number, text, false}, nil
	}
}

// isErrorValue is true if text starts with what a spreadsheet puts where data should be.
func isErrorValue(text string) bool {
	for _, value := range [...]string{"#N/A", "#VALUE!", "#REF!", "#DIV/0!", "#NUM!", "#NAME?"} {
		if strings.HasPrefix(text, value) {
			return true
		}
	}
	return false
}

func cutComment(text string) (string, bool) {
	if text[0] == '#' && isErrorValue(text) {
		return text, false
	}
	for _, mark := range [...]string{"#", "//", "% ", "```"} {
		if rest, ok := strings.CutPrefix(text, mark); ok {
			return rest, true
		}
	}
	return text, false
}

func (r *lineReader) physical() (string, error) {
	text, err := r.text.ReadString('\n')
	if text != "" && errors.Is(err, io.EOF) {
		err = nil
	}
	if r.number++; r.number > 3*MaxRows {
		return "", fmt.Errorf("line %d is past the limit of %d lines", r.number, 3*MaxRows)
	}
	if strings.IndexByte(text, 0xef) >= 0 { // the first byte of every full-width digit and mark
		text = width.Fold.String(text)
	}
	return strings.TrimSuffix(text, "\n"), err
}

func (r *lineReader) joinQuoted(text string) (line, error) {
	const mostLines, mostBytes = 200, 1 << 20
	first := r.number
	for quoteIsOpen(text) {
		more, err := r.physical()
		if errors.Is(err, io.EOF) || r.number-first > mostLines || len(text) > mostBytes {
			return line{}, fmt.Errorf("line %d opens a quote that is not closed", first)
		} else if err != nil {
			return line{}, err
		}
		text += "\n" + more
	}
	return line{first, text, false}, nil
}

// quoteIsOpen ignores a quote in the middle of a cell, such as an inch sign.
func quoteIsOpen(text string) bool {
	open, mayOpen := false, true
	for i := range len(text) {
		switch b := text[i]; {
		case b == '"' && (open || mayOpen):
			open, mayOpen = !open, true
		case b != ' ':
			mayOpen = strings.IndexByte(delimiters, b) >= 0
		}
	}
	return open
}

// delimiters are in order of preference. A line may also be one cell, or cells between spaces.
const (
	delimiters  = "\t;|,"
	noDelimiter = '\n'
	spaces      = ' '
)

// splitCells appends the cells of a line, trimmed and unquoted, without any empty ones at the end.
func splitCells(cells []string, text string, delimiter byte) []string {
	if delimiter == spaces {
		return splitAtSpaces(cells, text)
	}
	for more := true; more; {
		cell := ""
		if rest, quoted := strings.CutPrefix(strings.TrimLeft(text, " "), `"`); quoted {
			cell, text = cutQuoted(rest)
		}
		end := strings.IndexByte(text, delimiter)
		if more = end >= 0; more {
			cell, text = cell+text[:end], text[end+1:]
		} else {
			cell += text
		}
		cells = append(cells, strings.TrimSpace(cell))
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// cutQuoted splits text that follows an opening quote at the closing one.
func cutQuoted(text string) (cell, rest string) {
	for end := 0; end < len(text); end++ {
		if text[end] != '"' {
			continue
		}
		if !strings.HasPrefix(text[end:], `""`) {
			return strings.ReplaceAll(text[:end], `""`, `"`), text[end+1:]
		}
		end++
	}
	return text, ""
}

// splitAtSpaces keeps a date with its time of day, and a number with its unit.
func splitAtSpaces(cells []string, text string) []string {
	for word := range strings.FieldsSeq(text) {
		last := len(cells) - 1
		_, isUnit := unitNames[word]
		if last >= 0 && startsLikeValue(cells[last]) && (isUnit || strings.Contains(word, ":") && datePattern.MatchString(cells[last])) {
			cells[last] += " " + word
		} else {
			cells = append(cells, strings.Trim(word, `"`))
		}
	}
	return cells
}
