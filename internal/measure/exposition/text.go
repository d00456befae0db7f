package exposition

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// textReader hands the parser the selected samples, a batch at a time and without their comments.
// Untyped samples may come in any order, and mean the same in every version of the text formats.
// (The library's OpenMetrics parser is not meant for large or untrusted pages.)
type textReader struct {
	*collector
	*buffers
	roles map[string]role
	// lineNumbers has the place on the page of each line in the batch.
	lineNumbers []int
}

// buffers are used again, since they are far larger than most pages.
type buffers struct {
	lines            [8 << 10]byte
	batch            []byte
	fetched, toParse bufio.Reader
}

var spareBuffers = sync.Pool{New: func() any { return new(buffers) }}

// decoded takes off a byte order mark, and reads the encoding that it names.
func (b *buffers) decoded(body io.Reader) (io.Reader, error) {
	const leastMark = 0xEF
	b.fetched.Reset(body)
	first, err := b.fetched.Peek(1)
	if err == nil && first[0] >= leastMark {
		return transform.NewReader(&b.fetched, unicode.BOMOverride(transform.Nop)), nil
	} else if errors.Is(err, io.EOF) {
		err = nil
	}
	return &b.fetched, err
}

func (c *collector) readText(body io.Reader) error {
	const batchBytes = 64 << 10
	t := textReader{collector: c, buffers: spareBuffers.Get().(*buffers), roles: map[string]role{}}
	defer spareBuffers.Put(t.buffers)
	t.batch = t.batch[:0]
	text, err := t.decoded(body)
	if err != nil {
		return err
	}
	lines := bufio.NewScanner(text)
	lines.Buffer(t.lines[:], longestLine)
	for number := 1; lines.Scan(); number++ {
		line := bytes.TrimSpace(lines.Bytes())
		if comment, isComment := bytes.CutPrefix(line, []byte("#")); isComment {
			t.comment(bytes.TrimSpace(comment))
		} else if t.role(sampleName(line)) != unrelated {
			t.batch, t.lineNumbers = appendSample(t.batch, line), append(t.lineNumbers, number)
		}
		if len(t.batch) > batchBytes && lines.Err() == nil {
			if err := t.parseBatch(); err != nil {
				return err
			}
		}
	}
	if err := lines.Err(); errors.Is(err, bufio.ErrTooLong) {
		return fmt.Errorf("a line is past the limit of %d MiB", longestLine>>20)
	} else if err != nil {
		return err
	}
	return t.parseBatch()
}

func (t *textReader) comment(text []byte) {
	isType := bytes.HasPrefix(text, []byte("TYPE"))
	if !isType && !bytes.HasPrefix(text, []byte("UNIT")) {
		return
	}
	words := strings.Fields(string(text))
	if len(words) < 3 {
		return
	}
	name, value := strings.Trim(strings.Join(words[1:len(words)-1], " "), `"`), strings.ToLower(words[len(words)-1])
	if isType {
		t.describe(name, Family{Kind: Kind(value)})
	} else {
		t.describe(name, Family{Unit: value})
	}
}

// sampleName returns the name that starts a line, or that is quoted first within its braces.
func sampleName(line []byte) []byte {
	if inner, braced := bytes.CutPrefix(line, []byte("{")); braced {
		inner, _ = bytes.CutPrefix(bytes.TrimSpace(inner), []byte(`"`))
		name, _, _ := bytes.Cut(inner, []byte(`"`))
		return name
	}
	for i, c := range line {
		if c == '{' || c == ' ' || c == '\t' {
			return line[:i]
		}
	}
	return line
}

func (t *textReader) role(name []byte) role {
	part, known := t.roles[string(name)]
	if !known {
		part = t.roleOf(string(name))
		if len(t.roles) < mostNames {
			t.roles[string(name)] = part
			t.infer(string(name))
		}
	}
	return part
}

// infer lists a metric by its samples' names, since many pages have no TYPE lines.
func (t *textReader) infer(name string) {
	families := t.page.Families
	if families[name].Kind != "" && families[name].Kind != "untyped" && families[name].Kind != "unknown" {
		return
	}
	if base, is := strings.CutSuffix(name, "_bucket"); is {
		t.describe(base, Family{Kind: Histogram})
	} else if base, is := strings.CutSuffix(name, "_count"); is && families[base].Kind == "" {
		t.describe(base, Family{Kind: Summary})
	} else if base, is := strings.CutSuffix(name, "_total"); is {
		// OpenMetrics leaves the suffix out of a counter's TYPE line.
		if families[base].Kind == Counter && !t.hasSamples(base) {
			delete(families, base)
		}
		t.describe(name, Family{Kind: Counter})
	}
}

func (t *textReader) hasSamples(name string) bool {
	_, seen := t.roles[name]
	return seen
}

// appendSample writes a line as the strict parser wants it: the name, the labels, and the
// value without the timestamp and exemplar that may follow.
func appendSample(out, line []byte) []byte {
	if !utf8.Valid(line) {
		line = escapeInvalid(line)
	}
	if line[0] != '{' {
		name := sampleName(line)
		out, line = append(out, PlainName(string(name))...), bytes.TrimLeft(line[len(name):], " \t")
	}
	if len(line) > 0 && line[0] == '{' {
		out, line = appendLabels(out, line)
	}
	value := bytes.TrimLeft(line, " \t")
	if end := bytes.IndexAny(value, " \t#"); end >= 0 {
		value = value[:end]
	}
	return append(append(append(out, ' '), bytes.Replace(value, []byte(","), []byte("."), 1)...), '\n')
}

// escapeInvalid reads stray bytes as Latin-1, which keeps different values apart.
func escapeInvalid(line []byte) (valid []byte) {
	for _, c := range line {
		valid = utf8.AppendRune(valid, rune(c))
	}
	return valid
}

// appendLabels copies up to the closing brace. A backslash that escapes nothing stands for itself.
func appendLabels(out, line []byte) (extended, rest []byte) {
	quoted := false
	for i := 0; i < len(line); i++ {
		c := line[i]
		out = append(out, c)
		switch {
		case c == '"':
			quoted = !quoted
		case c == '}' && !quoted:
			return out, line[i+1:]
		case c == '\\' && i+1 < len(line) && strings.IndexByte(`\"n`, line[i+1]) >= 0:
			i++
			out = append(out, line[i])
		case c == '\\':
			out = append(out, c)
		}
	}
	return out, nil
}

func (t *textReader) parseBatch() error {
	parser := expfmt.NewTextParser(model.UTF8Validation)
	t.toParse.Reset(bytes.NewReader(t.batch))
	families, err := parser.TextToMetricFamilies(&t.toParse)
	if fault, ok := errors.AsType[expfmt.ParseError](err); ok {
		return fmt.Errorf("line %d of the page: %.200s", t.lineNumbers[min(max(1, fault.Line), len(t.lineNumbers))-1], fault.Msg)
	} else if err != nil {
		return fmt.Errorf("%.200s", err.Error())
	}
	t.batch, t.lineNumbers = t.batch[:0], t.lineNumbers[:0]
	for name, family := range families {
		part := t.roleOf(name)
		if part == unrelated {
			continue
		}
		for _, metric := range family.GetMetric() {
			if err := t.add(part, metric.GetLabel(), metric.GetUntyped().GetValue()); err != nil {
				return err
			}
		}
	}
	return nil
}
