package synthetic

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net/http"
	"strconv"
)

// request is what matters of an HTTP request.
type request struct {
	forMetrics bool
	headOnly   bool
	closeAfter bool
}

var errPartial = errors.New("the request is not all there")

// parser reads requests from bytes already received.
type parser struct {
	source bytes.Reader
	reader bufio.Reader
	// Generators send the same request over and over, so the last one is remembered.
	lastBytes []byte
	last      request
}

// parse returns the request that data starts with, and its size.
func (p *parser) parse(data []byte) (request, int, error) {
	if len(p.lastBytes) > 0 && bytes.HasPrefix(data, p.lastBytes) {
		return p.last, len(p.lastBytes), nil
	}
	if !bytes.Contains(data, []byte("\n\r\n")) && !bytes.Contains(data, []byte("\n\n")) {
		return request{}, 0, errPartial
	}
	p.source.Reset(data)
	p.reader.Reset(&p.source)
	parsed, err := http.ReadRequest(&p.reader)
	if err != nil {
		return request{}, 0, err
	}
	if _, err := io.Copy(io.Discard, parsed.Body); err != nil {
		if errors.Is(err, io.ErrUnexpectedEOF) || !bytes.HasSuffix(data, []byte("\r\n\r\n")) {
			err = errPartial
		}
		return request{}, 0, err
	}
	size := len(data) - p.source.Len() - p.reader.Buffered()
	p.last = request{forMetrics: parsed.URL.Path == "/metrics", headOnly: parsed.Method == http.MethodHead, closeAfter: parsed.Close}
	p.lastBytes = append(p.lastBytes[:0], data[:size]...)
	return p.last, size, nil
}

// appendReply adds a whole HTTP response to out.
func (r request) appendReply(out []byte, status int, body string) []byte {
	out = strconv.AppendInt(append(out, "HTTP/1.1 "...), int64(status), 10)
	out = append(append(out, ' '), http.StatusText(status)...)
	out = append(out, "\r\nContent-Type: text/plain"...)
	if r.forMetrics {
		out = append(out, "; version=0.0.4"...)
	}
	if r.closeAfter {
		out = append(out, "\r\nConnection: close"...)
	} else {
		out = append(out, "\r\nConnection: keep-alive"...) // which HTTP/1.0 clients wait to be told
	}
	out = strconv.AppendInt(append(out, "\r\nContent-Length: "...), int64(len(body)), 10)
	out = append(out, "\r\n\r\n"...)
	if r.headOnly {
		return out
	}
	return append(out, body...)
}
