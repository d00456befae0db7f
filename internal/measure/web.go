package measure

import (
	"bufio"
	"compress/gzip"
	"compress/zlib"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/rtdstune/rtdstune/internal/input/tlsfiles"
	"github.com/rtdstune/rtdstune/internal/measure/exposition"
)

// webPage is a page that a source fetches.
type webPage struct {
	client  *http.Client
	request *http.Request
}

// newWebPage sends the password with the URL's user name, or as a bearer token if the URL has none.
func newWebPage(address, password Secret, files *tlsfiles.Files, example string) (webPage, error) {
	request, err := http.NewRequest(http.MethodGet, string(address), nil)
	if err != nil || request.URL.Host == "" || request.URL.Scheme != "http" && request.URL.Scheme != "https" {
		return webPage{}, errors.New("it is not a URL such as " + example)
	}
	config, err := tlsFor(request.URL.Scheme == "https", files, request.URL.Hostname(), "https")
	if err != nil {
		return webPage{}, err
	}
	if user := request.URL.User; password != "" && user != nil {
		request.SetBasicAuth(user.Username(), string(password))
	} else if password != "" {
		request.Header.Set("Authorization", "Bearer "+string(password))
	}
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(request.URL.Scheme == "https")
	return webPage{request: request, client: &http.Client{
		// Compression would cost the guest CPU that we are trying to measure.
		Transport: &http.Transport{
			MaxIdleConns: 1, DisableCompression: true, MaxResponseHeaderBytes: 64 << 10,
			ReadBufferSize: 2 << 10, WriteBufferSize: 1 << 10, TLSClientConfig: config, Protocols: &protocols,
		},
		// A guest must not be able to aim Domain-0's requests elsewhere.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// fetch gives the page's unpacked body to parse.
func (p webPage) fetch(ctx context.Context, accept string, parse func(io.Reader, http.Header) error) error {
	request := p.request.Clone(ctx)
	request.Header.Set("Accept", accept)
	response, err := p.client.Do(request)
	if err != nil {
		// The outer error repeats the URL, whose query may hold a token.
		if withURL, ok := errors.AsType[*url.Error](err); ok {
			err = withURL.Err
		}
		return explainTLS(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return p.refusal(response)
	}
	body, err := unpack(response)
	if err != nil {
		return err
	}
	return parse(body, response.Header)
}

func (p webPage) refusal(response *http.Response) error {
	code := response.StatusCode
	problem := &Problem{Cause: fmt.Sprintf("%s answered %d %s", p.request.URL.Host, code, http.StatusText(code)), Fix: "see the server's log for the reason"}
	switch target, err := response.Location(); {
	case code/100 == 3 && err == nil:
		problem.Fix = fmt.Sprintf("redirects are not followed, so give the page's own URL, which may be %.200q", target.Scheme+"://"+target.Host+target.Path)
	case code == http.StatusUnauthorized || code == http.StatusForbidden:
		problem.Fix = "set password_file or password_env, or let this host's address read the page"
	case code == http.StatusNotFound:
		problem.Fix = "correct the path in the URL"
	case code == http.StatusBadRequest && p.request.URL.Scheme == "https":
		problem.Fix = "if the server wants a client certificate, set tls.cert and tls.key"
	case code == http.StatusBadRequest:
		problem.Fix = "if the server speaks TLS on that port, start the URL with https://"
	}
	return problem
}

// unpack goes by the first bytes as well as the header, since some servers compress unasked.
func unpack(response *http.Response) (io.Reader, error) {
	// Packed data that unpacks to nothing needs a limit of its own.
	body := bufio.NewReaderSize(io.LimitReader(response.Body, exposition.MaxBytes+1), 512)
	start, _ := body.Peek(3)
	switch encoding := strings.ToLower(response.Header.Get("Content-Encoding")); {
	case string(start) == "\x1f\x8b\x08":
		return gzip.NewReader(body)
	case encoding == "deflate":
		return zlib.NewReader(body)
	case encoding == "br" || encoding == "zstd" || encoding == "snappy":
		return nil, &Problem{Cause: "the page is compressed with " + encoding, Fix: "serve it plain or with gzip"}
	case len(start) < 3:
		// Peek has taken the error, which the body gives again.
		return io.MultiReader(strings.NewReader(string(start)), response.Body), nil
	}
	return body, nil
}

func (p webPage) Close() error {
	p.client.CloseIdleConnections()
	return nil
}
