package table

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"regexp"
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
	started bool        // whether there has been a line that is not a comment
	json    *jsonReader // nil unless that line began JSON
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
	for r.json == nil {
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
		if !r.started && jsonStart.MatchString(trimmed) {
			r.json = newJSONReader(r, trimmed)
			break
		}
		if r.started = true; strings.IndexByte(text, 0xef) >= 0 { // the first byte of every full-width digit and mark
			text = width.Fold.String(text)
		}
		if strings.Contains(text, `"`) {
			return r.joinQuoted(text)
		}
		text, _, _ = strings.Cut(text, " # ")
		return line{r.number, text, false}, nil
	}
	return r.json.next()
}

// errorValue starts with what a spreadsheet puts where data should be.
var errorValue = regexp.MustCompile(`^#(N/A|VALUE!|REF!|DIV/0!|NUM!|NAME\?)`)

func cutComment(text string) (string, bool) {
	for _, mark := range [...]string{"#", "//", "% ", "```"} {
		if rest, ok := strings.CutPrefix(text, mark); ok && !errorValue.MatchString(text) {
			return rest, true
		}
	}
	return text, false
}

func (r *lineReader) physical() (string, error) {
	text, err := r.text.ReadString('\n')
	if err != nil && (text == "" || !errors.Is(err, io.EOF)) {
		return "", err
	}
	if r.number++; r.number > 3*MaxRows {
		return "", fmt.Errorf("line %d is past the limit of %d lines", r.number, 3*MaxRows)
	}
	return strings.TrimSuffix(text, "\n"), nil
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

// quoteIsOpen ignores a quote in the middle of a cell, such as an inch sign. One that starts a word
// marks a log with cells between spaces, whose records are single lines.
func quoteIsOpen(text string) bool {
	open, mayOpen := false, true
	for i := range len(text) {
		switch b := text[i]; {
		case b == '"' && (open || mayOpen):
			open, mayOpen = !open, true
		case b == '"' && text[i-1] == ' ':
			return false
		case b != ' ':
			mayOpen = strings.IndexByte(delimiters, b) >= 0
		}
	}
	return open
}
