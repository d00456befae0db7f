package dsqueue

import "gonum.org/v1/gonum/stat"

// tally counts a run's latencies against a goal's objectives, which is all that a plan needs of it.
type tally struct {
	limits   []float64
	late     [][batches]float64 // for each objective, in each part of the run
	requests int
	batch    int
	left     int // requests until the next part
}

func newTally(goal Goal, requests int) *tally {
	t := &tally{late: make([][batches]float64, len(goal.Objectives)), requests: requests, batch: -1}
	for _, o := range goal.Objectives {
		t.limits = append(t.limits, float64(o.Latency-goal.Replies.Delay)+0.5)
	}
	return t
}

func (t *tally) add(latency float64) {
	if t.left == 0 {
		t.batch, t.left = t.batch+1, (t.requests+batches-1)/batches
	}
	t.left--
	for i, limit := range t.limits {
		if latency >= limit {
			t.late[i][t.batch]++
		}
	}
}

// shares returns the share of requests within each objective's latency, with two standard errors.
func (t *tally) shares() []estimate {
	shares := make([]estimate, len(t.late))
	for i := range t.late {
		scale := batches / float64(t.requests)
		shares[i] = estimate{1 - scale*stat.Mean(t.late[i][:], nil), scale * twoStandardErrors(t.late[i][:], nil)}
	}
	return shares
}
