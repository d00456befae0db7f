package jobtrace

import (
	"bufio"
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/rtdstune/rtdstune/internal/input/table"
)

func readCSV(text *bufio.Reader, options table.Options, emit func(record) error) error {
	file, err := table.New(text, options)
	if err != nil {
		return err
	}
	headings := file.Headings()
	unnamed := !slices.ContainsFunc(headings, func(h table.Heading) bool { return h.Name != "" })
	if unnamed && options.Column == "" && len(headings) <= int(memoryRole)+1 {
		var names []string
		for i := range headings {
			headings[i].Name = roleNames[i][0]
			names = append(names, headings[i].Name)
		}
		options.Notef("the trace has no header, so its columns are taken as %s", strings.Join(names, ", "))
	}
	columns, err := findColumns(headings, options)
	if err != nil {
		return err
	}
	// A spreadsheet may have turned sacct's output into CSV.
	columns.slurm = slices.ContainsFunc(headings, func(h table.Heading) bool {
		return slices.Contains([]string{"reqmem", "alloctres", "reqtres", "alloccpus", "jobidraw", "elapsedraw"}, plainName(h.Name)) ||
			plainName(h.Name) == "elapsed" && columns.has(idRole) && columns.has(stateRole)
	})
	if err := columns.learnFrom(file, submitRole, runtimeRole, coresRole, memoryRole, startRole, endRole); err != nil {
		return err
	}
	for row, err := range file.Rows() {
		if err != nil {
			return err
		}
		if len(row.Cells) > len(headings) {
			err = emit(record{line: row.Line, skip: Unreadable})
		} else {
			err = columns.emit(row, emit)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *jobColumns) learnFrom(file *table.Table, roles ...role) (err error) {
	for _, r := range roles {
		if c.of[r].reader, err = file.ValueReader(c.of[r].index); err != nil {
			return err
		}
	}
	return nil
}

// rowReader reads the cells of one row, and keeps the first thing that goes wrong.
type rowReader struct {
	*jobColumns
	table.Row
	skip Cause
	err  error
}

func (r *rowReader) text(of role) string { return r.Cell(r.of[of].index) }

func (r *rowReader) reject(cause Cause) { r.skip = cmp.Or(r.skip, cause) }

func isBlank(cell string) bool {
	return cell == "" || slices.ContainsFunc([]string{"Unknown", "None", "NA", "N/A", "null", "-"}, func(word string) bool {
		return strings.EqualFold(cell, word)
	})
}

// value reads a cell in its role's unit. It must be a number or one of the other kinds given.
func (r *rowReader) value(of role, ifBlank Cause, kinds ...table.Kind) float64 {
	cell := r.text(of)
	if isBlank(cell) {
		r.reject(ifBlank)
		return 0
	}
	value, kind, err := r.of[of].reader.Read(cell)
	r.err = cmp.Or(r.err, err)
	if kind == table.Number {
		return value * r.of[of].scale
	}
	if !slices.Contains(kinds, kind) {
		r.reject(Unreadable)
	}
	return value
}

func (r *rowReader) moment(of role, ifBlank Cause) float64 {
	seconds := r.value(of, ifBlank, table.Timestamp, table.Duration)
	// A spreadsheet's dates are days since 1900. These bounds are the years 2000 and 2050.
	if column := &r.of[of]; column.unitInDoubt && r.skip == usable {
		column.unitInDoubt = seconds >= 36526 && seconds < 54789 && !strings.Contains(r.text(of), ":")
		if column.unitInDoubt && seconds != math.Trunc(seconds) {
			r.err = fmt.Errorf("%s may be seconds or a spreadsheet's date: pass --unit s, or write dates as 2024-01-31 18:17:03", r.text(of))
		}
	}
	return seconds
}

func (r *rowReader) runtime() float64 {
	if !r.has(runtimeRole) {
		start := r.moment(startRole, NoRuntime)
		return r.moment(endRole, Unfinished) - start
	}
	cell := r.text(runtimeRole)
	// Outside Slurm, 1:30 is as likely to mean hours and minutes, as a spreadsheet writes them.
	if seconds, ok := parseSlurmSpan(cell); ok && (r.slurm || strings.Count(cell, ":") == 2) {
		return seconds
	}
	return r.value(runtimeRole, NoRuntime, table.Duration)
}

func (r *rowReader) cores() float64 {
	switch {
	case r.has(coresRole):
		// sacct shortens large counts, as in 2.50K.
		if thousands, ok := strings.CutSuffix(strings.ToUpper(r.text(coresRole)), "K"); ok {
			if count, err := strconv.ParseFloat(thousands, 64); err == nil {
				return count * 1024
			}
		}
		return r.value(coresRole, NoCores)
	case r.has(resourcesRole):
		cores, _ := strconv.ParseFloat(trackedResource(r.text(resourcesRole), "cpu"), 64)
		return cores
	}
	return 1
}

// memory returns GiB, or zero if the row does not say.
func (r *rowReader) memory(cores float64) float64 {
	if size, ok := parseMemory(trackedResource(r.text(resourcesRole), "mem"), cores, 1); ok {
		return size
	}
	cell := r.text(memoryRole)
	if r.slurm || strings.ContainsAny(cell, "KMGTPkmgtp") {
		nodes, _ := strconv.Atoi(r.text(nodesRole))
		if size, ok := parseMemory(cell, cores, float64(max(1, nodes))); ok || r.slurm {
			return size
		}
	}
	return r.value(memoryRole, usable)
}

var unfinishedStates = []string{"PENDING", "RUNNING", "SUSPENDED"}

func (c *jobColumns) emit(row table.Row, emit func(record) error) error {
	r := rowReader{jobColumns: c, Row: row}
	if c.slurm && strings.Contains(r.text(idRole), ".") {
		r.reject(JobStep)
	}
	if slices.Contains(unfinishedStates, strings.ToUpper(r.text(stateRole))) || strings.EqualFold(r.text(endRole), "Unknown") {
		r.reject(Unfinished)
	}
	found := record{line: row.Line, submit: r.moment(submitRole, NoSubmit), runtime: r.runtime(), cores: r.cores()}
	found.memory = r.memory(found.cores)
	if r.err != nil {
		return fmt.Errorf("line %d: %w", row.Line, r.err)
	}
	found.skip = r.skip
	return emit(found)
}
