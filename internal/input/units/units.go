// Package units reads and writes durations and shares as people spell them.
package units

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Duration writes d to about four significant digits, in a form that time.ParseDuration reads.
func Duration(d time.Duration) string {
	step := time.Nanosecond
	for d.Abs()/step >= 10_000 {
		step *= 10
	}
	return strings.Replace(d.Round(step).String(), "µ", "u", 1)
}

// Percent writes a share, such as 0.125, as "12.5%".
func Percent(share float64) string {
	return strconv.FormatFloat(100*share, 'f', 1, 64) + "%"
}

// ParsePositiveDuration reads a duration above zero, such as "8.55ms".
func ParsePositiveDuration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if err != nil {
		if _, unitErr := time.ParseDuration(text + "ns"); unitErr == nil {
			return 0, fmt.Errorf("%q has no unit: write, for example, %sms", text, text)
		}
		return 0, fmt.Errorf("%q is not a duration such as 20us, 8.55ms or 5s", text)
	}
	if d <= 0 {
		return 0, fmt.Errorf("%q is not above zero", text)
	}
	return d, nil
}
