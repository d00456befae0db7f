package jobtrace

import (
	"bufio"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/rtdstune/rtdstune/internal/input/table"
)

// xdmodColumns is the --format that Open XDMoD asks sacct for, with --noheader. It is the only
// layout that is known without a header.
var xdmodColumns = strings.Fields(`jobid jobidraw cluster partition qos account group gid user uid submit eligible start end
	elapsed exitcode state nnodes ncpus reqcpus reqmem reqtres alloctres timelimit nodelist jobname`)

var (
	xdmodRow = regexp.MustCompile(`^([^|]*\|){10}\d{4}-[^|]*\|([^|]*\|){3}[\d:-]+\|\d+:\d+\|([^|]*\|){9}`)
	// dashes underlines the header of sacct's default output, and so shows each column's width.
	dashes = regexp.MustCompile(`^-+( -+)+ *$`)
)

func isXDMoDRow(line string) bool { return xdmodRow.MatchString(line) }

func isSacctHeader(line string) bool {
	return dashes.MatchString(line) || slices.ContainsFunc(strings.Split(line, "|"), func(name string) bool {
		return name != line && (name == "Submit" || name == "Elapsed" || strings.EqualFold(name, "JobID") || strings.EqualFold(name, "JobIDRaw"))
	})
}

// readSacct reads the output of --parsable or --parsable2, or columns of fixed width. It does not
// go through package table, because sacct never quotes and a job's name may hold anything.
func readSacct(text *bufio.Reader, options table.Options, emit func(record) error) error {
	var columns *jobColumns
	var header, previous, underline string
	split := func(line string) []string {
		if underline != "" {
			return splitByWidth(line, underline)
		}
		cells := strings.Split(line, "|")
		for i, cell := range cells {
			cells[i] = strings.TrimSpace(cell)
		}
		return cells
	}
	return eachLine(text, func(number int, line string) (err error) {
		names := xdmodColumns
		switch {
		case columns != nil && (line == header || line == underline): // files joined end to end
			return nil
		case columns != nil:
			return columns.emit(table.Row{Line: number, Cells: split(line)}, emit)
		case dashes.MatchString(line):
			header, underline = previous, line
			names = split(header)
		case isSacctHeader(strings.TrimSpace(line)):
			header = line
			names = split(header)
		case !isXDMoDRow(line):
			previous = line
			return nil
		}
		headings := make([]table.Heading, len(names))
		for i, name := range names {
			headings[i] = table.Heading{Index: i, Name: name}
		}
		if columns, err = findColumns(headings, options); err != nil {
			return err
		}
		if columns.slurm = true; header != "" {
			return nil
		}
		return columns.emit(table.Row{Line: number, Cells: split(line)}, emit)
	})
}

func splitByWidth(line, underline string) (cells []string) {
	start := 0
	for column := range strings.FieldsSeq(underline) {
		end := start + len(column)
		cells = append(cells, strings.TrimSpace(line[min(start, len(line)):min(end, len(line))]))
		start = end + 1
	}
	return cells
}

var slurmSpan = regexp.MustCompile(`^(?:(\d+)-)?(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)$`)

// parseSlurmSpan reads [DAYS-][HOURS:]MINUTES:SECONDS.
func parseSlurmSpan(cell string) (seconds float64, ok bool) {
	if !strings.Contains(cell, ":") {
		return 0, false
	}
	parts := slurmSpan.FindStringSubmatch(cell)
	if parts == nil {
		return 0, false
	}
	for i, unit := range []float64{86400, 3600, 60, 1} {
		count, _ := strconv.ParseFloat(parts[i+1], 64) // a part that is absent is zero
		seconds += count * unit
	}
	return seconds, true
}

var memoryPattern = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?(?:([kmgtp])(?:i?b)?)?([cn]?)$`)

// gibibytes gives the size of each prefix for memory. As in Slurm, they are powers of 1024.
var gibibytes = map[string]float64{"k": 1.0 / (1 << 20), "m": 1.0 / (1 << 10), "g": 1, "t": 1 << 10, "p": 1 << 20}

// parseMemory reads a size such as 62.5G, or 4000Mc for each CPU, or 8000Mn for each node, as the
// GiB of the whole job. A number with no prefix is in MiB.
func parseMemory(cell string, cores, nodes float64) (float64, bool) {
	parts := memoryPattern.FindStringSubmatch(strings.ToLower(cell))
	if parts == nil {
		return 0, false
	}
	size, _ := strconv.ParseFloat(parts[1], 64)
	unit, known := gibibytes[parts[2]]
	if !known {
		unit = gibibytes["m"]
	}
	// Some versions of Slurm print their flag for "per CPU", the top bit, as part of the number.
	const perCPUFlag = 1 << 31
	switch {
	case parts[3] == "n" && size >= perCPUFlag && size < 2*perCPUFlag:
		return (size - perCPUFlag) * unit * cores, true
	case parts[3] == "c":
		return size * unit * cores, true
	case parts[3] == "n":
		return size * unit * nodes, true
	}
	return size * unit, true
}

// trackedResource returns one entry of a list such as cpu=8,mem=24000M,node=1.
func trackedResource(list, name string) string {
	for entry := range strings.SplitSeq(strings.ToLower(list), ",") {
		if value, ok := strings.CutPrefix(entry, name+"="); ok {
			return value
		}
	}
	return ""
}
