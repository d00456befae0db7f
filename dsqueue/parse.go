package dsqueue

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// ParseDist reads a service time: "8.55ms", "exp:5ms", "normal:100ms,30ms", "lognormal:5ms,2ms"
// (mean and deviation) or "mix:1ms@0.95,20ms@0.05".
func ParseDist(text string) (Dist, error) {
	dist, err := parseDist(strings.TrimSpace(text))
	if err != nil {
		return Dist{}, fmt.Errorf("service time %q: %w", text, err)
	}
	return dist, nil
}

func parseDist(text string) (Dist, error) {
	kind, arguments, named := strings.Cut(text, ":")
	if !named {
		d, err := parsePositiveDuration(text)
		return Fixed(d), err
	}
	switch strings.ToLower(kind) {
	case "exp":
		mean, err := parsePositiveDuration(arguments)
		return Exponential(mean), err
	case "normal":
		mean, sd, err := parseMeanAndDeviation(arguments)
		return Normal(mean, sd), err
	case "lognormal":
		mean, sd, err := parseMeanAndDeviation(arguments)
		return LogNormal(mean, sd), err
	case "mix":
		return parseMix(arguments)
	}
	return Dist{}, fmt.Errorf("%q is not one of exp, normal, lognormal and mix", kind)
}

func parseMeanAndDeviation(text string) (mean, sd time.Duration, err error) {
	fields := strings.Split(text, ",")
	if len(fields) != 2 {
		return 0, 0, errors.New("give a mean and a deviation, such as 100ms,30ms")
	}
	if mean, err = parsePositiveDuration(fields[0]); err != nil {
		return 0, 0, err
	}
	if sd, err = parseDuration(fields[1]); err == nil && sd < 0 {
		err = errors.New("the deviation is negative")
	}
	return mean, sd, err
}

func parseMix(text string) (Dist, error) {
	var parts []Part
	for field := range strings.SplitSeq(text, ",") {
		timeText, shareText, _ := strings.Cut(field, "@")
		share, err := strconv.ParseFloat(strings.TrimSpace(shareText), 64)
		if err != nil {
			return Dist{}, fmt.Errorf("%q is not a time and its share, such as 1ms@0.95", field)
		}
		d, err := parsePositiveDuration(timeText)
		if err != nil {
			return Dist{}, err
		}
		parts = append(parts, Part{d, share})
	}
	return Mix(parts...)
}

func parseDuration(text string) (time.Duration, error) {
	text = strings.TrimSpace(text)
	d, err := time.ParseDuration(text)
	if err == nil {
		return d, nil
	}
	if _, err := time.ParseDuration(text + "ns"); err == nil {
		return 0, fmt.Errorf("%q has no unit: write, for example, %sms", text, text)
	}
	return 0, fmt.Errorf("%q is not a duration such as 20us, 8.55ms or 5s", text)
}

func parsePositiveDuration(text string) (time.Duration, error) {
	d, err := parseDuration(text)
	if err == nil && d <= 0 {
		return 0, fmt.Errorf("%q is not above zero", text)
	}
	return d, err
}

func exactDuration(d time.Duration) string { return strings.Replace(d.String(), "µ", "u", 1) }

// shortDuration keeps four digits, for messages.
func shortDuration(d time.Duration) string {
	digit := time.Nanosecond
	for rest := d; rest >= 10_000; rest /= 10 {
		digit *= 10
	}
	return exactDuration(d.Round(digit))
}
