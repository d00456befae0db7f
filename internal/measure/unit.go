package measure

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/internal/measure/exposition"
)

// unit is that of a histogram's bounds, and how it is known.
type unit struct {
	size   time.Duration
	origin unitOrigin
}

type unitOrigin int

const (
	assumed unitOrigin = iota
	named
	configured
)

var unitWords = map[time.Duration][]string{
	time.Nanosecond:  {"ns", "nsec", "nsecs", "nanos", "nanosecond", "nanoseconds"},
	time.Microsecond: {"us", "µs", "usec", "usecs", "micros", "microsecond", "microseconds"},
	time.Millisecond: {"ms", "msec", "msecs", "millis", "millisecond", "milliseconds"},
	time.Second:      {"s", "sec", "secs", "second", "seconds"},
	time.Minute:      {"minute", "minutes"},
}

func unitCalled(word string) time.Duration {
	for size, words := range unitWords {
		if slices.Contains(words, strings.ToLower(word)) {
			return size
		}
	}
	return 0
}

// ParseUnit reads a unit of time such as ms, microseconds or 100ns.
func ParseUnit(text string) (time.Duration, error) {
	if size := unitCalled(text); size > 0 {
		return size, nil
	}
	if size, err := time.ParseDuration(text); err == nil && size > 0 {
		return size, nil
	}
	return 0, fmt.Errorf("%q is not a unit of time such as s, ms, us, ns or 100us", text)
}

// unitOf goes by the setting, the page's UNIT line, the metric's name, and the server's habit.
func unitOf(metric string, family exposition.Family, setting time.Duration) unit {
	if setting > 0 {
		return unit{setting, configured}
	}
	if size := unitCalled(family.Unit); size > 0 {
		return unit{size, named}
	}
	plain := exposition.PlainName(metric)
	words := strings.Split(plain, "_")
	for i, word := range slices.Backward(words) {
		// Within a name, "us" may be a country and "ns" a namespace.
		if size := unitCalled(word); size > 0 && (len(word) > 3 || i == len(words)-1 || word == "ms" && i > 0) {
			return unit{size, named}
		}
	}
	// Envoy times everything in milliseconds, as did OpenTelemetry's first conventions.
	if words[0] == "envoy" && strings.HasSuffix(plain, "_time") || strings.HasSuffix(plain, "http_server_duration") || strings.HasSuffix(plain, "rpc_server_duration") {
		return unit{time.Millisecond, named}
	}
	return unit{time.Second, assumed}
}
