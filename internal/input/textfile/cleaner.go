package textfile

import (
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/transform"
)

const (
	byteOrderMark = '\uFEFF'
	dosEndOfFile  = 0x1a
)

// cleaner is the transform that evens out line ends and encodings, and enforces the limits.
type cleaner struct {
	transform.NopResetter
	Options
	line       int
	lineLength int
	total      int64
	afterCR    bool
}

func (c *cleaner) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) && err == nil {
		if written+utf8.UTFMax > len(dst) {
			err = transform.ErrShortDst
			break
		}
		if b := src[read]; b >= ' ' && b < utf8.RuneSelf {
			dst[written] = b
			written, read = written+1, read+1
			c.lineLength++
			c.afterCR = false
			continue
		}
		if !atEOF && !utf8.FullRune(src[read:]) {
			err = transform.ErrShortSrc
			break
		}
		var wrote, took int
		wrote, took, err = c.special(dst[written:], src[read:])
		written, read = written+wrote, read+took
	}
	if c.total += int64(read); c.total > c.MaxBytes {
		return 0, read, fmt.Errorf("the text is longer than the limit of %s", size(c.MaxBytes))
	}
	if c.lineLength > c.MaxLine {
		return 0, read, c.longLine()
	}
	return written, read, err
}

// special handles one character that is not plain ASCII.
func (c *cleaner) special(dst, src []byte) (written, read int, err error) {
	r, read := utf8.DecodeRune(src)
	afterCR := c.afterCR
	c.afterCR = r == '\r'
	switch {
	case r == '\n' && afterCR, r == dosEndOfFile, r == byteOrderMark && c.lineLength == 0:
		return 0, read, nil
	case r == '\n' || r == '\r':
		if c.lineLength > c.MaxLine {
			return 0, 0, c.longLine()
		}
		c.line, c.lineLength = c.line+1, 0
		dst[0] = '\n'
		return 1, read, nil
	case r == 0:
		return 0, 0, fmt.Errorf("line %d holds a zero byte, so this is not a text file", c.line)
	case r == utf8.RuneError && read == 1:
		if c.StrictUTF8 {
			return 0, 0, fmt.Errorf("line %d is not UTF-8 (byte %#x): save the file as UTF-8", c.line, src[0])
		}
		r = charmap.Windows1252.DecodeByte(src[0])
	}
	written = utf8.EncodeRune(dst, r)
	c.lineLength += written
	return written, read, nil
}

func (c *cleaner) longLine() error {
	return fmt.Errorf("line %d is longer than the limit of %s", c.line, size(int64(c.MaxLine)))
}

func size(bytes int64) string {
	for _, unit := range []string{"bytes", "KiB", "MiB"} {
		if bytes%1024 != 0 {
			return fmt.Sprintf("%d %s", bytes, unit)
		}
		bytes /= 1024
	}
	return fmt.Sprintf("%d GiB", bytes)
}
