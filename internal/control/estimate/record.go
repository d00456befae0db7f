package estimate

import (
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
)

// Tally counts measured requests, and those of them that were later than a target.
type Tally struct{ Requests, Late float64 }

// InTime is the share of the requests that met the target. There must have been some.
func (t Tally) InTime() float64 { return 1 - t.Late/t.Requests }

func (t Tally) plus(other Tally) Tally {
	return Tally{t.Requests + other.Requests, t.Late + other.Late}
}

// Record is how well one objective has been held.
type Record struct{ SinceStart, LastHour Tally }

// records keeps a Record for each objective.
type records struct {
	books   []book
	elapsed time.Duration
}

type book struct {
	target  time.Duration
	total   Tally
	minutes [60]Tally
}

// keepFor opens a book for each objective. One whose target stays keeps its entries.
func (r *records) keepFor(objectives []dsqueue.Objective) {
	books := make([]book, len(objectives))
	for i, objective := range objectives {
		books[i].target = objective.Latency
		if old := slices.IndexFunc(r.books, func(b book) bool { return b.target == objective.Latency }); old >= 0 {
			books[i] = r.books[old]
		}
	}
	r.books = books
}

func (r *records) age(span time.Duration) {
	first := r.elapsed/time.Minute + 1
	r.elapsed += span
	for minute := first; minute <= r.elapsed/time.Minute; minute++ {
		for i := range r.books {
			r.books[i].minutes[minute%60] = Tally{}
		}
	}
}

func (r *records) add(tallies []Tally) {
	for i, tally := range tallies {
		b, minute := &r.books[i], r.elapsed/time.Minute%60
		b.total, b.minutes[minute] = b.total.plus(tally), b.minutes[minute].plus(tally)
	}
}

func (r *records) sums() []Record {
	sums := make([]Record, len(r.books))
	for i := range r.books {
		sums[i].SinceStart = r.books[i].total
		for _, minute := range &r.books[i].minutes {
			sums[i].LastHour = sums[i].LastHour.plus(minute)
		}
	}
	return sums
}
