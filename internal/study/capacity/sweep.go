// Package capacity turns the capacity models' answers into tables and charts.
package capacity

import (
	"bytes"
	"io"
	"os"
	"slices"

	"github.com/rtdstune/rtdstune/internal/input/table"
	"github.com/rtdstune/rtdstune/internal/report/chart"
)

// Sweep is a model's answer over a range of one input, which is the first column.
type Sweep struct {
	names  []string
	rows   [][]float64
	figure chart.Figure
}

func (s *Sweep) add(row ...float64) { s.rows = append(s.rows, row) }

// series plots the named column against the first.
func (s *Sweep) series(label, name string) chart.Series {
	series, column := chart.Series{Name: label}, slices.Index(s.names, name)
	for _, row := range s.rows {
		series.X, series.Y = append(series.X, row[0]), append(series.Y, row[column])
	}
	if len(s.rows) <= 25 {
		series.Style = chart.LinePoints
	}
	return series
}

// Save writes the table and the chart to those paths that are not empty. A CSV path of "-" means stdout.
func (s *Sweep) Save(csvPath, plotPath string, stdout io.Writer) error {
	if plotPath != "" {
		if err := chart.Save(plotPath, s.figure); err != nil {
			return err
		}
	}
	switch csvPath {
	case "":
		return nil
	case "-":
		return s.writeCSV(stdout)
	}
	var text bytes.Buffer
	if err := s.writeCSV(&text); err != nil {
		return err
	}
	return os.WriteFile(csvPath, text.Bytes(), 0o666)
}

func (s *Sweep) writeCSV(w io.Writer) error {
	writer := table.NewWriter(w, s.names...)
	cells := make([]table.Cell, len(s.names))
	for _, row := range s.rows {
		for i, value := range row {
			cells[i] = table.NumberCell(value)
		}
		writer.Row(cells...)
	}
	return writer.Flush()
}

// spread returns about count whole numbers from low to high, and also the chosen one, in order.
func spread(low, high, count, chosen int) []int {
	values := []int{chosen}
	for i := range count + 1 {
		values = append(values, low+(high-low)*i/count)
	}
	slices.Sort(values)
	return slices.Compact(values)
}

// sideBySide gives the panels one x axis and one vertical mark.
func sideBySide(title, xLabel string, mark chart.Reference, panels ...chart.Panel) chart.Figure {
	mark.Vertical = true
	for i := range panels {
		panels[i].X.Label, panels[i].References = xLabel, []chart.Reference{mark}
	}
	return chart.Figure{Title: title, Panels: panels, Columns: 2}
}
