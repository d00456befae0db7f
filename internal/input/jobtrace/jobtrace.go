// Package jobtrace streams batch jobs from Standard Workload Format, Slurm's sacct output and CSV.
// It skips the rows that hold no usable job, and counts them by cause.
package jobtrace

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/analytics/waiting"
	"github.com/rtdstune/rtdstune/internal/input/table"
	"github.com/rtdstune/rtdstune/internal/input/textfile"
)

// Cause is why a row was skipped.
type Cause string

// The causes. Each is a field name in JSON.
const (
	usable     Cause = ""
	Unreadable Cause = "unreadable"
	JobStep    Cause = "job_step"
	Unfinished Cause = "unfinished"
	NoSubmit   Cause = "no_submit_time"
	NoRuntime  Cause = "no_run_time"
	NoCores    Cause = "no_cores"
	OutOfRange Cause = "out_of_range"
)

// Skips counts the rows skipped for one cause.
type Skips struct {
	Rows      int `json:"rows"`
	FirstLine int `json:"first_line"`
}

// File is a trace on disk, or standard input for the path "-".
type File struct {
	Path string
	// Options is as for any table, but Column names several, as in "submit=when,runtime=3".
	Options table.Options

	// The rest is filled in by each pass over Jobs.
	Format  string
	Skipped map[Cause]Skips
	passes  int
}

// maxBytes is far above the 1.3 GB that 14 million jobs take in Standard Workload Format.
const maxBytes = 64 << 30

// record is what a format makes of one row. Times are in seconds.
type record struct {
	line                           int
	skip                           Cause
	submit, runtime, cores, memory float64 // memory in GiB
}

// format passes each row to emit, and stops at its first error.
type format func(text *bufio.Reader, options table.Options, emit func(record) error) error

var errStopped = errors.New("no more jobs are wanted")

// Jobs yields the jobs in order of submission. It is a waiting.Trace, and reads the file afresh
// each time.
func (f *File) Jobs(yield func(waiting.Job, error) bool) {
	if f.passes++; f.passes == 2 {
		f.Options.Note = nil // the notes have been given
	}
	if f.passes > 1 && !f.CanReread() {
		yield(waiting.Job{}, fmt.Errorf("%s can be read only once", textfile.Name(f.Path)))
		return
	}
	_, err := textfile.Parse(f.Path, textfile.Options{MaxBytes: maxBytes}, func(text io.Reader) (*File, error) { return f, f.read(text, yield) })
	if err != nil && !errors.Is(err, errStopped) {
		yield(waiting.Job{}, err)
	}
}

// CanReread is false for standard input and pipes.
func (f *File) CanReread() bool {
	info, err := os.Stat(f.Path)
	return f.Path != "-" && (err != nil || info.IsDir() || info.Mode().IsRegular())
}

func (f *File) read(text io.Reader, yield func(waiting.Job, error) bool) error {
	const sampleBytes = 256 << 10
	buffered := bufio.NewReaderSize(text, sampleBytes)
	sample, err := buffered.Peek(sampleBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	var readRows format
	f.Format, readRows = detect(string(sample))
	f.Skipped = map[Cause]Skips{}
	sorted, jobs := sorter{yield: yield}, 0
	err = readRows(buffered, f.Options, func(row record) error {
		job, cause := row.job()
		if cause != usable {
			before := f.Skipped[cause]
			f.Skipped[cause] = Skips{before.Rows + 1, cmp.Or(before.FirstLine, row.line)}
			return nil
		}
		jobs++
		return sorted.add(job, row.line)
	})
	switch {
	case err != nil:
		return err
	case len(f.Skipped) == 0 && jobs == 0:
		return errors.New("there are no jobs in it")
	case jobs == 0 || f.Skipped[Unreadable].Rows+f.Skipped[OutOfRange].Rows > jobs:
		return fmt.Errorf("read as %s it has %d usable jobs; skipped: %s", f.Format, jobs, Describe(f.Skipped))
	}
	return sorted.flush(0)
}

// Describe lists skipped rows for a person to read.
func Describe(skipped map[Cause]Skips) string {
	var parts []string
	for cause, skips := range skipped {
		parts = append(parts, fmt.Sprintf("%s %d (first on line %d)", strings.ReplaceAll(string(cause), "_", " "), skips.Rows, skips.FirstLine))
	}
	slices.Sort(parts)
	return cmp.Or(strings.Join(parts, ", "), "none")
}

func detect(sample string) (name string, read format) {
	const linesToTry = 20
	tried := 0
	for line := range strings.Lines(sample) {
		line = strings.TrimSpace(line)
		switch _, isSWF := splitSWF(line); {
		case isComment(line):
			continue
		case isSWF:
			return "swf", readSWF
		case isSacctHeader(line) || isXDMoDRow(line):
			return "sacct", readSacct
		case tried == 0 && len(strings.Fields(line)) == swfFields && hasJobColumns(strings.Fields(line)):
			return "csv", readCSV // as wide as Standard Workload Format, but with names
		}
		if tried++; tried == linesToTry {
			break
		}
	}
	if tried == 0 {
		return "swf", readSWF // nothing but comments so far
	}
	return "csv", readCSV
}

func isComment(line string) bool { return line == "" || line[0] == ';' || line[0] == '#' }

func (r record) job() (waiting.Job, Cause) {
	const longest = 4.5e9 // seconds; differences must stay inside a Duration
	switch {
	case r.skip != usable:
		return waiting.Job{}, r.skip
	case r.runtime < 1e-9:
		return waiting.Job{}, NoRuntime
	case r.cores <= 0:
		return waiting.Job{}, NoCores
	case !(math.Abs(r.submit) < longest && r.runtime < longest && r.cores <= waiting.MaxJobCores && r.memory <= waiting.MaxJobMemoryGiB):
		return waiting.Job{}, OutOfRange
	}
	duration := func(seconds float64) time.Duration { return time.Duration(math.Round(seconds * 1e9)) }
	return waiting.Job{Submit: duration(r.submit), Runtime: duration(r.runtime), Cores: int(math.Ceil(r.cores)), MemoryGiB: max(0, r.memory)}, usable
}

// eachLine passes on every line that is neither blank nor a comment.
func eachLine(text *bufio.Reader, visit func(number int, line string) error) error {
	lines := bufio.NewScanner(text)
	lines.Buffer(nil, 2*textfile.DefaultMaxLine)
	for number := 1; lines.Scan(); number++ {
		if line := lines.Text(); !isComment(strings.TrimSpace(line)) {
			if err := visit(number, line); err != nil {
				return err
			}
		}
	}
	return lines.Err()
}
