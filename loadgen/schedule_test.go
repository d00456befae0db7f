package loadgen

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const ms = time.Millisecond

func generate(t testing.TB, steps string, pattern Pattern) Schedule {
	t.Helper()
	stages, err := ParseStages(steps)
	if err != nil {
		t.Fatal(err)
	}
	schedule, err := Generate(stages, pattern)
	if err != nil {
		t.Fatal(err)
	}
	return schedule
}

func TestEvenSchedulesFollowStepsRampsAndBursts(t *testing.T) {
	for _, c := range []struct {
		steps string
		burst int
		want  []time.Duration
	}{
		{"2:1s,0:1s,1:2s", 1, []time.Duration{250 * ms, 750 * ms, 2500 * ms, 3500 * ms}},
		{"4:1s", 2, []time.Duration{250 * ms, 250 * ms, 750 * ms, 750 * ms}},
		{"0..4:1s", 1, []time.Duration{500 * ms, 866025404}}, // 2t² = 0.5 and 1.5
		{"4..0:1s", 1, []time.Duration{133974596, 500 * ms}},
	} {
		if got := slices.Collect(generate(t, c.steps, Pattern{Even: true, Burst: c.burst}).Times()); !slices.Equal(got, c.want) {
			t.Errorf("%s in bursts of %d: %v, want %v", c.steps, c.burst, got, c.want)
		}
	}
}

func TestSchedulesAreOrderedRepeatableAndAsBusyAsAsked(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var stages []Stage
		var expected float64
		for range rapid.IntRange(1, 5).Draw(t, "stages") {
			rate := rapid.Float64Range(0, 500)
			stage := Stage{time.Duration(rapid.Int64Range(1, 2e9).Draw(t, "length")), rate.Draw(t, "from"), rate.Draw(t, "to")}
			stages, expected = append(stages, stage), expected+stage.requests()
		}
		pattern := Pattern{Even: rapid.Bool().Draw(t, "even"), Seed: rapid.Uint64().Draw(t, "seed")}
		schedule, err := Generate(stages, pattern)
		if err != nil {
			t.Fatal(err)
		}
		times := slices.Collect(schedule.Times())
		if !slices.IsSorted(times) || !slices.Equal(times, slices.Collect(schedule.Times())) {
			t.Fatal("the times are out of order, or differ the second time")
		}
		allowed := 10 + 8*math.Sqrt(expected)
		if pattern.Even {
			allowed = 0.501
		}
		if math.Abs(float64(len(times))-expected) > allowed {
			t.Fatalf("%d requests, want about %g", len(times), expected)
		}
	})
}

func TestRecordedTimesAreSpedUpAndCut(t *testing.T) {
	schedule, err := Recorded([]time.Duration{9 * time.Second, 5 * time.Second, 6 * time.Second}, 2)
	if got := slices.Collect(schedule.Times()); err != nil || !slices.Equal(got, []time.Duration{0, 500 * ms, 2000 * ms}) {
		t.Errorf("got %v, %v", got, err)
	}
	if got := slices.Collect(schedule.Until(time.Second).Times()); len(got) != 2 {
		t.Errorf("the first second has %v", got)
	}
}

var badSteps = map[string]string{
	"40": "not a step", "40:30": "no unit", "x:1s": "not a step", "-1:1s": "not -1", "NaN:1s": "not NaN",
	"1..2e6:1s": "from 0 to 1000000", "1:2000000h,1:2000000h": "more than a year", "1:1s,": "not a step",
}

func TestBadStepsNameTheCause(t *testing.T) {
	for text, want := range badSteps {
		stages, err := ParseStages(text)
		if err == nil {
			_, err = Generate(stages, Pattern{})
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}

func FuzzParseStages(f *testing.F) {
	for text := range badSteps {
		f.Add(text)
	}
	f.Add("40:30s,40..120:1m,0:5s")
	f.Fuzz(func(t *testing.T, text string) {
		stages, _ := ParseStages(text)
		schedule, _ := Generate(stages, Pattern{})
		var last time.Duration
		count := 0
		for due := range schedule.Times() {
			if due < last {
				t.Fatalf("%v comes after %v", due, last)
			}
			if last, count = due, count+1; count > 1000 {
				break
			}
		}
	})
}
