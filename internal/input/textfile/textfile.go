// Package textfile turns a file, however it was saved, into a stream of clean text: unpacked, in
// UTF-8, without a byte-order mark, and with "\n" ending its lines.
package textfile

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// The limits that hold unless Options sets others.
const (
	DefaultMaxBytes = 1 << 30
	DefaultMaxLine  = 1 << 20
)

// Options bounds and checks the text. The zero value suits traces.
type Options struct {
	MaxBytes int64 // of the text once it is unpacked
	MaxLine  int
	// StrictUTF8 refuses bytes of a legacy code page, for files whose words matter. Otherwise
	// they are read as Windows-1252.
	StrictUTF8 bool
}

// Name returns what to call the path in a message.
func Name(path string) string {
	if path == "-" {
		return "standard input"
	}
	return path
}

// Parse hands the text of the file at path, or of standard input for "-", to parse. Its errors name
// the file.
func Parse[T any](path string, options Options, parse func(io.Reader) (T, error)) (result T, err error) {
	file := os.Stdin
	if path != "-" {
		if file, err = os.Open(path); err != nil {
			return result, err
		}
		defer file.Close()
	}
	text, err := NewReader(file, options)
	if err == nil {
		result, err = parse(text)
	}
	if err != nil {
		err = fmt.Errorf("%s: %w", Name(path), err)
	}
	return result, err
}

// ReadFile returns the whole text of the file at path, or of standard input for "-".
func ReadFile(path string, options Options) ([]byte, error) { return Parse(path, options, io.ReadAll) }

// NewReader returns the clean text of raw. It reads the first bytes at once, to learn the format.
func NewReader(raw io.Reader, options Options) (io.Reader, error) {
	buffered, head, err := peek(raw)
	if err == nil && bytes.HasPrefix(head, []byte("\x1f\x8b")) {
		if raw, err = gzip.NewReader(buffered); err == nil {
			buffered, head, err = peek(gzipErrors{raw})
		} else {
			err = damagedGzip(err)
		}
	}
	if err != nil {
		return nil, err
	}
	for _, format := range otherFormats {
		if bytes.HasPrefix(head, []byte(format.magic)) {
			return nil, fmt.Errorf("it is %s, not text: %s", format.name, format.fix)
		}
	}
	var text io.Reader = buffered
	if wide := wideEncoding(head); wide != nil {
		text = wide.NewDecoder().Reader(text)
	}
	options.MaxBytes = cmp.Or(options.MaxBytes, DefaultMaxBytes)
	options.MaxLine = cmp.Or(options.MaxLine, DefaultMaxLine)
	return transform.NewReader(text, &cleaner{Options: options, line: 1}), nil
}

var otherFormats = []struct{ magic, name, fix string }{
	{"PK\x03\x04", "a zip archive or a spreadsheet", "unpack it, or save it as CSV"},
	{"\xd0\xcf\x11\xe0", "a spreadsheet", "save it as CSV"},
	{"\xfd7zXZ", "packed with xz", "unpack it, or pack it with gzip"},
	{"\x28\xb5\x2f\xfd", "packed with zstd", "unpack it, or pack it with gzip"},
	{"BZh91AY", "packed with bzip2", "unpack it, or pack it with gzip"},
}

func peek(r io.Reader) (*bufio.Reader, []byte, error) {
	buffered := bufio.NewReaderSize(r, 64<<10)
	head, err := buffered.Peek(64)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return buffered, head, err
}

type gzipErrors struct{ io.Reader }

func (g gzipErrors) Read(p []byte) (int, error) {
	n, err := g.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = damagedGzip(err)
	}
	return n, err
}

func damagedGzip(err error) error {
	return fmt.Errorf("the gzip data is damaged or cut short (%s)", err.Error())
}

// wideEncoding recognises UTF-16 and UTF-32 by their marks, and unmarked UTF-16 by the zero half of
// each ASCII character. It returns nil for anything else.
func wideEncoding(head []byte) encoding.Encoding {
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case bytes.HasPrefix(head, []byte("\xff\xfe\x00\x00")), bytes.HasPrefix(head, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case bytes.HasPrefix(head, []byte("\xff\xfe")), zeros[0] == 0 && zeros[1] > len(head)/4:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case bytes.HasPrefix(head, []byte("\xfe\xff")), zeros[1] == 0 && zeros[0] > len(head)/4:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}
