package loadrun

import (
	"bufio"
	"cmp"
	"encoding/csv"
	"errors"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/loadgen"
)

// requestLog is a CSV file with a row for each request, in the order in which they ended.
type requestLog struct {
	file *os.File
	// rows keeps its first error for close to report.
	rows *csv.Writer
}

func createRequestLog(path string) (*requestLog, error) {
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	// A large buffer keeps a slow disk out of short runs altogether.
	log := &requestLog{file, csv.NewWriter(bufio.NewWriterSize(file, 1<<20))}
	_ = log.rows.Write([]string{"due_seconds", "latency_seconds", "send_lag_seconds", "connection_wait_seconds", "request", "outcome"})
	return log, nil
}

func (l *requestLog) add(sample loadgen.Sample) {
	_ = l.rows.Write([]string{
		seconds(sample.Due), seconds(sample.Latency()), seconds(sample.Issued - sample.Due), seconds(sample.Written - sample.Issued),
		asText(sample.Name), cmp.Or(string(sample.Cause), "ok"),
	})
}

func (l *requestLog) close() error {
	l.rows.Flush()
	return errors.Join(l.rows.Error(), l.file.Close())
}

func seconds(d time.Duration) string { return strconv.FormatFloat(d.Seconds(), 'f', 6, 64) }

// asText keeps a spreadsheet from reading a cell as a formula.
func asText(cell string) string {
	if strings.IndexAny(cell, "=+-@\t\r") == 0 {
		return "'" + cell
	}
	return cell
}
