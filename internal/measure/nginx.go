package measure

import (
	"context"
	"io"
	"net/http"
	"regexp"

	"github.com/rtdstune/rtdstune/internal/input/tlsfiles"
)

// NginxOptions says how to read nginx's stub_status page.
type NginxOptions struct {
	URL Secret
	// Password goes with the URL's user name, or is a bearer token if the URL has none.
	Password Secret
	TLS      *tlsfiles.Files
}

type nginxReader struct {
	webPage
	baseline *float64
}

// NewNginx returns a source that reads a stub_status page. It connects at the first Read.
func NewNginx(options NginxOptions) (Source, error) {
	page, err := newWebPage(options.URL, options.Password, options.TLS, "http://127.0.0.1:8080/nginx_status")
	if err != nil {
		return nil, err
	}
	return judged(&nginxReader{webPage: page}, nil), nil
}

func (r *nginxReader) read(ctx context.Context) (reading, error) {
	earlier := r.baseline
	r.baseline = nil
	var requests float64
	err := r.fetch(ctx, "text/plain", func(body io.Reader, _ http.Header) error {
		text, err := io.ReadAll(io.LimitReader(body, 4<<10))
		if err == nil {
			requests, err = parseStubStatus(text)
		}
		return err
	})
	if err != nil {
		return reading{}, err
	}
	r.baseline = &requests
	if earlier == nil {
		return reading{course: begun}, nil
	}
	// nginx counts a request as it arrives, so the page includes the one that asked for it.
	grown := requests - *earlier
	return reading{Sample: Sample{Requests: max(0, grown-1)}, course: courseOf(*earlier, requests), unchanged: grown == 0}, nil
}

// Tengine adds a fourth column.
var stubStatus = regexp.MustCompile(`server\s+accepts\s+handled\s+requests[^\n]*\n\s*\d+\s+\d+\s+(\d+)\s`)

func parseStubStatus(page []byte) (requests float64, err error) {
	match := stubStatus.FindSubmatch(page)
	if match == nil {
		return 0, &Problem{Cause: "the page is not nginx's stub_status", Fix: "give the URL of a location that has the stub_status directive"}
	}
	return parseCount(string(match[1]))
}
