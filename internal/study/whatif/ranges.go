package whatif

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/units"
)

// MaxRows is the most settings in a sweep.
const MaxRows = 10_000

// ParseNumbers reads positive numbers and ranges of them between commas. A range is FROM:TO:STEP, or
// FROM:TO for eleven even values; ".." may stand for the first colon.
func ParseNumbers(text string) ([]float64, error) {
	return parseList(text, func(text string) (float64, error) {
		value, err := strconv.ParseFloat(text, 64)
		if err != nil || !(value > 0) || math.IsInf(value, 0) {
			return 0, fmt.Errorf("%q is not a finite number above zero", text)
		}
		return value, nil
	})
}

// ParseDurations is ParseNumbers for durations.
func ParseDurations(text string) ([]time.Duration, error) {
	values, err := parseList(text, func(text string) (float64, error) {
		d, err := units.ParsePositiveDuration(text)
		return float64(d), err
	})
	durations := make([]time.Duration, len(values))
	for i, value := range values {
		durations[i] = time.Duration(math.Round(min(value, 1<<62)))
	}
	return durations, err
}

func parseList(text string, parse func(string) (float64, error)) (values []float64, err error) {
	for item := range strings.SplitSeq(text, ",") {
		var parts []float64
		for part := range strings.SplitSeq(strings.Replace(item, "..", ":", 1), ":") {
			value, err := parse(strings.TrimSpace(part))
			if err != nil {
				return nil, err
			}
			parts = append(parts, value)
		}
		if len(parts) > 1 {
			if parts, err = expand(parts); err != nil {
				return nil, fmt.Errorf("the range %q %w", item, err)
			}
		}
		if values = append(values, parts...); len(values) > MaxRows {
			return nil, fmt.Errorf("it has more than %d values", MaxRows)
		}
	}
	return values, nil
}

func expand(parts []float64) (values []float64, err error) {
	const defaultSteps, rounding = 10, 1e-9
	from, to := parts[0], parts[1]
	step := (to - from) / defaultSteps
	switch {
	case len(parts) > 3 || to < from:
		return nil, errors.New("is not FROM:TO:STEP with FROM below TO")
	case to == from:
		return parts[:1], nil
	case len(parts) == 3:
		step = parts[2]
	}
	steps := (to-from)/step + rounding
	if steps >= MaxRows {
		return nil, fmt.Errorf("has more than %d values", MaxRows)
	}
	for i := range int(steps) + 1 {
		// Twelve digits turn 0.1+0.2 back into 0.3.
		value, _ := strconv.ParseFloat(strconv.FormatFloat(from+float64(i)*step, 'g', 12, 64), 64)
		values = append(values, value)
	}
	return values, nil
}
