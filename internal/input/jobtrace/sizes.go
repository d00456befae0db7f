package jobtrace

import (
	"fmt"
	"io"
	"math"

	"github.com/rtdstune/rtdstune/analytics/waiting"
	"github.com/rtdstune/rtdstune/internal/input/table"
)

const maxSizes = 2000

// ReadSizes reads a table of on-demand sizes, with columns named cores, price and, optionally, memory.
func ReadSizes(path string, decimalMark byte) ([]waiting.Size, error) {
	return table.ReadFile(path, table.Options{DecimalMark: decimalMark}, parseSizes)
}

func parseSizes(text io.Reader, options table.Options) (sizes []waiting.Size, err error) {
	file, err := table.New(text, options)
	if err != nil {
		return nil, err
	}
	columns, err := assignRoles(file.Headings(), options)
	if err != nil {
		return nil, err
	}
	if !columns.has(coresRole) || !columns.has(priceRole) {
		return nil, fmt.Errorf("a table of sizes needs columns named cores and price, and has %s", table.List(file.Headings()))
	}
	if err := columns.learnFrom(file, coresRole, memoryRole, priceRole); err != nil {
		return nil, err
	}
	for row, err := range file.Rows() {
		if err != nil {
			return nil, err
		}
		r := rowReader{jobColumns: columns, Row: row}
		cores, price, memory := r.value(coresRole, Unreadable), r.value(priceRole, Unreadable), r.memory(1)
		switch {
		case r.err != nil:
			return nil, fmt.Errorf("line %d: %w", row.Line, r.err)
		case r.skip != usable || len(row.Cells) > len(file.Headings()) ||
			cores < 1 || cores > waiting.MaxJobCores || cores != math.Trunc(cores) || price <= 0 || memory < 0:
			return nil, fmt.Errorf("line %d needs a whole number of cores, a price above zero, and memory in GiB or nothing", row.Line)
		case len(sizes) == maxSizes:
			return nil, fmt.Errorf("line %d is past the limit of %d sizes", row.Line, maxSizes)
		}
		sizes = append(sizes, waiting.Size{Cores: int(cores), MemoryGiB: memory, Price: price})
	}
	return sizes, nil
}
