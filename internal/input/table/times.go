package table

import (
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"
)

var (
	// compactTime, such as 20231116181703, would otherwise pass for a number.
	compactTime  = regexp.MustCompile(`^(199|20\d)\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])[0-5]\d([0-5]\d(\.\d+)?)?$`)
	clockPattern = regexp.MustCompile(`^\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?$`)
	datePattern  = regexp.MustCompile(`^([A-Za-z]{3,9},? )?(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[-/ ][A-Za-z]{3,9}[-/ ]\d\d|[A-Za-z]{3,9}  ?\d{1,2}[, ]|\d{8}[T _-]?\d\d:?\d\d)`)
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
	for _, zone := range []string{"", "Z07:00", "Z0700", "Z07", " Z07:00", " Z0700", " Z07", " MST", " -0700 MST"} {
		for _, clock := range []string{" 15:04:05", "T15:04:05", ":15:04:05", ", 15:04:05", " 15:04", "T15:04", " 3:04:05 PM", ", 3:04:05 PM", " 3:04 PM"} {
			clocks = append(clocks, clock+zone)
		}
	}
	layouts := []timeLayout{{usual: time.ANSIC}, {usual: time.UnixDate}, {usual: time.RubyDate}}
	for _, compact := range []string{"T150405", "T150405Z0700", "150405", "1504", " 150405", "_150405", "-150405", " 15:04:05", "-15:04:05"} {
		layouts = append(layouts, timeLayout{usual: "20060102" + compact})
	}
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

var tidyTime = strings.NewReplacer("\u202f", " ", "\u00a0", " ", "UTC+", "GMT+", "UTC-", "GMT-")

var runOfDigitsOrLetters = regexp.MustCompile(`[0-9]+|[A-Z]+`)

// readings is a timestamp with the day first and with the month first. An impossible one is zero.
type readings [2]time.Time

func (p *cellParser) timestamp(cell string) (readings, bool) {
	const longest, mostMisses, mostOutlines = 64, 3, 100
	if len(cell) > longest {
		return readings{}, false
	}
	cell = tidyTime.Replace(strings.ToUpper(strings.Trim(cell, "[]")))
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
	usual, err := parseTime(l.usual, cell)
	if l.monthFirst == "" {
		return readings{usual, usual}, err == nil
	}
	other, otherErr := parseTime(l.monthFirst, cell)
	return readings{usual, other}, err == nil || otherErr == nil
}

// zoneHours has the zones that logs commonly name. Where two places share a name, it has the one
// with daylight saving, since only a change of zone alters the times between requests.
var zoneHours = map[string]int{
	"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9,
	"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5,
	"MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}

func isZone(word string) bool {
	_, known := zoneHours[strings.ToUpper(word)]
	return known
}

// parseTime gives the same instant on every machine. A time keeps its zone's name only if the
// zone's offset is not known.
func parseTime(layout, cell string) (time.Time, error) {
	t, err := time.ParseInLocation(layout, cell, time.UTC)
	if err != nil || !strings.Contains(layout, "MST") || strings.Contains(layout, "-0700") {
		return t.UTC(), err
	}
	name, _ := t.Zone()
	hours, known := zoneHours[name]
	if offset, err := strconv.Atoi(strings.TrimPrefix(name, "GMT")); err == nil {
		hours, known = offset, true
	}
	if known {
		t = t.UTC().Add(-time.Duration(hours) * time.Hour)
	}
	return t, nil
}

func (p *cellParser) kind(cell string) Kind {
	if _, ok := parseNumber(cell); ok && !compactTime.MatchString(cell) {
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
