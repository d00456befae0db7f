package distspec

import (
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/table"
)

func TestJSONIsAProfileOrSamples(t *testing.T) {
	for text, isProfile := range map[string]bool{
		"{\"version\": 1, \"mean_seconds\": 0.002, \"distribution\": [\n{\"seconds\": 0.001, \"share\": 0.5},\n{\"seconds\": 0.003, \"share\": 0.5}]}": true,
		"{\"cpu_ms\": 1}\n{\"cpu_ms\": 3}\n": false,
		`[{"cpu_ms": 1}, {"cpu_ms": 3}]`:     false,
	} {
		got, err := parse(strings.NewReader(text), true, table.Options{})
		if err != nil || got.Dist.Mean() != 2*time.Millisecond || (got.Profile != nil) != isProfile {
			t.Errorf("%q gives %+v, %v", text, got, err)
		}
	}
}
