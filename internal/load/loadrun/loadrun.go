// Package loadrun is a whole run of the load generator as an operator sees it: set-up, live
// metrics, a progress bar, result files and clean-up.
package loadrun

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/rtdstune/rtdstune/internal/load/loadmetrics"
	"github.com/rtdstune/rtdstune/loadgen"
)

// Run describes a run. Outputs that are left empty are not made.
type Run struct {
	Client   *loadgen.Client
	Schedule loadgen.Schedule
	// Options must have its Timeout set, and no hooks.
	Options loadgen.Options
	// Listen is the address at which to serve /metrics.
	Listen string
	// CSV and Hgrm are paths.
	CSV, Hgrm string
	// Progress gets a progress bar, if it is a terminal.
	Progress io.Writer
}

// Do carries out the run. The result has a Latency if the load began, whatever the error.
func (r Run) Do(ctx context.Context) (result loadgen.Result, err error) {
	metrics := loadmetrics.ForGenerator()
	if r.Listen != "" {
		stop, err := serveMetrics(r.Listen, metrics)
		if err != nil {
			return result, err
		}
		defer stop()
	}
	defer func() { err = errors.Join(err, r.Client.CleanUp()) }()
	if err := r.Client.Prepare(ctx, r.Options.Timeout); err != nil {
		return result, err
	}
	var log *requestLog
	if r.CSV != "" {
		if log, err = createRequestLog(r.CSV); err != nil {
			return result, err
		}
		defer func() { err = errors.Join(err, log.close()) }()
	}
	progress := startProgress(r.Progress, r.Schedule.Length())
	r.Options.OnSend = metrics.Start
	r.Options.OnDone = func(sample loadgen.Sample) {
		if sample.Cause == "" {
			metrics.Complete(sample.Latency())
		} else {
			metrics.Observe(r.Options.Timeout)
			metrics.Fail()
		}
		progress.count(sample)
		if log != nil {
			log.add(sample)
		}
	}
	result, err = r.Client.Run(ctx, r.Schedule, r.Options)
	progress.stop()
	if err == nil && r.Hgrm != "" {
		err = writeHgrm(r.Hgrm, result)
	}
	return result, err
}

func serveMetrics(address string, metrics *loadmetrics.Metrics) (stop func(), err error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot serve metrics: %w", err)
	}
	server := &http.Server{Handler: metrics.Handler(), ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = server.Serve(listener) }() // it ends only when it is closed
	return func() { server.Close() }, nil
}

// writeHgrm writes HdrHistogram's percentile table, in milliseconds as its plotter expects.
func writeHgrm(path string, result loadgen.Result) error {
	const ticksPerHalf = 5
	var table bytes.Buffer
	if _, err := result.Latency.PercentilesPrint(&table, ticksPerHalf, float64(time.Millisecond)); err != nil {
		return fmt.Errorf("write %s: %w", path, err)
	}
	return os.WriteFile(path, table.Bytes(), 0o644)
}
