package table

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// jsonStart tells JSON from a log whose lines start with a time in brackets.
var jsonStart = regexp.MustCompile(`^(\{|\[\s*($|[\[{"]|-?[\d.eE+]+\s*,))`)

// jsonReader yields the records of JSON lines, or the items of one JSON list. It hands the decoder
// a line at a time, so a record has the number of the line on which it ends.
type jsonReader struct {
	lines   *lineReader
	decoder *json.Decoder
	unread  string
	size    int // of the open record
	inList  bool
}

func newJSONReader(lines *lineReader, first string) *jsonReader {
	r := &jsonReader{lines: lines, unread: first + "\n"}
	r.decoder = json.NewDecoder(r)
	// Lines such as [0, 120] are a record each.
	rest, _ := lines.text.Peek(64)
	if r.inList = first[0] == '[' && (!json.Valid([]byte(first)) || strings.TrimSpace(string(rest)) == ""); r.inList {
		_, _ = r.decoder.Token() // It is the bracket.
	}
	return r
}

func (r *jsonReader) Read(p []byte) (int, error) {
	const mostBytes = 4 << 20
	for r.unread == "" {
		text, err := r.lines.physical()
		if err != nil {
			return 0, err
		}
		if _, isComment := cutComment(strings.TrimSpace(text)); !isComment {
			r.unread = text + "\n"
		}
	}
	n := copy(p, r.unread)
	if r.unread, r.size = r.unread[n:], r.size+n; r.size > mostBytes {
		return 0, fmt.Errorf("line %d is over %d MiB into one JSON record: %s", r.lines.number, mostBytes>>20, jsonForms)
	}
	return n, nil
}

const jsonForms = "give one record a line, or a list of records"

func (r *jsonReader) next() (line, error) {
	var record json.RawMessage
	var err error
	if r.inList && !r.decoder.More() {
		_, err = r.decoder.Token()
		r.inList = err != nil
	}
	if r.size = 0; err == nil {
		err = r.decoder.Decode(&record)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) && r.inList {
		return line{}, fmt.Errorf("the JSON is cut short at line %d", r.lines.number)
	} else if _, malformed := errors.AsType[*json.SyntaxError](err); malformed {
		return line{}, fmt.Errorf("line %d is not JSON, as the file's start is: %w", r.lines.number, err)
	}
	return line{number: r.lines.number, text: string(record)}, err
}

// eachField visits a record's numbers and strings. A nested one has a name such as request.start.
// A list is left out, unless it is the record itself.
func eachField(value []byte, name string, visit func(name, cell string)) {
	const deepest = 4
	// The decoder has checked the syntax, and the first byte gives the type.
	switch value[0] {
	case '{':
		var fields map[string]json.RawMessage
		if strings.Count(name, ".") <= deepest && json.Unmarshal(value, &fields) == nil {
			for _, key := range slices.Sorted(maps.Keys(fields)) {
				eachField(fields[key], name+"."+key, visit)
			}
		}
	case '[':
		var items []json.RawMessage
		if name == "" && json.Unmarshal(value, &items) == nil {
			for i, item := range items {
				eachField(item, "#"+strconv.Itoa(i), visit)
			}
		}
	case '"':
		var text string
		_ = json.Unmarshal(value, &text)
		visit(name, strings.TrimSpace(text))
	default:
		visit(name, strings.TrimSuffix(string(value), "null"))
	}
}

// jsonLayout makes a column of each field that the first records have.
func jsonLayout(sample []line, parser *cellParser) (layout, error) {
	sample = slices.DeleteFunc(slices.Clone(sample), func(l line) bool { return l.comment })
	if len(sample) == 1 && sample[0].text[0] == '{' {
		return layout{}, errors.New("it is a single JSON object: " + jsonForms)
	}
	var names []string
	columns := map[string]int{}
	for _, record := range sample {
		eachField([]byte(record.text), "", func(name, _ string) {
			if _, known := columns[name]; !known && len(names) < maxColumns {
				columns[name] = len(names)
				_, key, _ := strings.Cut(name, ".")
				names = append(names, key)
			}
		})
	}
	split := func(text string) []string {
		cells := make([]string, len(names))
		eachField([]byte(text), "", func(name, cell string) {
			if i, known := columns[name]; known {
				cells[i] = cell
			}
		})
		return cells
	}
	rows := splitSample(sample, split, parser)
	if count(rows, func(r sampleRow) bool { return r.values() > 0 }) == 0 {
		return layout{}, errors.New("its JSON records hold no number or time")
	}
	l := layout{delimiter: noDelimiter, split: split, firstData: sample[0].number, everyRowCounts: true}
	l.describeColumns(rows, usualKinds(rows), names, nil)
	return l, nil
}
