// Package loadmetrics holds the Prometheus metrics that the load generator and the synthetic server
// both export, so that the daemon can take either as its source.
package loadmetrics

import (
	"io"
	"math"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/prometheus/common/expfmt"
)

// Metrics counts requests. It is safe for concurrent use.
type Metrics struct {
	registry                   *prometheus.Registry
	started, completed, failed prometheus.Counter
	inFlight                   prometheus.Gauge
	latency                    prometheus.Histogram
}

// ForGenerator returns the metrics of a load generator.
func ForGenerator() *Metrics {
	return newMetrics(prometheus.CounterOpts{Name: "rtdstune_requests_sent_total", Help: "Requests that have fallen due."},
		"Time from when a request was due until its reply. One that failed counts as taking the whole timeout.")
}

// ForServer returns the metrics of the synthetic server.
func ForServer() *Metrics {
	return newMetrics(prometheus.CounterOpts{Name: "rtdstune_requests_received_total", Help: "Requests that have arrived."},
		"Time from a request's arrival until its reply.")
}

func newMetrics(started prometheus.CounterOpts, latencyHelp string) *Metrics {
	registry := prometheus.NewRegistry()
	add := promauto.With(registry)
	return &Metrics{
		registry:  registry,
		started:   add.NewCounter(started),
		completed: add.NewCounter(prometheus.CounterOpts{Name: "rtdstune_requests_completed_total", Help: "Requests that succeeded."}),
		failed:    add.NewCounter(prometheus.CounterOpts{Name: "rtdstune_requests_failed_total", Help: "Requests that failed."}),
		inFlight:  add.NewGauge(prometheus.GaugeOpts{Name: "rtdstune_requests_in_flight", Help: "Requests that have not ended."}),
		latency:   add.NewHistogram(prometheus.HistogramOpts{Name: "rtdstune_request_duration_seconds", Help: latencyHelp, Buckets: buckets()}),
	}
}

// buckets returns bounds from 50 us to 60 s, at most 25% apart. They are round numbers, so that
// an objective such as 20 ms falls on one.
func buckets() []float64 {
	const lowest, highest = 50, 60e6 // microseconds
	var bounds []float64
	for decade := 10.0; decade < highest; decade *= 10 {
		for _, step := range []float64{1, 1.2, 1.5, 1.75, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8} {
			if bound := math.Round(step * decade); bound >= lowest && bound <= highest {
				bounds = append(bounds, bound/1e6)
			}
		}
	}
	return bounds
}

// Start counts a new request.
func (m *Metrics) Start() {
	m.started.Inc()
	m.inFlight.Inc()
}

// Complete ends a request that succeeded.
func (m *Metrics) Complete(latency time.Duration) {
	m.completed.Inc()
	m.Observe(latency)
	m.inFlight.Dec()
}

// Fail ends a request that failed. It leaves the histogram alone.
func (m *Metrics) Fail() {
	m.failed.Inc()
	m.inFlight.Dec()
}

// Observe adds a latency to the histogram.
func (m *Metrics) Observe(latency time.Duration) { m.latency.Observe(latency.Seconds()) }

// Handler serves the metrics at /metrics.
func (m *Metrics) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{DisableCompression: true}))
	return mux
}

// WriteText writes the metrics in Prometheus's text format.
func (m *Metrics) WriteText(w io.Writer) error {
	families, err := m.registry.Gather()
	if err != nil {
		return err
	}
	for _, family := range families {
		if _, err := expfmt.MetricFamilyToText(w, family); err != nil {
			return err
		}
	}
	return nil
}
