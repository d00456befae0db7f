package chart

import (
	"bytes"
	"encoding/xml"
	"errors"
	"image/png"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func saved(t *testing.T, name string, figure Figure) []byte {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := Save(path, figure); err != nil {
		t.Fatal(err)
	}
	picture, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return picture
}

func TestUsersTextStaysTextInSVG(t *testing.T) {
	const name = `<b>a&b</b> "$x$"`
	panel := Panel{Series: []Series{{Name: name, X: []float64{1, 2}, Y: []float64{1, 2}}}}
	decoder := xml.NewDecoder(bytes.NewReader(saved(t, "a.svg", Figure{Title: "bell\a", Panels: []Panel{panel}})))
	var texts []string
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			t.Fatal(err)
		}
		if text, ok := token.(xml.CharData); ok {
			texts = append(texts, string(text))
		}
	}
	if !slices.Contains(texts, name) {
		t.Errorf("the legend is not among %q", texts)
	}
}

func TestAwkwardDataIsDrawn(t *testing.T) {
	var panels []Panel
	for _, values := range [][]float64{nil, {0}, {5, 5}, {math.NaN(), -1, 0, 3, math.Inf(1), 1e-9, 1e12}} {
		for _, log := range []bool{false, true} {
			axis := Axis{Log: log}
			panels = append(panels, Panel{X: axis, Y: axis, Series: []Series{{X: values, Y: values, Style: LinePoints}}, References: []Reference{{Value: 0}}})
		}
	}
	if _, err := png.Decode(bytes.NewReader(saved(t, "a.PNG", Figure{Panels: panels, Columns: 3}))); err != nil {
		t.Error(err)
	}
}

func TestThinningKeepsSpikes(t *testing.T) {
	series := Series{X: make([]float64, 1e5), Y: make([]float64, 1e5)}
	series.Y[54321] = 7
	kept, highest := thin(series.runs(Panel{})[0]), 0.0
	for _, point := range kept {
		highest = max(highest, point.Y)
	}
	if len(kept) > 4000 || highest != 7 {
		t.Errorf("kept %d points, the highest at %v", len(kept), highest)
	}
}

func TestUnknownFormatIsRefused(t *testing.T) {
	if Save(filepath.Join(t.TempDir(), "a.pdf"), Figure{}) == nil {
		t.Error("a PDF was accepted")
	}
}
