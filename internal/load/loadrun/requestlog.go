package loadrun

import (
	"bufio"
	"cmp"
	"errors"
	"os"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/table"
	"github.com/rtdstune/rtdstune/loadgen"
)

// requestLog is a CSV file with a row for each request, in the order in which they ended.
type requestLog struct {
	file   *os.File
	buffer *bufio.Writer
	rows   *table.Writer
}

func createRequestLog(path string) (*requestLog, error) {
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	// A large buffer keeps a slow disk out of short runs altogether.
	buffer := bufio.NewWriterSize(file, 1<<20)
	rows := table.NewWriter(buffer, "due_seconds", "latency_seconds", "send_lag_seconds", "connection_wait_seconds", "request", "outcome")
	return &requestLog{file, buffer, rows}, nil
}

func (l *requestLog) add(sample loadgen.Sample) {
	l.rows.Row(seconds(sample.Due), seconds(sample.Latency()), seconds(sample.Issued-sample.Due), seconds(sample.Written-sample.Issued),
		table.TextCell(sample.Name), table.TextCell(cmp.Or(string(sample.Cause), "ok")))
}

func (l *requestLog) close() error {
	return errors.Join(cmp.Or(l.rows.Flush(), l.buffer.Flush()), l.file.Close())
}

func seconds(d time.Duration) table.Cell {
	return table.NumberCell(d.Round(time.Microsecond).Seconds())
}
