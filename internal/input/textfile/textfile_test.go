package textfile

import (
	"bytes"
	"compress/gzip"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func read(raw string, options Options) (string, error) {
	r, err := NewReader(iotest.HalfReader(strings.NewReader(raw)), options)
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(r)
	return string(text), err
}

func packed(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = io.WriteString(w, text)
	w.Close()
	return out.String()
}

func TestEverySpellingGivesTheSameText(t *testing.T) {
	clean := strings.Repeat("time (µs)\t1,5\n\n", 2000)
	for _, code := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM, charmap.Windows1252, utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		for _, ending := range []string{"\n", "\r\n", "\r"} {
			raw, _ := code.NewEncoder().String(strings.ReplaceAll(clean, "\n", ending))
			for _, form := range []string{raw, packed(raw)} {
				if got, err := read(form, Options{}); got != clean || err != nil {
					t.Errorf("%v with %q: %.30q, %v", code, ending, got, err)
				}
			}
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	for want, raw := range map[string]string{
		"line 2 is longer than the limit of 1 KiB": "a\n" + strings.Repeat("x", 1025) + "\n",
		"longer than the limit of 8 KiB":           packed(strings.Repeat("1\n", 5000)),
		"line 3 is not UTF-8":                      "a\r\nb\r\ncaf\xe9\r\n",
		"zero byte":                                "\x7fELF\x00\x00\x00",
		"save it as CSV":                           "PK\x03\x04",
		"cut short":                                packed(strings.Repeat("1\n", 500))[:20],
	} {
		if _, err := read(raw, Options{MaxBytes: 8192, MaxLine: 1024, StrictUTF8: true}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzTextIsClean(f *testing.F) {
	f.Add("\xff\xfea\x00\r\x00")
	f.Add(packed("caf\xe9\r\n"))
	f.Fuzz(func(t *testing.T, raw string) {
		if text, _ := read(raw, Options{MaxBytes: 1 << 16}); !utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00") {
			t.Errorf("%q gives %q", raw, text)
		}
	})
}
