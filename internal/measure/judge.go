package measure

import (
	"context"
	"fmt"
	"slices"

	"github.com/rtdstune/rtdstune/dsqueue"
)

// reader is the part of a source that knows a kind of server. It reports what it saw, and the
// judge says what can be trusted.
type reader interface {
	read(ctx context.Context) (reading, error)
	Close() error
}

// course is how the counters went since the last read.
type course int

const (
	continued course = iota
	// begun means that there is nothing to compare with.
	begun
	restarted
	// fell is a step back that does not look like a restart.
	fell
)

func courseOf(earlier, now float64) course {
	switch {
	case now >= earlier:
		return continued
	case now < earlier/4:
		return restarted
	}
	return fell
}

// reading is a sample and the evidence about it. The figures count only if its course is continued.
type reading struct {
	Sample
	course course
	// unchanged is true if the whole page was the same as the last.
	unchanged bool
	// onlyPolls is true if the one counter grows just as it would from monitoring alone.
	onlyPolls bool
	// sumOfOthers is a label of a series that is counted, though it equals all the others together.
	sumOfOthers string
	// saving is true if a background save took CPU time that matters.
	saving bool
	// unknownCommand is one that the settings count and that the server does not have.
	unknownCommand string
	// buckets is nil unless the latencies are the service's own histogram.
	buckets *bucketFacts
}

// judge makes a Source of a reader. Its memories are numbers of reads rather than durations,
// because each read is one piece of evidence, however long the interval.
type judge struct {
	reader
	setbacks setbacks
	cache    cacheSigns
	latency  latencyJudge
}

func judged(r reader, objectives []dsqueue.Objective) Source {
	return &judge{reader: r, latency: latencyJudge{objectives: objectives}}
}

func (j *judge) Read(ctx context.Context) (Sample, error) {
	seen, err := j.read(ctx)
	if err != nil {
		return Sample{}, err
	}
	return j.weigh(seen)
}

func (j *judge) weigh(seen reading) (Sample, error) {
	if j.setbacks.note(seen.course) {
		return Sample{Doubts: []Doubt{{
			Figure: RequestsFigure, Backdated: true,
			Cause: "its request counter keeps going back, as when several worker processes each answer with their own count, or when the service keeps restarting",
			Fix:   "give a source that adds up all workers, such as the client library's multiprocess mode or a proxy in front",
		}}}, nil
	}
	if seen.course != continued {
		j.cache = cacheSigns{}
		return Sample{}, ErrNoBaseline
	}
	sample := seen.Sample
	doubt := func(cause, fix string) {
		sample.Doubts = append(sample.Doubts, Doubt{Figure: RequestsFigure, Cause: cause, Fix: fix})
	}
	if reads := j.cache.note(seen); reads > 0 {
		doubt(fmt.Sprintf("its page changes only once in about %d reads, as a cached page does, so its figures are stale", reads),
			"serve the page without a cache, or make interval several times as long as the cache lasts")
		sample.Doubts[0].Backdated = true
	}
	if seen.onlyPolls {
		doubt("its counter grows by one or two at each read, so it seems to count only the scrapes of its own page",
			"nothing is wrong if it has no clients; otherwise name a metric that counts their requests")
	}
	if seen.sumOfOthers != "" {
		doubt(fmt.Sprintf("the series with %s is the sum of the others, so requests seem to be counted twice", seen.sumOfOthers),
			"name the series to count with match, using = or =~")
	}
	if seen.unknownCommand != "" {
		doubt(fmt.Sprintf("the server has no command %q, so some requests may go uncounted", seen.unknownCommand), "correct commands in its source")
	}
	if seen.saving {
		doubt("a background save is using CPU time that does not belong to its requests",
			"leave lend on, or raise min_bandwidth, so that saves and requests both have room")
	}
	if seen.buckets != nil {
		sample = j.latency.weigh(sample, *seen.buckets)
	}
	return sample, nil
}

// setbacks finds a counter that keeps going back.
type setbacks struct{ weight, calm int }

// note reports whether the counter is in doubt. Two falls or three restarts close together make it
// so. With two workers a read falls one time in four, so a calm of twenty is hardly chance.
func (s *setbacks) note(c course) bool {
	const tooMuch, calmEnough = 3, 20
	switch c {
	case fell:
		s.weight, s.calm = s.weight+2, 0
	case restarted:
		s.weight, s.calm = s.weight+1, 0
	default:
		if s.calm++; s.calm >= calmEnough {
			s.weight = 0
		}
	}
	return s.weight >= tooMuch
}

// cacheSigns finds a page that stands still and then jumps, at a steady beat.
type cacheSigns struct {
	// still is the reads since the page changed, and gaps the reads between its last large jumps.
	still  int
	gaps   []int
	jumped bool
}

// note returns how many reads the page lasts, or zero if it does not look cached.
func (c *cacheSigns) note(seen reading) int {
	// Fewer requests than this may well come together by chance.
	const largeJump, remembered = 20, 6
	c.still++
	if !seen.unchanged {
		if seen.Requests < largeJump {
			c.gaps = nil
		} else if c.jumped {
			c.gaps = append(c.gaps[max(0, len(c.gaps)+1-remembered):], c.still)
		}
		c.still, c.jumped = 0, seen.Requests >= largeJump
	}
	if len(c.gaps) == 0 {
		return 0
	}
	longest, pauses := slices.Max(c.gaps), 0
	for _, gap := range c.gaps {
		pauses += min(1, gap-1)
	}
	if pauses < 2 || longest-slices.Min(c.gaps) > 1 || c.still > longest {
		return 0
	}
	return longest
}
