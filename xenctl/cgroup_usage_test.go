package xenctl

import (
	"testing"
	"time"
)

func FuzzUsage(f *testing.F) {
	f.Add("usage_usec 1500\nuser_usec 1000\n")
	f.Add("usage_usec 9223372036854775807\n")
	f.Add("1500\n")
	f.Fuzz(func(t *testing.T, text string) {
		for file, step := range map[string]time.Duration{usageFileV1: time.Nanosecond, usageFileV2: time.Microsecond} {
			if used, err := parseUsage(file, []byte(text)); used < 0 || used%step != 0 || err != nil && used != 0 {
				t.Errorf("%q in %s gave %v, %v", text, file, used, err)
			}
		}
	})
}
