package table

import (
	"encoding/csv"
	"io"
	"math"
	"strconv"
	"strings"
)

// Cell is a value that is ready to be written.
type Cell struct{ text string }

// TextCell holds text. If a spreadsheet would run it as a formula, it gets a leading apostrophe.
func TextCell(text string) Cell {
	if rest := strings.TrimLeft(text, " \n"); rest != "" && strings.IndexByte("=+-@\t\r", rest[0]) >= 0 {
		text = "'" + text
	}
	return Cell{text}
}

// NumberCell holds a number to twelve significant digits. It is empty if the number is not finite.
func NumberCell(value float64) Cell {
	if math.IsNaN(value) || math.IsInf(value, 0) {
		return Cell{}
	}
	return Cell{strconv.FormatFloat(value, 'g', 12, 64)}
}

// Writer writes CSV with a header.
type Writer struct{ csv *csv.Writer }

// NewWriter starts a table with the given column names.
func NewWriter(w io.Writer, names ...string) *Writer {
	writer := &Writer{csv.NewWriter(w)}
	cells := make([]Cell, len(names))
	for i, name := range names {
		cells[i] = TextCell(name)
	}
	writer.Row(cells...)
	return writer
}

// Row adds a row. Flush reports any error.
func (w *Writer) Row(cells ...Cell) {
	record := make([]string, len(cells))
	for i, cell := range cells {
		record[i] = cell.text
	}
	_ = w.csv.Write(record)
}

// Flush writes what is buffered, and returns the first error of any write.
func (w *Writer) Flush() error {
	w.csv.Flush()
	return w.csv.Error()
}
