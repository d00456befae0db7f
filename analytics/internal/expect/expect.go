// Package expect holds the checks that the capacity models' tests share.
package expect

import (
	"errors"
	"math"
)

// T is what testing.T and rapid.T have in common.
type T interface {
	Helper()
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
}

// Near checks that got is no further than tolerance from want. NaN fails.
func Near(t T, name string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s = %.12g, want %.12g ± %.2g", name, got, want, tolerance)
	}
}

// Within is Near with a tolerance that is a share of want.
func Within(t T, name string, got, want, share float64) {
	t.Helper()
	Near(t, name, got, want, share*math.Abs(want))
}

// NoError stops the test at an error.
func NoError(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// Error stops the test unless err is, or wraps, want.
func Error(t T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("error %v, want %v", err, want)
	}
}
