package loadgen

import (
	"bufio"
	"bytes"
	"errors"
	"math"
	"strconv"
)

// This file speaks RESP, the Redis protocol. A client library would decode each reply, retry
// behind our back and hide when a request was written; here replies are only skipped.

func appendArrayHeader(out []byte, count int) []byte {
	return append(strconv.AppendInt(append(out, '*'), int64(count), 10), "\r\n"...)
}

func appendBulk[Text string | []byte](out []byte, text Text) []byte {
	out = append(strconv.AppendInt(append(out, '$'), int64(len(text)), 10), "\r\n"...)
	return append(append(out, text...), "\r\n"...)
}

// call sends one command and waits for its reply.
func call(link *link, words ...string) error {
	out := appendArrayHeader(nil, len(words))
	for _, word := range words {
		out = appendBulk(out, word)
	}
	if _, err := link.Write(out); err != nil {
		return err
	}
	return skipReply(link.reader)
}

var errNotRESP = errors.New("the reply is not in the Redis protocol")

// skipReply consumes one reply in constant memory. If the reply is an error, or holds one, it
// returns the first as an errorReply.
func skipReply(reader *bufio.Reader) error {
	var failure error
	for pending := int64(1); pending > 0; pending-- {
		line, err := reader.ReadSlice('\n')
		if len(line) > 0 && line[0] == '-' && failure == nil {
			failure = errorReply(bytes.TrimSpace(line[1:]))
		}
		isText := len(line) > 0 && (line[0] == '-' || line[0] == '+')
		for isText && errors.Is(err, bufio.ErrBufferFull) {
			_, err = reader.ReadSlice('\n')
		}
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
			return errNotRESP
		case err != nil:
			return err
		case isText:
			continue
		}
		nested, err := skipValue(reader, line)
		if err != nil {
			return err
		}
		pending += nested
	}
	return failure
}

// skipValue consumes the bytes that follow a value's first line, and counts the values within it.
func skipValue(reader *bufio.Reader, line []byte) (nested int64, err error) {
	kind := line[0]
	switch kind {
	case ':', '_', ',', '#', '(':
		return 0, nil
	case '$', '=', '*', '~', '%':
	default:
		return 0, errNotRESP
	}
	size, err := strconv.ParseInt(string(bytes.TrimRight(line[1:], "\r\n")), 10, 64)
	switch {
	case err != nil || size < -1 || size > math.MaxInt32-2:
		return 0, errNotRESP
	case size == -1:
		return 0, nil
	case kind == '%':
		return 2 * size, nil
	case kind == '*' || kind == '~':
		return size, nil
	}
	_, err = reader.Discard(int(size) + len("\r\n"))
	return 0, err
}
