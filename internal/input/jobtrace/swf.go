package jobtrace

import (
	"bufio"
	"math"
	"strconv"
	"strings"

	"github.com/rtdstune/rtdstune/internal/input/table"
)

// The fields of Standard Workload Format that matter here. An unknown value is -1.
const (
	swfSubmit          = 1
	swfRuntime         = 3
	swfProcessors      = 4
	swfUsedMemory      = 6 // KiB for each processor, as is the requested memory
	swfAskedProcessors = 7
	swfAskedMemory     = 9
	swfStatus          = 10
	swfFields          = 18
)

// splitSWF returns the fields up to the status. Some logs add fields after the standard ones.
func splitSWF(line string) (values [swfStatus + 1]float64, ok bool) {
	count := 0
	for field := range strings.FieldsSeq(line) {
		if count < len(values) {
			value, err := strconv.ParseFloat(field, 64)
			if err != nil || math.IsNaN(value) {
				return values, false
			}
			values[count] = value
		}
		count++
	}
	return values, count >= swfFields
}

func readSWF(text *bufio.Reader, _ table.Options, emit func(record) error) error {
	return eachLine(text, func(number int, line string) error {
		values, ok := splitSWF(line)
		known := func(first, second int) float64 {
			if values[first] > 0 {
				return values[first]
			}
			return values[second]
		}
		row := record{line: number, submit: values[swfSubmit], runtime: values[swfRuntime], cores: known(swfProcessors, swfAskedProcessors)}
		row.memory = max(0, known(swfAskedMemory, swfUsedMemory)) * row.cores / (1 << 20)
		switch status := values[swfStatus]; {
		case !ok:
			row.skip = Unreadable
		case status >= 2 && status <= 4: // one spell of a checkpointed job, which has a summary row too
			row.skip = JobStep
		case row.submit < 0:
			row.skip = NoSubmit
		}
		return emit(row)
	})
}
