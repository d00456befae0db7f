package measure

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
)

// defaultHistogram is the one that the serve and loadgen commands export.
const defaultHistogram = "rtdstune_request_duration_seconds"

// PrometheusOptions says how to read an endpoint in the Prometheus text format.
type PrometheusOptions struct {
	URL Secret
	// Password goes with the URL's user name, or is a bearer token if the URL has none.
	Password Secret
	// At most one of Histogram and Counter names the metric of completed requests.
	Histogram, Counter string
	// Match keeps only the series that have these labels.
	Match map[string]string
}

type prometheusSource struct {
	client    *http.Client
	request   *http.Request
	selection selection
	baseline  *scrape
}

// NewPrometheus returns a source that scrapes an endpoint. It connects at the first Read.
func NewPrometheus(options PrometheusOptions) (Source, error) {
	request, err := http.NewRequest(http.MethodGet, string(options.URL), nil)
	if err != nil || request.URL.Host == "" || request.URL.Scheme != "http" && request.URL.Scheme != "https" {
		return nil, errors.New("it is not a URL such as http://127.0.0.1:8080/metrics")
	}
	request.Header.Set("Accept", "text/plain;version=0.0.4")
	if user := request.URL.User; options.Password != "" && user != nil {
		request.SetBasicAuth(user.Username(), string(options.Password))
	} else if options.Password != "" {
		request.Header.Set("Authorization", "Bearer "+string(options.Password))
	}
	return &prometheusSource{
		client: &http.Client{
			// Compression would cost the guest CPU that we are trying to measure.
			Transport: &http.Transport{MaxIdleConns: 1, DisableCompression: true, MaxResponseHeaderBytes: 64 << 10},
			// A guest must not be able to aim Domain-0's requests elsewhere.
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
		request: request,
		selection: selection{
			metric:    cmp.Or(options.Counter, options.Histogram, defaultHistogram),
			histogram: options.Counter == "",
			labels:    options.Match,
		},
	}, nil
}

func (s *prometheusSource) Read(ctx context.Context) (Sample, error) {
	earlier := s.baseline
	s.baseline = nil
	response, err := s.client.Do(s.request.WithContext(ctx))
	if err != nil {
		// The outer error repeats the URL, whose query may hold a token.
		if withURL, ok := errors.AsType[*url.Error](err); ok {
			err = withURL.Err
		}
		return Sample{}, err
	}
	defer response.Body.Close()
	if code := response.StatusCode; code != http.StatusOK {
		return Sample{}, fmt.Errorf("%s answered %d %s", s.request.URL.Host, code, http.StatusText(code))
	}
	now, err := s.selection.parse(response.Body)
	if err != nil {
		return Sample{}, err
	}
	s.baseline = &now
	if earlier != nil {
		if sample, continuous := now.since(*earlier); continuous {
			return sample, nil
		}
	}
	return Sample{}, ErrNoBaseline
}

func (s *prometheusSource) Close() error {
	s.client.CloseIdleConnections()
	return nil
}
