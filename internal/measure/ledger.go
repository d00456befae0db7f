package measure

import (
	"math"

	"github.com/rtdstune/rtdstune/internal/measure/exposition"
)

// ledger follows the series of one metric from page to page.
type ledger struct {
	// ownPath is the page's own, so requests for it are not traffic.
	ownPath string
	filter  exposition.Filter

	accounts  map[string]*account
	reads     int
	startTime float64
	digest    uint64
	// heldBack is true if the last read was dropped for the large totals of its new series.
	heldBack bool
}

// account is what is remembered of a series, also while the page hides it.
type account struct {
	*exposition.Series
	lastRead int
	// ticks is for how many reads in a row it has grown by one or two, as scrapes alone make it.
	ticks int
}

// step is a series now, and before. Before is empty for one that began since.
type step struct {
	now, before *exposition.Series
	ticks       int
}

func (s step) grown() float64 { return s.now.Count - s.before.Count }

// enter takes in a page, and returns what happened since the last. Facts is nil for a counter.
func (l *ledger) enter(page exposition.Page, facts *bucketFacts) reading {
	seen := reading{unchanged: page.Digest == l.digest}
	// Some exporters derive the start time from the clock, so it wobbles.
	newProcess := math.Abs(page.StartTime-l.startTime) > 2
	steps, course := l.compare(page)
	if l.accounts == nil {
		course = begun
	} else if newProcess {
		course = restarted
	}
	if l.accounts == nil || course == restarted || course == fell {
		l.accounts = make(map[string]*account, len(page.Series))
	}
	l.remember(page)
	if seen.course = course; course != continued {
		return seen
	}
	steps, seen.onlyPolls = l.withoutPolls(l.withoutTotals(steps))
	for _, s := range steps {
		seen.Requests += s.grown()
	}
	seen.sumOfOthers = l.sumOfOthers(steps)
	if facts != nil && len(steps) > 0 {
		seen.Latency, seen.buckets = addBuckets(steps, facts), facts
	}
	return seen
}

func (l *ledger) compare(page exposition.Page) ([]step, course) {
	steps := make([]step, 0, len(page.Series))
	var grown, appeared, fallenFrom, fallenTo float64
	for key, now := range page.Series {
		s := step{now: now, before: new(exposition.Series)}
		switch known := l.accounts[key]; {
		case known == nil:
			appeared += now.Count
		case now.Count < known.Count:
			fallenFrom, fallenTo = fallenFrom+known.Count, fallenTo+now.Count
		default:
			s.before, s.ticks = known.Series, known.ticksAt(now)
			grown += s.grown()
		}
		steps = append(steps, s)
	}
	// A new series may be an old one that was hidden, whose total is not this interval's. A small
	// total does no harm either way, and where every page has new series they are truly new.
	small := max(20, grown/4)
	wasHeldBack := l.heldBack
	l.heldBack = l.accounts != nil && appeared > small
	switch {
	case fallenFrom > 0 && (grown == 0 || fallenTo > small):
		return nil, max(restarted, courseOf(fallenFrom, fallenTo))
	case l.heldBack && !wasHeldBack:
		return nil, begun
	}
	return steps, continued
}

func (a *account) ticksAt(now *exposition.Series) int {
	if grown := now.Count - a.Count; grown == 1 || grown == 2 {
		return a.ticks + 1
	}
	return 0
}

func (l *ledger) remember(page exposition.Page) {
	const mostHidden = 2000
	l.reads, l.startTime, l.digest = l.reads+1, page.StartTime, page.Digest
	for key, now := range page.Series {
		if known := l.accounts[key]; known != nil {
			*known = account{now, l.reads, known.ticksAt(now)}
		} else {
			l.accounts[key] = &account{Series: now, lastRead: l.reads}
		}
	}
	for key, known := range l.accounts {
		if len(l.accounts) <= 2*len(page.Series)+mostHidden {
			break
		}
		if known.lastRead < l.reads {
			delete(l.accounts, key)
		}
	}
}
