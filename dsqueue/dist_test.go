package dsqueue

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

const (
	us = time.Microsecond
	ms = time.Millisecond
)

func mustParse(t testing.TB, text string) Dist {
	t.Helper()
	dist, err := ParseDist(text)
	if err != nil {
		t.Fatal(err)
	}
	return dist
}

var everyKind = []string{"8.55ms", "exp:5ms", "normal:100ms,30ms", "normal:1ms,1ms", "lognormal:5ms,4ms", "mix:1ms@0.95,20ms@0.05"}

func TestDistAgreesWithItsOwnDraws(t *testing.T) {
	for _, text := range everyKind {
		dist := mustParse(t, text)
		if dist.String() != text {
			t.Errorf("%s prints as %s", text, dist)
		}
		rng := rand.New(rand.NewPCG(1, 2))
		draws := make([]time.Duration, 100_000)
		for i := range draws {
			draws[i] = dist.Rand(rng)
		}
		measured, err := Samples(draws)
		if err != nil {
			t.Fatal(err)
		}
		mean := float64(dist.Mean())
		if math.Abs(float64(measured.Mean()-dist.Mean())) > 0.02*mean || math.Abs(float64(measured.StdDev()-dist.StdDev())) > 0.04*mean {
			t.Errorf("%s: mean %v and deviation %v, but draws have %v and %v", text, dist.Mean(), dist.StdDev(), measured.Mean(), measured.StdDev())
		}
		for _, p := range []float64{0.2, 0.5, 0.9, 0.99} {
			at := dist.Quantile(p)
			if dist.CDF(at) < p-1e-6 || math.Abs(dist.CDF(at)-measured.CDF(at)) > 0.005 {
				t.Errorf("%s at quantile %v: CDF %v, draws %v", text, p, dist.CDF(at), measured.CDF(at))
			}
			got, want := dist.above(float64(at)), measured.above(float64(at))
			if math.Abs(got[1]-want[1]) > 0.02*mean || math.Abs(got[2]-want[2]) > 0.05*dist.meanSquare() {
				t.Errorf("%s: moments above %v are %v, draws %v", text, at, got, want)
			}
		}
	}
}

func TestWithMeanKeepsTheShape(t *testing.T) {
	for _, text := range everyKind {
		dist := mustParse(t, text)
		tripled := dist.WithMean(3 * dist.Mean())
		if tripled.Mean() != 3*dist.Mean() || (tripled.Quantile(0.99)-3*dist.Quantile(0.99)).Abs() > 10 {
			t.Errorf("%s tripled is %s", text, tripled)
		}
	}
}

func TestParsersNameTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"5": "no unit", "-1ms": "above zero", "exp:": "not a duration", "normal:1ms": "a deviation", "normal:1ms,-1ms": "negative",
		"pareto:1ms": "not one of", "mix:1ms@0.5": "add up to 0.5", "mix:1ms": "its share", "mix:1ms@NaN": "above zero",
	} {
		if _, err := ParseDist(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseDist(%q) = %v, want %q", text, err, want)
		}
	}
	for text, want := range map[string]string{
		"p100=1ms": "no worst case", "p0=1ms": "above 0", "pNaN=1ms": "above 0", "p999=1ms": "at most", "p99=20": "no unit", "99=1ms": "such as", "p99": "such as",
	} {
		if _, err := ParseObjective(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseObjective(%q) = %v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range append(everyKind, "p99.9=20ms") {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if dist, err := ParseDist(text); err == nil && (dist.check() != nil || dist.Mean() <= 0) {
			t.Errorf("%q gives the unusable %v", text, dist)
		}
		if objective, err := ParseObjective(text); err == nil {
			if again, _ := ParseObjective(objective.String()); again != objective {
				t.Errorf("%q reads back as %v", text, again)
			}
		}
	})
}
