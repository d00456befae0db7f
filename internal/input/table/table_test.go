package table

import (
	"math"
	"strings"
	"testing"
	"time"
)

// The reader is tested as its users meet it, in the trace package.

func TestWriterKeepsTextAsText(t *testing.T) {
	var out strings.Builder
	w := NewWriter(&out, "name", "@value")
	w.Row(TextCell("=1+1"), NumberCell(-0.25))
	w.Row(TextCell(`a,"b"`), NumberCell(math.NaN()))
	if want := "name,'@value\n'=1+1,-0.25\n\"a,\"\"b\"\"\",\n"; w.Flush() != nil || out.String() != want {
		t.Errorf("wrote %q, want %q", out.String(), want)
	}
}

func TestParseUnit(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"ms": time.Millisecond, "100ms": 100 * time.Millisecond, "µs": time.Microsecond, "min": time.Minute, "h": time.Hour, "Seconds": time.Second,
		"": 0, "0": 0, "5": 0, "-1s": 0, "parsec": 0,
	} {
		if got, ok := ParseUnit(text); ok != (want != 0) || ok && got != want {
			t.Errorf("ParseUnit(%q) = %v, %v", text, got, ok)
		}
	}
}
