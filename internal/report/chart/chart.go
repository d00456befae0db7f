// Package chart draws line charts, alone or in a grid, as SVG or PNG.
package chart

import (
	"bytes"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/rtdstune/rtdstune/internal/atomicfile"
)

// Figure is one picture.
type Figure struct {
	Title  string
	Panels []Panel
	// Columns is the number of panels side by side. With 0 or 1 they are stacked, wide and low, as
	// suits several views of one timeline.
	Columns int
}

// Panel is one pair of axes. Its legend stands beside it, where it hides no data.
type Panel struct {
	Title      string
	X, Y       Axis
	Series     []Series
	References []Reference
}

// Axis fits the data and the references, unless Min is below Max.
type Axis struct {
	Label    string
	Log      bool
	Min, Max float64
	FromZero bool // for a linear axis that fits the data
}

// Style is how a series is drawn.
type Style int

// The styles.
const (
	Line   Style = iota
	Dashed       // a line
	Dotted       // a line
	Steps        // each value holds until the next point
	Points
	LinePoints
	Limit // a black dashed line, for a bound that the other series approach
)

// Series is a run of points. One that is not finite, or not above zero on a log axis, leaves a gap.
type Series struct {
	Name  string // for the legend; may be empty
	X, Y  []float64
	Style Style
	// Color numbers a colour from 1, to pair series up. With 0 the series takes the next one.
	Color int
}

// Reference is a red dashed line across a panel, such as an objective.
type Reference struct {
	Name     string
	Value    float64
	Vertical bool
}

// CheckPath says whether Save knows the format, so that a command can refuse before it works.
func CheckPath(path string) error {
	if format := formatOf(path); format != ".svg" && format != ".png" {
		return fmt.Errorf("the plot %q must end in .svg or .png", path)
	}
	return nil
}

func formatOf(path string) string { return strings.ToLower(filepath.Ext(path)) }

// Save draws the figure in the format that the path's extension names.
func Save(path string, figure Figure) error {
	if err := CheckPath(path); err != nil {
		return err
	}
	width, height := figure.size()
	var canvas interface {
		vg.CanvasSizer
		io.WriterTo
	}
	if formatOf(path) == ".png" {
		canvas = vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(width, height), vgimg.UseDPI(120))}
	} else {
		canvas = vgsvg.New(width, height)
	}
	if err := figure.draw(draw.New(canvas)); err != nil {
		return fmt.Errorf("draw %s: %w", path, err)
	}
	var picture bytes.Buffer
	if _, err := canvas.WriteTo(&picture); err != nil {
		return fmt.Errorf("draw %s: %w", path, err)
	}
	return atomicfile.Write(path, picture.Bytes(), 0o644)
}

const (
	margin      = 8 * vg.Length(1)
	titleHeight = 24 * vg.Length(1)
)

func (f Figure) grid() (rows, columns int) {
	columns = max(f.Columns, 1)
	return max((len(f.Panels)+columns-1)/columns, 1), columns
}

func (f Figure) size() (width, height vg.Length) {
	rows, columns := f.grid()
	switch {
	case columns > 1:
		width, height = 460, 270
	case rows > 1:
		width, height = 760, 180
	default:
		width, height = 680, 380
	}
	return width * vg.Length(columns), height*vg.Length(rows) + titleHeight
}

func (f Figure) draw(canvas draw.Canvas) error {
	canvas.SetColor(white)
	canvas.Fill(canvas.Path())
	if f.Title != "" {
		style := textStyle(13)
		style.XAlign, style.YAlign = draw.XCenter, draw.YTop
		canvas.FillText(style, vg.Point{X: canvas.Center().X, Y: canvas.Max.Y - margin}, label(f.Title, 140))
		canvas = draw.Crop(canvas, 0, 0, 0, -titleHeight)
	}
	rows, columns := f.grid()
	plots := make([][]*plot.Plot, rows)
	for row := range plots {
		plots[row] = make([]*plot.Plot, columns)
	}
	legends := make([]plot.Legend, len(f.Panels))
	legendWidth := vg.Length(0)
	for i, panel := range f.Panels {
		var err error
		if plots[i/columns][i%columns], legends[i], err = panel.build(); err != nil {
			return err
		}
		legendWidth = max(legendWidth, legends[i].Rectangle(canvas).Size().X)
	}
	beside := legendWidth + 2*margin
	tiles := draw.Tiles{Rows: rows, Cols: columns, PadX: beside, PadY: margin, PadLeft: margin, PadRight: beside, PadTop: margin, PadBottom: margin}
	places := plot.Align(plots, tiles, canvas)
	for i := range f.Panels {
		p, place := plots[i/columns][i%columns], places[i/columns][i%columns]
		p.Draw(place)
		area := p.DataCanvas(place)
		area.Min.X, area.Max.X = place.Max.X+margin, place.Max.X+beside
		legends[i].Draw(area)
	}
	return nil
}
