package waiting

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"
)

// ErrUnattainable means that no number of servers brings the mean wait down to the limit.
var ErrUnattainable = errors.New("no number of servers meets the limit on the mean wait")

// searchPoints is how many sizes of cluster share one pass over the trace.
const searchPoints = 12

// Search looks for the number of fixed servers with the lowest price, whatever setup.Servers is. If
// maxMeanWait is above zero, it then adds servers until the mean wait is no longer than that. It
// returns the best replay and all that it tried, by size, and passes over the trace several times.
//
// It narrows a grid, so on a trace whose price has several dips it may miss the lowest. Under a
// policy whose jobs wait without limit, it starts at the size that holds the widest job and the
// mean load: fewer servers look cheap only because the queue grows for as long as the trace lasts.
func Search(trace Trace, setup Setup, maxMeanWait time.Duration) (best Replay, tried []Replay, err error) {
	if err := setup.Validate(); err != nil {
		return Replay{}, nil, err
	}
	least, most, err := serverRange(trace, setup)
	if err != nil {
		return Replay{}, nil, err
	}
	s := searcher{trace, setup, map[int]Replay{}}
	best, err = s.narrow(least, most, func(a, b Replay) int { return cmp.Compare(a.TotalCost, b.TotalCost) })
	if err == nil && maxMeanWait > 0 {
		best, err = s.addServers(best, maxMeanWait)
	}
	if err != nil {
		return Replay{}, nil, err
	}
	return best, slices.SortedFunc(maps.Values(s.tried), func(a, b Replay) int { return a.Servers - b.Servers }), nil
}

// serverRange bounds the search. Past most, the fixed servers alone cost more than renting for all.
func serverRange(trace Trace, setup Setup) (least, most int, err error) {
	var rent, serverSeconds, span, longest float64
	widest, size, policy := 0, setup.Server.room(), setup.Policy.general()
	err = eachJob(trace, func(job request) {
		rent += setup.rentalPrice(job.need) * job.runtime
		span, longest = job.submit, max(longest, job.runtime)
		if job.runtime >= policy.ShortJob.Seconds() {
			share := float64(job.need.cores) / float64(size.cores)
			if size.memory > 0 {
				share = max(share, float64(job.need.memory)/float64(size.memory))
			}
			serverSeconds += share * job.runtime
			widest = max(widest, size.partsOf(job.need))
		}
	})
	if err != nil {
		return 0, 0, err
	}
	span = cmp.Or(span, longest)
	bounded := func(servers float64) int { return int(min(math.Ceil(servers), MaxSimulatedServers)) }
	if policy.Kind.waitsForever() {
		least = bounded(max(float64(widest), serverSeconds/span))
	}
	return least, max(least, bounded(rent/span/setup.Server.Price)), nil
}

type searcher struct {
	trace Trace
	setup Setup
	tried map[int]Replay
}

// narrow replays a grid of sizes and closes in on the first that is least by compare.
func (s searcher) narrow(low, high int, compare func(a, b Replay) int) (Replay, error) {
	var sizes []int
	for servers := range s.tried { // so that the best so far is never lost
		if servers >= low && servers <= high {
			sizes = append(sizes, servers)
		}
	}
	for i := range searchPoints + 1 {
		sizes = append(sizes, low+(high-low)*i/searchPoints)
	}
	slices.Sort(sizes)
	grid, err := s.replay(slices.Compact(sizes))
	if err != nil {
		return Replay{}, err
	}
	chosen := slices.Index(grid, slices.MinFunc(grid, compare))
	if high-low <= searchPoints {
		return grid[chosen], nil
	}
	return s.narrow(grid[max(0, chosen-1)].Servers, grid[min(len(grid)-1, chosen+1)].Servers, compare)
}

func (s searcher) replay(sizes []int) ([]Replay, error) {
	var setups []Setup
	for _, servers := range sizes {
		if _, done := s.tried[servers]; !done {
			s.setup.Servers = servers
			setups = append(setups, s.setup)
		}
	}
	if len(setups) > 0 {
		replays, err := Simulate(s.trace, setups...)
		if err != nil {
			return nil, err
		}
		for _, replay := range replays {
			s.tried[replay.Servers] = replay
		}
	}
	grid := make([]Replay, len(sizes))
	for i, servers := range sizes {
		grid[i] = s.tried[servers]
	}
	return grid, nil
}

func (s searcher) addServers(from Replay, maxMeanWait time.Duration) (Replay, error) {
	meets := func(replay Replay) bool { return replay.MeanWaitSeconds <= maxMeanWait.Seconds() }
	enough := from
	for !meets(enough) {
		if enough.Servers == MaxSimulatedServers {
			return Replay{}, fmt.Errorf("%w: it takes more than %d", ErrUnattainable, MaxSimulatedServers)
		}
		grid, err := s.replay([]int{min(2*enough.Servers+1, MaxSimulatedServers)})
		if err != nil {
			return Replay{}, err
		}
		from, enough = enough, grid[0]
	}
	excess := func(replay Replay) float64 { return max(0, replay.MeanWaitSeconds-maxMeanWait.Seconds()) }
	return s.narrow(from.Servers, enough.Servers, func(a, b Replay) int { return cmp.Compare(excess(a), excess(b)) })
}
