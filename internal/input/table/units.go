package table

import (
	"cmp"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
)

var unitNames = map[string]time.Duration{
	"ns": time.Nanosecond, "nsec": time.Nanosecond, "nanos": time.Nanosecond, "nanoseconds": time.Nanosecond,
	"us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond, "usec": time.Microsecond, "micros": time.Microsecond, "microseconds": time.Microsecond,
	"ms": time.Millisecond, "msec": time.Millisecond, "millis": time.Millisecond, "milliseconds": time.Millisecond,
	"s": time.Second, "sec": time.Second, "secs": time.Second, "second": time.Second, "seconds": time.Second,
	"minute": time.Minute, "minutes": time.Minute, "hour": time.Hour, "hours": time.Hour,
}

// ParseUnit reads a unit of time, such as "ms", or a multiple of one, such as "100ms".
func ParseUnit(text string) (time.Duration, bool) {
	if unit, ok := unitNames[strings.ToLower(text)]; ok {
		return unit, true
	}
	unit, err := time.ParseDuration(text)
	if err != nil {
		unit, err = time.ParseDuration("1" + strings.TrimSuffix(text, "in"))
	}
	return unit, err == nil && unit > 0
}

var camelHump = regexp.MustCompile(`([a-z])([A-Z])`)

// words splits a name such as "Latency (ms)" or "latencyMs" into lower-case words.
func words(name string) []string {
	return strings.FieldsFunc(strings.ToLower(camelHump.ReplaceAllString(name, "$1 $2")), func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r)
	})
}

// Mentions is true if the column's name has one of the given lower-case words.
func (h Heading) Mentions(wanted ...string) bool {
	return slices.ContainsFunc(words(h.Name), func(word string) bool { return slices.Contains(wanted, word) })
}

// Unit returns the unit of time that ends the column's name, as in "latency_ms", or zero.
func (h Heading) Unit() time.Duration {
	all := words(cmp.Or(h.unit, h.Name))
	if lostMicro.MatchString(h.Name) {
		return 0
	}
	// "time(s)" is in seconds; "units of 100 ms" is not in milliseconds.
	if len(all) == 0 || len(all) > 1 && allDigits(all[len(all)-2]) {
		return 0
	}
	return unitNames[all[len(all)-1]]
}

// EpochUnit returns the unit in which the column's numbers are times from 1995 to 2100, or zero.
func (h Heading) EpochUnit() time.Duration {
	if h.Kind != Number {
		return 0
	}
	return epochUnit(h.First)
}

func epochUnit(value float64) time.Duration {
	const earliest, latest = 0.79e9, 4.1e9
	for unit := time.Second; unit > 0; unit /= 1000 {
		if seconds := value * unit.Seconds(); seconds > earliest && seconds < latest {
			return unit
		}
	}
	return 0
}

// lostMicro is what a wrong encoding leaves of µs, which must not pass for seconds.
var lostMicro = regexp.MustCompile(`(?i)([?\x{FFFD}]|[^\x00-\x7F\pL\pZ\pP])s(ec)?\W*$`)

// cutUnit splits a cell such as "8,5 ms".
func cutUnit(cell string) (digits string, unit time.Duration, ok bool) {
	digits = strings.TrimRightFunc(cell, unicode.IsLetter)
	unit = unitNames[strings.ToLower(cell[len(digits):])]
	digits = strings.TrimSpace(digits)
	_, ok = parseNumber(digits)
	return digits, unit, ok && unit != 0
}

// parseDuration reads "8.5ms", "8,5 ms" or a clock's "0:01:08.5".
func parseDuration(cell string) (d time.Duration, isClock, ok bool) {
	if !startsLikeValue(cell) {
		return 0, false, false
	}
	if strings.Contains(cell, ":") {
		for _, layout := range [...]string{"15:04:05", "15:04", "3:04:05 PM", "3:04 PM"} {
			if t, err := time.Parse(layout, strings.ToUpper(cell)); err == nil {
				return t.Sub(time.Date(0, 1, 1, 0, 0, 0, 0, time.UTC)), true, true
			}
		}
		return 0, false, false
	}
	if digits, unit, ok := cutUnit(cell); ok {
		n, _ := parseNumber(digits)
		nanoseconds := (float64(n.whole) + n.fraction) * float64(unit)
		return time.Duration(math.Round(nanoseconds)), false, math.Abs(nanoseconds) < math.MaxInt64
	}
	cell = strings.ReplaceAll(cell, ",", ".")
	if value, unit, spaced := strings.Cut(cell, " "); spaced && !startsLikeValue(unit) {
		cell = value + unit
	}
	d, err := time.ParseDuration(cell)
	return d, false, err == nil
}
