package loadgen

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strings"
)

// HTTPRequest is the request to send to an HTTP target. The zero value is a plain GET.
type HTTPRequest struct {
	// Method is GET by default, or POST if there is a body.
	Method string
	// Headers are lines such as "Accept: text/plain".
	Headers []string
	Body    []byte
	// HTTP2 sends it by HTTP/2. Without TLS, the server must take that with no upgrade.
	HTTP2 bool
}

// httpProtocol speaks HTTP/1.1. It sends the same bytes every time, and so needs none of the
// goroutines and allocations that an http.Transport spends on a request.
type httpProtocol struct {
	parsed *http.Request
	data   []byte
	http2  bool
}

var headerLine = regexp.MustCompile("^([-!#$%&'*+.^_`|~0-9A-Za-z]+):([^\x00\r\n]*)$")

func (c *Client) useHTTP(address *url.URL, target Target) error {
	if address.Hostname() == "" {
		return errBadURL
	}
	if !target.Redis.isZero() {
		return errors.New("commands and presets need a Redis target, or a memcached one")
	}
	given := target.HTTP
	method := cmp.Or(given.Method, http.MethodGet)
	if given.Method == "" && len(given.Body) > 0 {
		method = http.MethodPost
	}
	request, err := http.NewRequest(strings.ToUpper(method), address.String(), bytes.NewReader(given.Body))
	if err != nil {
		return fmt.Errorf("%q is not an HTTP method", method)
	}
	for i, line := range given.Headers {
		match := headerLine.FindStringSubmatch(line)
		if match == nil {
			return fmt.Errorf("header %d is not one line of the form 'Name: value'", i+1)
		}
		request.Header.Add(match[1], strings.TrimSpace(match[2]))
	}
	request.Host = cmp.Or(request.Header.Get("Host"), request.Host)
	request.Header.Set("User-Agent", cmp.Or(request.Header.Get("User-Agent"), "rtdstune"))
	if address.User != nil || target.Password != "" {
		password, _ := address.User.Password()
		password = cmp.Or(target.Password, password)
		request.SetBasicAuth(address.User.Username(), password)
		c.secrets = append(c.secrets, password)
	}
	var data bytes.Buffer
	if err := request.Write(&data); err != nil {
		return errBadURL
	}
	port := cmp.Or(address.Port(), map[string]string{"http": "80", "https": "443"}[address.Scheme])
	c.connect = connector("tcp", net.JoinHostPort(address.Hostname(), port))
	c.protocol = httpProtocol{request, data.Bytes(), given.HTTP2}
	if given.HTTP2 {
		c.http2 = request
	}
	// A server that takes one connection at a time would wait for ever on a spare one.
	c.warm = 1
	return nil
}

func (p httpProtocol) greet(link *link) error {
	if p.http2 {
		return greetHTTP2(link)
	}
	return nil
}

func (httpProtocol) prepare(*link) error                 { return nil }
func (httpProtocol) cleanUp(func() (*link, error)) error { return nil }

func (p httpProtocol) request(*rand.Rand) ([]byte, string) { return p.data, p.parsed.Method }

func (p httpProtocol) readReply(link *link) (bool, error) {
	response, err := p.readFinalHeader(link)
	if err != nil {
		return false, err
	}
	defer response.Body.Close()
	if _, err := io.Copy(io.Discard, response.Body); err != nil {
		return false, err
	}
	reusable := !response.Close && response.StatusCode != http.StatusSwitchingProtocols
	return reusable, verdictOn(response)
}

// redirection is no failure: it is a reply that sends the client elsewhere, and where to.
type redirection string

func (r redirection) Error() string { return string(r) }

func verdictOn(response *http.Response) error {
	switch code := response.StatusCode; {
	case code == http.StatusHTTPVersionNotSupported && response.ProtoMajor == 1:
		return errorReply("HTTP 505: the server may want HTTP/2")
	case code >= http.StatusBadRequest:
		return errorReply(strings.TrimSpace(fmt.Sprintf("HTTP %d %s", code, http.StatusText(code))))
	case code >= http.StatusMultipleChoices && code != http.StatusNotModified:
		place := "a place that it does not name"
		if target, err := response.Location(); err == nil {
			place = publicURL(target)
		}
		return redirection(fmt.Sprintf("HTTP %d to %s", code, place))
	}
	return nil
}

func (p httpProtocol) readFinalHeader(link *link) (*http.Response, error) {
	link.quota.N = http.DefaultMaxHeaderBytes
	defer func() { link.quota.N = math.MaxInt64 }()
	for {
		response, err := http.ReadResponse(link.reader, p.parsed)
		switch {
		case err != nil && link.quota.N <= 0:
			return nil, errors.New("the reply's header is longer than 1 MiB")
		case err != nil && causeOf(err) == BadReply:
			// The parser quotes the line, which from an echoing server may hold our credentials.
			return nil, errors.New("the reply is not HTTP/1.1; the server may want HTTP/2")
		case err != nil:
			return nil, err
		case response.StatusCode >= http.StatusOK || response.StatusCode == http.StatusSwitchingProtocols:
			return response, nil
		}
		response.Body.Close()
	}
}
