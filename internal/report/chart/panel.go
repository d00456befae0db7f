package chart

import (
	"fmt"
	"image/color"
	"math"
	"slices"
	"strings"
	"unicode"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

var (
	white = color.White
	// palette starts with Okabe and Ito's colours, which colour-blind readers can tell apart.
	palette = []color.RGBA{
		{0, 114, 178, 255}, {230, 159, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255}, {86, 180, 233, 255},
		{213, 94, 0, 255}, {110, 110, 110, 255}, {120, 80, 200, 255}, {140, 140, 20, 255}, {120, 60, 30, 255},
	}
	referenceStyle = draw.LineStyle{Color: color.RGBA{200, 30, 30, 255}, Width: 1, Dashes: []vg.Length{4, 3}}
)

func textStyle(size vg.Length) text.Style {
	return text.Style{Color: color.Black, Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}, Handler: plot.DefaultTextHandler}
}

// label keeps a user's text to one line of bounded length that is valid in XML.
func label(words string, most int) string {
	runes := []rune(strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return ' '
		}
		return r
	}, words))
	if len(runes) > most {
		runes = append(runes[:most-1], '…')
	}
	return string(runes)
}

func (panel Panel) build() (*plot.Plot, plot.Legend, error) {
	const longestName = 32
	p, legend := plot.New(), plot.NewLegend()
	p.Title.Text, p.Title.TextStyle.Font = label(panel.Title, 100), textStyle(11).Font
	legend.TextStyle, legend.Top, legend.Left, legend.Padding = textStyle(9), true, true, 2
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{228}, color.Gray{228}
	p.Add(grid)
	colors := 0
	for _, series := range panel.Series {
		if len(series.X) != len(series.Y) {
			return nil, legend, fmt.Errorf("the series %q has %d x values and %d y values", series.Name, len(series.X), len(series.Y))
		}
		if series.Color <= 0 && series.Style != Limit {
			series.Color = colors + 1
		}
		colors = max(colors, series.Color)
		if thumbnails := series.addTo(p, panel); series.Name != "" {
			legend.Add(label(series.Name, longestName), thumbnails...)
		}
	}
	for _, reference := range panel.References {
		axis, scale := &p.Y, panel.Y
		if reference.Vertical {
			axis, scale = &p.X, panel.X
		}
		if !scale.shows(reference.Value) {
			continue
		}
		axis.Min, axis.Max = min(axis.Min, reference.Value), max(axis.Max, reference.Value)
		if p.Add(referenceLine(reference)); reference.Name != "" {
			legend.Add(label(reference.Name, longestName), &plotter.Line{LineStyle: referenceStyle})
		}
	}
	panel.X.apply(&p.X, 0)
	panel.Y.apply(&p.Y, 0.04)
	return p, legend, nil
}

func (s Series) addTo(p *plot.Plot, panel Panel) (thumbnails []plot.Thumbnailer) {
	line := plotter.Line{LineStyle: draw.LineStyle{Color: color.Black, Width: 1.3}}
	if s.Color > 0 {
		line.Color = palette[(s.Color-1)%len(palette)]
	}
	switch s.Style {
	case Dashed, Limit:
		line.Dashes = []vg.Length{6, 3}
	case Dotted:
		line.Dashes = []vg.Length{1.5, 2.5}
	case Steps:
		line.StepStyle = plotter.PostStep
	default:
	}
	dots := plotter.Scatter{GlyphStyle: draw.GlyphStyle{Color: line.Color, Radius: 2, Shape: draw.CircleGlyph{}}}
	hasLine, hasDots := s.Style != Points, s.Style == Points || s.Style == LinePoints
	for _, run := range s.runs(panel) {
		runLine, runDots := line, dots
		if runLine.XYs, runDots.XYs = thin(run), thin(run); hasLine {
			p.Add(&runLine)
		}
		if hasDots || len(run) == 1 {
			p.Add(&runDots)
		}
	}
	if hasLine {
		thumbnails = append(thumbnails, &line)
	}
	if hasDots {
		thumbnails = append(thumbnails, &dots)
	}
	return thumbnails
}

// runs splits the series at the points that cannot be drawn.
func (s Series) runs(panel Panel) []plotter.XYs {
	var runs []plotter.XYs
	broken := true
	for i, x := range s.X {
		if !panel.X.shows(x) || !panel.Y.shows(s.Y[i]) {
			broken = true
			continue
		}
		if broken {
			runs, broken = append(runs, nil), false
		}
		runs[len(runs)-1] = append(runs[len(runs)-1], plotter.XY{X: x, Y: s.Y[i]})
	}
	return runs
}

// thin bounds the size of the picture. It keeps the lowest and highest of each group of points, so
// that no spike is lost.
func thin(points plotter.XYs) plotter.XYs {
	const groups = 1000
	if len(points) <= 4*groups {
		return points
	}
	kept := plotter.XYs{points[0]}
	for group := range slices.Chunk(points, len(points)/groups) {
		low, high := 0, 0
		for i, point := range group {
			if point.Y < group[low].Y {
				low = i
			}
			if point.Y > group[high].Y {
				high = i
			}
		}
		kept = append(kept, group[min(low, high)], group[max(low, high)])
	}
	return append(kept, points[len(points)-1])
}

type referenceLine Reference

func (r referenceLine) Plot(canvas draw.Canvas, p *plot.Plot) {
	toX, toY := p.Transforms(&canvas)
	if r.Vertical {
		if x := toX(r.Value); r.Value >= p.X.Min && r.Value <= p.X.Max {
			canvas.StrokeLine2(referenceStyle, x, canvas.Min.Y, x, canvas.Max.Y)
		}
	} else if y := toY(r.Value); r.Value >= p.Y.Min && r.Value <= p.Y.Max {
		canvas.StrokeLine2(referenceStyle, canvas.Min.X, y, canvas.Max.X, y)
	}
}

func (a Axis) shows(value float64) bool { return math.Abs(value) < 1e100 && (!a.Log || value > 1e-100) }
