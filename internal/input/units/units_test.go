package units

import (
	"testing"
	"time"
)

func TestDuration(t *testing.T) {
	for d, want := range map[time.Duration]string{
		0:           "0s",
		999:         "999ns",
		20_000:      "20us",
		8_550_123:   "8.55ms",
		284_649_999: "284.6ms",
		-1_234_567:  "-1.235ms",
		time.Hour:   "1h0m0s",
	} {
		if got := Duration(d); got != want {
			t.Errorf("Duration(%d) = %q, want %q", d, got, want)
		}
	}
}
