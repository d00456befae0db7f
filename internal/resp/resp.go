// Package resp speaks the Redis protocol for the load generator and the Redis source. A client
// library would not do for either: it hides when a command was written, lets no command out while
// another waits on the same connection, and allocates whatever length a reply announces.
package resp

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"math"
	"slices"
	"strconv"
)

// Error is a well-formed reply that says the command failed.
type Error string

func (e Error) Error() string { return string(e) }

// The ways in which a reply cannot be read. The connection is of no use after either.
var (
	ErrNotRESP  = errors.New("the reply is not in the Redis protocol")
	ErrTooLarge = errors.New("the reply is too large to be a Redis server's")
)

// AppendArrayHeader begins a command of count words.
func AppendArrayHeader(out []byte, count int) []byte {
	return append(strconv.AppendInt(append(out, '*'), int64(count), 10), "\r\n"...)
}

// AppendBulk adds one word.
func AppendBulk[Text string | []byte](out []byte, text Text) []byte {
	out = append(strconv.AppendInt(append(out, '$'), int64(len(text)), 10), "\r\n"...)
	return append(append(out, text...), "\r\n"...)
}

// Command returns a whole command.
func Command(words ...string) []byte {
	out := AppendArrayHeader(nil, len(words))
	for _, word := range words {
		out = AppendBulk(out, word)
	}
	return out
}

// Skip consumes one reply in constant memory. If the reply is an error, or holds one, it returns
// the first as an Error.
func Skip(reader *bufio.Reader) error {
	s := scanner{reader: reader, room: math.MaxInt64}
	return s.reply()
}

// Text is Skip for a reply of at most about limit bytes, and returns its bulk strings, joined.
func Text(reader *bufio.Reader, limit int) (string, error) {
	s := scanner{reader: reader, room: int64(limit), keep: true}
	err := s.reply()
	return string(s.kept), err
}

type scanner struct {
	reader *bufio.Reader
	room   int64
	keep   bool
	kept   []byte
}

func (s *scanner) reply() error {
	var failure error
	for pending := int64(1); pending > 0; pending-- {
		line, err := s.line()
		if len(line) > 0 && line[0] == '-' && failure == nil {
			failure = Error(bytes.TrimSpace(line[1:]))
		}
		isText := len(line) > 0 && (line[0] == '-' || line[0] == '+')
		for isText && errors.Is(err, bufio.ErrBufferFull) {
			_, err = s.line()
		}
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
			return ErrNotRESP
		case err != nil:
			return err
		case isText:
			continue
		}
		nested, err := s.value(line)
		if err != nil {
			return err
		}
		pending += nested
	}
	return failure
}

func (s *scanner) line() ([]byte, error) {
	line, err := s.reader.ReadSlice('\n')
	if s.room -= int64(len(line)); s.room < 0 {
		return nil, ErrTooLarge
	}
	return line, err
}

// value consumes the bytes that follow a value's first line, and counts the values within it.
func (s *scanner) value(line []byte) (nested int64, err error) {
	kind := line[0]
	switch kind {
	case ':', '_', ',', '#', '(':
		return 0, nil
	case '$', '=', '*', '~', '%':
	default:
		return 0, ErrNotRESP
	}
	size, err := strconv.ParseInt(string(bytes.TrimRight(line[1:], "\r\n")), 10, 64)
	switch {
	case err == nil && size > s.room:
		return 0, ErrTooLarge
	case err != nil || size < -1 || size > math.MaxInt32-2:
		return 0, ErrNotRESP
	case size == -1:
		return 0, nil
	case kind == '%':
		return 2 * size, nil
	case kind == '*' || kind == '~':
		return size, nil
	}
	s.room -= size
	if s.keep {
		start := len(s.kept)
		s.kept = slices.Grow(s.kept, int(size))[:start+int(size)]
		if _, err := io.ReadFull(s.reader, s.kept[start:]); err != nil {
			return 0, err
		}
		size = 0
	}
	_, err = s.reader.Discard(int(size) + len("\r\n"))
	return 0, err
}
