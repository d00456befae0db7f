package table

import (
	"regexp"
	"slices"
	"strings"
	"sync"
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
func (h Heading) Unit() time.Duration { return unitIn(h.Name) }

func unitIn(name string) time.Duration {
	all := words(name)
	// "time(s)" is in seconds; "units of 100 ms" is not in milliseconds.
	if len(all) == 0 || len(all) > 1 && allDigits(all[len(all)-2]) {
		return 0
	}
	return unitNames[all[len(all)-1]]
}

var (
	clockPattern = regexp.MustCompile(`^\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?$`)
	datePattern  = regexp.MustCompile(`^([A-Za-z]{3,9},? )?(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[-/ ][A-Za-z]{3,9}[-/ ]\d\d|[A-Za-z]{3,9}  ?\d{1,2}[, ]|\d{8}T\d{6})`)
)

// timeLayout is one spelling of a timestamp. If the day and the month may be either way round,
// monthFirst is the other reading.
type timeLayout struct{ usual, monthFirst string }

var allLayouts = sync.OnceValue(func() []timeLayout {
	dates := []timeLayout{{"2/1/2006", "1/2/2006"}, {"2/1/06", "1/2/06"}, {"2-1-2006", "1-2-2006"}}
	for _, date := range []string{
		"2006-1-2", "2006/1/2", "2006.1.2", "2.1.2006", "2.1.06", "2 Jan 2006", "2 January 2006", "2-Jan-2006", "2-Jan-06", "2/Jan/2006",
		"Jan 2, 2006", "Jan 2 2006", "January 2, 2006", "Mon, 2 Jan 2006", "Monday, January 2, 2006", "Jan _2",
	} {
		dates = append(dates, timeLayout{usual: date})
	}
	clocks := []string{""}
	for _, zone := range []string{"", "Z07:00", "Z0700", "Z07", " Z07:00", " Z0700", " MST", " -0700 MST"} {
		for _, clock := range []string{" 15:04:05", "T15:04:05", ":15:04:05", ", 15:04:05", " 15:04", "T15:04", " 3:04:05 PM", ", 3:04:05 PM", " 3:04 PM"} {
			clocks = append(clocks, clock+zone)
		}
	}
	layouts := []timeLayout{{usual: time.ANSIC}, {usual: time.UnixDate}, {usual: "20060102T150405"}, {usual: "20060102T150405Z0700"}}
	for _, clock := range clocks {
		for _, date := range dates {
			if date.usual += clock; date.monthFirst != "" {
				date.monthFirst += clock
			}
			layouts = append(layouts, date)
		}
	}
	return layouts
})

// cellParser remembers the spellings of timestamps that it has met, to try them first.
type cellParser struct {
	seen []timeLayout
	// misses counts the failed searches for each outline of a cell. A search is slow, so an outline
	// gets only a few.
	misses map[string]int
}

var runOfDigitsOrLetters = regexp.MustCompile(`[0-9]+|[A-Z]+`)

// readings is a timestamp with the day first and with the month first. An impossible one is zero.
type readings [2]time.Time

func (p *cellParser) timestamp(cell string) (readings, bool) {
	const longest, mostMisses, mostOutlines = 64, 3, 100
	if len(cell) > longest {
		return readings{}, false
	}
	cell = strings.ToUpper(strings.ReplaceAll(strings.Trim(cell, "[]"), "\u202f", " "))
	for _, layout := range p.seen {
		if times, ok := layout.parse(cell); ok {
			return times, true
		}
	}
	if !datePattern.MatchString(cell) {
		return readings{}, false
	}
	outline := runOfDigitsOrLetters.ReplaceAllStringFunc(cell, outlineOf)
	if p.misses[outline] >= mostMisses || len(p.misses) > mostOutlines {
		return readings{}, false
	}
	for _, layout := range allLayouts() {
		if times, ok := layout.parse(cell); ok {
			p.seen = append(p.seen, layout)
			return times, true
		}
	}
	if p.misses == nil {
		p.misses = map[string]int{}
	}
	p.misses[outline]++
	return readings{}, false
}

func outlineOf(run string) string {
	if allDigits(run) {
		return "0"
	}
	return "A"
}

func (l timeLayout) parse(cell string) (readings, bool) {
	// In UTC the answer does not depend on the zone of the machine that reads the file.
	usual, err := time.ParseInLocation(l.usual, cell, time.UTC)
	if l.monthFirst == "" {
		return readings{usual, usual}, err == nil
	}
	other, otherErr := time.ParseInLocation(l.monthFirst, cell, time.UTC)
	return readings{usual, other}, err == nil || otherErr == nil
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
	cell = strings.ReplaceAll(cell, ",", ".")
	if value, unit, spaced := strings.Cut(cell, " "); spaced && !startsLikeValue(unit) {
		cell = value + unit
	}
	d, err := time.ParseDuration(cell)
	return d, false, err == nil
}

func (p *cellParser) kind(cell string) Kind {
	if _, ok := parseNumber(cell); ok {
		return Number
	}
	if _, _, ok := parseDuration(cell); ok {
		return Duration
	}
	if _, ok := p.timestamp(cell); ok {
		return Timestamp
	}
	return Text
}
