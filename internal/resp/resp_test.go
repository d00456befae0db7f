package resp

import (
	"bufio"
	"bytes"
	"errors"
	"strings"
	"testing"
)

func FuzzReplies(f *testing.F) {
	for _, seed := range []string{"+OK\r\n", "*2\r\n$1\r\na\r\n-ERR no\r\n", "$900000000\r\n", "%1\r\n+a\r\n,1.5\r\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		const limit = 64
		skipped, read := bufio.NewReader(strings.NewReader(text)), bufio.NewReader(strings.NewReader(text))
		skipErr := Skip(skipped)
		kept, err := Text(read, limit)
		if len(kept) > limit || !errors.Is(err, ErrTooLarge) && (err == nil) != (skipErr == nil) {
			t.Errorf("Text gives %q and %v, and Skip %v", kept, err, skipErr)
		}
		if kept, err := Text(bufio.NewReader(bytes.NewReader(Command("a", text))), len(text)+limit); err != nil || kept != "a"+text {
			t.Errorf("a command reads back as %q: %v", kept, err)
		}
	})
}
