package loadgen

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/units"
)

const (
	maxRate   = 1_000_000
	maxBurst  = 100_000
	maxLength = 366 * 24 * time.Hour
)

var errTooLong = errors.New("the load would last more than a year")

// Schedule says when each request is due. The zero value has no requests and no length.
type Schedule struct {
	times  iter.Seq[time.Duration]
	length time.Duration
}

// Length returns how long the schedule lasts.
func (s Schedule) Length() time.Duration { return s.length }

// Times yields the due times in order, counted from the start. They are the same at every call.
func (s Schedule) Times() iter.Seq[time.Duration] {
	return func(yield func(time.Duration) bool) {
		if s.times != nil {
			s.times(func(due time.Duration) bool { return due <= s.length && yield(due) })
		}
	}
}

// Until returns the part of the schedule that lies within limit.
func (s Schedule) Until(limit time.Duration) Schedule {
	return Schedule{s.times, min(s.length, limit)}
}

// Stage is a stretch of time in which the rate goes in a straight line between two values.
type Stage struct {
	Length   time.Duration
	From, To float64 // requests a second
}

// ParseStages reads steps and ramps, such as "40:30s,40..120:1m,0:5s".
func ParseStages(text string) ([]Stage, error) {
	var stages []Stage
	for field := range strings.SplitSeq(text, ",") {
		rates, lengthText, hasLength := strings.Cut(strings.TrimSpace(field), ":")
		fromText, toText, isRamp := strings.Cut(rates, "..")
		if !isRamp {
			toText = fromText
		}
		from, fromErr := strconv.ParseFloat(fromText, 64)
		to, toErr := strconv.ParseFloat(toText, 64)
		if !hasLength || fromErr != nil || toErr != nil {
			return nil, fmt.Errorf("%q is not a step such as 40:30s or a ramp such as 40..120:1m", field)
		}
		length, err := units.ParsePositiveDuration(lengthText)
		if err != nil {
			return nil, fmt.Errorf("step %q: %w", field, err)
		}
		stages = append(stages, Stage{length, from, to})
	}
	return stages, nil
}

// Stretched returns the stage with its length and its rates multiplied by the given factors.
func (s Stage) Stretched(length, rate float64) Stage {
	return Stage{time.Duration(min(max(math.Round(float64(s.Length)*length), 1), float64(2*maxLength))), s.From * rate, s.To * rate}
}

func (s Stage) requests() float64 { return (s.From + s.To) / 2 * s.Length.Seconds() }

// timeOf returns when n requests are expected to have come: the root of From·t + slope·t²/2 = n,
// in the form that also holds for a slope of zero.
func (s Stage) timeOf(n float64) time.Duration {
	if n <= 0 {
		return 0
	}
	slope := (s.To - s.From) / s.Length.Seconds()
	seconds := 2 * n / (s.From + math.Sqrt(max(0, s.From*s.From+2*slope*n)))
	return time.Duration(math.Round(min(seconds*1e9, float64(s.Length))))
}

// Pattern is how requests are spread at a given rate. The zero value is a Poisson process.
type Pattern struct {
	// Even spaces requests, or bursts, equally rather than at random.
	Even bool
	// Burst is how many requests are due together. The mean rate stays the same. Zero means one.
	Burst int
	Seed  uint64
}

// Generate returns the schedule that follows the stages one after another.
func Generate(stages []Stage, pattern Pattern) (Schedule, error) {
	if pattern.Burst < 0 || pattern.Burst > maxBurst {
		return Schedule{}, fmt.Errorf("a burst must have 1 to %d requests, not %d", maxBurst, pattern.Burst)
	}
	var length time.Duration
	for _, stage := range stages {
		for _, rate := range []float64{stage.From, stage.To} {
			if !(rate >= 0 && rate <= maxRate) {
				return Schedule{}, fmt.Errorf("a rate must be from 0 to %d a second, not %g", maxRate, rate)
			}
		}
		if stage.Length <= 0 {
			return Schedule{}, errors.New("a step has no length")
		}
		if stage.Length > maxLength-length {
			return Schedule{}, errTooLong
		}
		length += stage.Length
	}
	stages = slices.Clone(stages)
	return Schedule{func(yield func(time.Duration) bool) { pattern.spread(stages, yield) }, length}, nil
}

// spread draws points at a rate of one, and maps them through the stages' expected count.
func (p Pattern) spread(stages []Stage, yield func(time.Duration) bool) {
	burst := max(p.Burst, 1)
	rng := rand.New(rand.NewPCG(p.Seed, 0x6172726976616c))
	gap := func() float64 { return float64(burst) * rng.ExpFloat64() }
	next := gap()
	if p.Even {
		gap = func() float64 { return float64(burst) }
		next = gap() / 2
	}
	var start time.Duration
	for _, stage := range stages {
		for ; next < stage.requests(); next += gap() {
			due := start + stage.timeOf(next)
			for range burst {
				if !yield(due) {
					return
				}
			}
		}
		next -= stage.requests()
		start += stage.Length
	}
}

// Recorded returns the schedule that plays the given times, in order and starting with the first,
// speedup times faster.
func Recorded(times []time.Duration, speedup float64) (Schedule, error) {
	if len(times) == 0 {
		return Schedule{}, errors.New("there are no arrival times")
	}
	if !(speedup > 0) || math.IsInf(speedup, 0) {
		return Schedule{}, errors.New("the speed-up must be a number above zero")
	}
	times = slices.Clone(times)
	slices.Sort(times)
	first := times[0]
	for i, at := range times {
		due := math.Round(float64(at-first) / speedup)
		if due < 0 || due > float64(maxLength) {
			return Schedule{}, errTooLong
		}
		times[i] = time.Duration(due)
	}
	return Schedule{slices.Values(times), times[len(times)-1]}, nil
}
