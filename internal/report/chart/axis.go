package chart

import (
	"math"
	"strconv"

	"gonum.org/v1/plot"
)

// apply sets up an axis that already spans the data, leaving the given share of room past the data.
func (a Axis) apply(axis *plot.Axis, room float64) {
	axis.Label.Text, axis.Label.TextStyle.Font, axis.Tick.Label.Font = label(a.Label, 80), textStyle(10).Font, textStyle(9).Font
	axis.Tick.Marker = plot.TickerFunc(linearTicks)
	if a.Log {
		axis.Scale, axis.Tick.Marker = plot.LogScale{}, plot.TickerFunc(logTicks)
	}
	if a.Min < a.Max && a.shows(a.Min) && a.shows(a.Max) {
		axis.Min, axis.Max = a.Min, a.Max
		return
	}
	if axis.Min > axis.Max { // there is no data
		axis.Min, axis.Max = 1, 1
	}
	if a.FromZero && !a.Log {
		axis.Min = min(axis.Min, 0)
	}
	flat := axis.Max-axis.Min <= 1e-9*math.Abs(axis.Max)
	switch {
	case a.Log && flat:
		axis.Min, axis.Max = axis.Min/2, axis.Max*2
	case a.Log:
		pad := math.Pow(axis.Max/axis.Min, room)
		axis.Min, axis.Max = axis.Min/pad, axis.Max*pad
	case flat && axis.Max == 0:
		axis.Max = 1
	default:
		pad := room * (axis.Max - axis.Min)
		if flat {
			pad = math.Abs(axis.Max) / 10
		}
		if axis.Max += pad; axis.Min != 0 {
			axis.Min -= pad
		}
	}
}

func tickAt(value float64) plot.Tick {
	return plot.Tick{Value: value, Label: strconv.FormatFloat(value, 'g', 10, 64)}
}

// linearTicks marks four to ten round values.
func linearTicks(low, high float64) (ticks []plot.Tick) {
	const most, rounding = 9, 1e-9
	step := math.Pow(10, math.Floor(math.Log10((high-low)/most)))
	for _, factor := range []float64{2, 2.5, 2} {
		if (high-low)/step > most {
			step *= factor
		}
	}
	first := math.Ceil(low/step - rounding)
	for i := 0.0; i <= most+1 && (first+i)*step <= high+step*rounding; i++ {
		ticks = append(ticks, tickAt(min(max((first+i)*step, low), high)))
	}
	return ticks
}

// logTicks marks powers of ten, and their doubles and fives where there is room.
func logTicks(low, high float64) (ticks []plot.Tick) {
	decades := math.Log10(high / low)
	if decades < 1 {
		return linearTicks(low, high)
	}
	for power := int(math.Floor(math.Log10(low))); math.Pow10(power) <= high; power++ {
		for digit := 1; digit <= 9; digit++ {
			tick := tickAt(float64(digit) * math.Pow10(power))
			if named := digit == 1 && power%(1+int(decades/10)) == 0 || decades < 3 && (digit == 2 || digit == 5); !named {
				tick.Label = ""
			}
			if tick.Value >= low && tick.Value <= high {
				ticks = append(ticks, tick)
			}
		}
	}
	return ticks
}
