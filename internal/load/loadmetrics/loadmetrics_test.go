package loadmetrics

import (
	"slices"
	"testing"
)

func TestBucketsAreFineAndRound(t *testing.T) {
	bounds := buckets()
	if bounds[0] != 50e-6 || bounds[len(bounds)-1] != 60 || !slices.Contains(bounds, 0.02) {
		t.Errorf("the bounds are %v", bounds)
	}
	for i := 1; i < len(bounds); i++ {
		if ratio := bounds[i] / bounds[i-1]; ratio <= 1 || ratio > 1.2501 {
			t.Errorf("%v follows %v", bounds[i], bounds[i-1])
		}
	}
}
