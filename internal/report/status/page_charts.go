package status

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/explain"
)

// The size of every chart's viewBox. The style sheet stretches it to fit.
const plotWidth, plotHeight = 1000, 200

// card is one service on the page.
type card struct {
	*Service
	Tone, StateTone     tone
	Absent, Late, Tight bool
	Bars                []latencyBar
	Advice              string
	// Past is nil until there are two points to draw.
	Past *past
}

// latencyBar places an objective's latencies on a bar, in percent of its length.
type latencyBar struct {
	Objective
	Late                        bool
	Target, Predicted, Measured float64
}

// past is a service's history as SVG paths.
type past struct {
	Span string
	// TopCPUs and TopRate are the values at the top edges of their charts.
	TopCPUs, TopRate                      float64
	Reserved, Needed, Used, Rate, Latency curve
	// TargetY is where the first objective's target lies in the latency chart.
	TargetY int
}

// curve is a line, and the area under it.
type curve struct{ Line, Area string }

func newCard(s *Service) card {
	c := card{Service: s, Tone: s.tone(), StateTone: stateTones[s.State], Absent: s.State == explain.Absent}
	if c.Absent {
		return c
	}
	c.Late = s.anyLate()
	c.Tight = s.State == explain.Holding && s.ClaimableHeadroom != nil && *s.ClaimableHeadroom < lowHeadroom
	for i, o := range s.Objectives {
		// The target keeps its place until a latency would not fit.
		full := max(o.TargetSeconds/0.75, o.PredictedSeconds/0.98, o.MeasuredSeconds)
		c.Bars = append(c.Bars, latencyBar{o, s.late(i), percent(o.TargetSeconds, full), percent(o.PredictedSeconds, full), percent(o.MeasuredSeconds, full)})
	}
	if len(s.History) > 1 && len(s.Objectives) > 0 {
		c.Past = newPast(s.History, s.Objectives[0].TargetSeconds)
	}
	return c
}

// UnexplainedSourceError is empty if the state's explanation already quotes the error.
func (c card) UnexplainedSourceError() string {
	if strings.Contains(c.Detail, c.SourceError) {
		return ""
	}
	return c.SourceError
}

func percent(part, whole float64) float64 {
	if whole <= 0 {
		return 0
	}
	return math.Round(1000*part/whole) / 10
}

func newPast(history []Point, target float64) *past {
	var cpus, rate, latency float32
	for _, p := range history {
		cpus, rate, latency = max(cpus, p.ReservedCPUs, p.NeededCPUs, p.UsedCPUs), max(rate, p.Rate), max(latency, p.MeasuredSeconds)
	}
	line := newTimeline(history)
	// One spike must not flatten all that happens near the target.
	topLatency := min(max(float64(latency), 1.25*target), 3*target)
	p := &past{Span: roughSpan(line.span), TopCPUs: roundUp(float64(cpus)), TopRate: roundUp(float64(rate)), TargetY: plotY(target, topLatency)}
	// A budget holds from when it is set until it is changed. Zero is a guest that has been given nothing yet.
	p.Reserved = line.draw(p.TopCPUs, steps, func(p Point) (float32, bool) { return p.ReservedCPUs, p.ReservedCPUs > 0 })
	p.Needed = line.draw(p.TopCPUs, steps, func(p Point) (float32, bool) { return p.NeededCPUs, p.NeededCPUs > 0 })
	p.Used = line.draw(p.TopCPUs, slopes, func(p Point) (float32, bool) { return p.UsedCPUs, true })
	p.Rate = line.draw(p.TopRate, slopes, func(p Point) (float32, bool) { return p.Rate, true })
	p.Latency = line.draw(topLatency, slopes, func(p Point) (float32, bool) { return p.MeasuredSeconds, p.MeasuredSeconds > 0 })
	return p
}

// roundUp returns a round number at or above value, for the top of a scale.
func roundUp(value float64) float64 {
	value = max(value, 0.01)
	decade := math.Pow(10, math.Floor(math.Log10(value)))
	for _, step := range []float64{1, 1.5, 2, 3, 4, 5, 6, 8} {
		// The margin is for the history's float32.
		if value <= step*decade*(1+1e-6) {
			return step * decade
		}
	}
	return 10 * decade
}

func plotY(value, top float64) int {
	if share := value / top; share > 0 {
		return int(math.Round(plotHeight * (1 - min(share, 1))))
	}
	return plotHeight
}

// timeline places points from left to right.
type timeline struct {
	points []Point
	x      []int
	// joined is false for a point that follows a spell with no points.
	joined []bool
	span   time.Duration
}

func newTimeline(points []Point) timeline {
	gaps, total := make([]int64, len(points)), int64(0)
	for i := 1; i < len(points); i++ {
		gaps[i] = max(0, points[i].UnixSeconds-points[i-1].UnixSeconds) // The clock may be set back.
		total += gaps[i]
	}
	usual := slices.Sorted(slices.Values(gaps))[len(gaps)/2]
	t := timeline{points: points, span: time.Duration(total) * time.Second}
	elapsed := int64(0)
	for i, gap := range gaps {
		elapsed += gap
		t.x, t.joined = append(t.x, int(plotWidth*elapsed/max(total, 1))), append(t.joined, i > 0 && gap <= 3*usual+1)
	}
	return t
}

// The ways to join points, as SVG path commands.
const steps, slopes = "H%dV%d", "L%d %d"

// draw plots the values that are known, and leaves a gap for the others.
func (t timeline) draw(top float64, join string, value func(Point) (_ float32, known bool)) curve {
	var line, area, run strings.Builder
	var startX int
	endRun := func() {
		if run.Len() > 0 {
			line.WriteString(run.String())
			fmt.Fprintf(&area, "%sV%dH%dZ", run.String(), plotHeight, startX)
			run.Reset()
		}
	}
	for i, point := range t.points {
		v, known := value(point)
		if !known || !t.joined[i] {
			endRun()
		}
		if y := plotY(float64(v), top); known && run.Len() > 0 {
			fmt.Fprintf(&run, join, t.x[i], y)
		} else if known {
			startX = t.x[i]
			fmt.Fprintf(&run, "M%d %dh0", startX, y)
		}
	}
	endRun()
	return curve{line.String(), area.String()}
}

// poolGauge places a pool's account on a bar, in percent of its length.
type poolGauge struct {
	Pool
	// OverCPUs are reserved beyond what there is, even without the loans.
	OverCPUs float64
	// From the left come the other guests, the needs, and then the loans, which start at Committed.
	Other, Needed, Committed, Lent, Used, Capacity float64
}

func newPoolGauge(p Pool) poolGauge {
	cpus, reserved := float64(p.CPUs), p.TunedCPUs+p.OtherCPUs
	committed, full := reserved-p.LentCPUs, max(cpus, reserved, p.UsedCPUs)
	return poolGauge{
		Pool: p, OverCPUs: max(0, math.Round(1000*(committed-cpus))/1000),
		Other: percent(p.OtherCPUs, full), Needed: percent(p.TunedCPUs-p.LentCPUs, full), Committed: percent(committed, full),
		Lent: percent(p.LentCPUs, full), Used: percent(p.UsedCPUs, full), Capacity: percent(cpus, full),
	}
}
