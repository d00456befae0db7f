// Package paperfigures redraws the main figures of the capacity models' papers, at the papers' own
// parameters. Lines come from the models, and points from simulation.
package paperfigures

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/rtdstune/rtdstune/internal/report/chart"
)

// drawing is a figure and its file's name, which gives the figure's number in its paper.
type drawing struct {
	name   string
	figure chart.Figure
}

// sheet collects one paper's drawings and the first error in working them out.
type sheet struct {
	drawings []drawing
	err      error
}

var papers = map[string]func(*sheet){"mmn": drawMMN, "waiting": drawWaiting, "pool": drawPool, "overflow": drawOverflow}

// Models lists the names that Request.Models may hold.
func Models() []string { return slices.Sorted(maps.Keys(papers)) }

// Request says what to draw and where.
type Request struct {
	Folder string
	Models []string // all, if empty
	Format string   // png or svg
}

// Validate reports what is wrong with the request, if anything.
func (r Request) Validate() error {
	for _, model := range r.Models {
		if papers[model] == nil {
			return fmt.Errorf("%q is not one of the models %v", model, Models())
		}
	}
	if r.Format != "png" && r.Format != "svg" {
		return fmt.Errorf("the format must be png or svg, not %q", r.Format)
	}
	if r.Folder == "" {
		return errors.New("the folder has no name")
	}
	return nil
}

// Draw writes the figures, and passes each file's path to done.
func (r Request) Draw(done func(path string)) error {
	if err := os.MkdirAll(r.Folder, 0o777); err != nil {
		return err
	}
	for _, model := range Models() {
		if len(r.Models) > 0 && !slices.Contains(r.Models, model) {
			continue
		}
		var s sheet
		if papers[model](&s); s.err != nil {
			return fmt.Errorf("%s: %w", model, s.err)
		}
		for _, d := range s.drawings {
			path := filepath.Join(r.Folder, model+"-"+d.name+"."+r.Format)
			if err := chart.Save(path, d.figure); err != nil {
				return err
			}
			done(path)
		}
	}
	return nil
}

func (s *sheet) add(name, title string, panels ...chart.Panel) {
	s.drawings = append(s.drawings, drawing{name, chart.Figure{Title: title, Panels: panels, Columns: min(2, len(panels))}})
}

func (s *sheet) check(err error) {
	if s.err == nil {
		s.err = err
	}
}

func panel(title, x, y string, series ...chart.Series) chart.Panel {
	return chart.Panel{Title: title, X: chart.Axis{Label: x}, Y: chart.Axis{Label: y}, Series: series}
}

func steps(first, last, step float64) (values []float64) {
	for i := range int(math.Round((last-first)/step)) + 1 {
		values = append(values, min(last, first+float64(i)*step))
	}
	return values
}

func each[In, Out any](inputs []In, f func(In) Out) []Out {
	outputs := make([]Out, len(inputs))
	for i, input := range inputs {
		outputs[i] = f(input)
	}
	return outputs
}

func curve(name string, x []float64, y func(float64) float64) chart.Series {
	return chart.Series{Name: name, X: x, Y: each(x, y)}
}
