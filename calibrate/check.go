package calibrate

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/units"
)

// Check sets a profile's prediction beside the latency measured at a load that it was not fitted to.
type Check struct {
	Rate     float64 `json:"rate"`
	Requests int     `json:"requests"`
	// Budget and Period are zero where there was no cap.
	Budget Seconds `json:"budget_seconds"`
	Period Seconds `json:"period_seconds"`
	// Measured and Predicted are for the same arrival times. A prediction is nil if its queue is unstable.
	Measured  Percentiles  `json:"measured"`
	Predicted *Percentiles `json:"predicted"`
	// ByMean and ByWorst are the estimates of Li, Lu and Gill, in which every request takes the mean
	// or the worst time.
	ByMean  *Percentiles `json:"by_mean"`
	ByWorst *Percentiles `json:"by_worst"`
	// Agrees is true if the prediction is within 20% of the measurement, allowing for chance.
	Agrees bool `json:"agrees"`
}

// Percentiles are latencies.
type Percentiles struct {
	P50 Seconds `json:"p50"`
	P90 Seconds `json:"p90"`
	P99 Seconds `json:"p99"`
}

func percentilesOf(quantile func(float64) time.Duration) Percentiles {
	return Percentiles{Seconds(quantile(0.5)), Seconds(quantile(0.9)), Seconds(quantile(0.99))}
}

const checkSimulations = 100_000

// compare takes the arrival times of a run, in order, and its latencies.
func (p Profile) compare(arrivals, measured []time.Duration, limit dsqueue.Server) Check {
	measured = slices.Sorted(slices.Values(measured))
	check := Check{Rate: dsqueue.MeanRate(arrivals), Requests: len(measured)}
	check.Measured = percentilesOf(func(q float64) time.Duration { return measured[int(q*float64(len(measured)))] })
	if limit != wholeCPU {
		check.Budget, check.Period = Seconds(limit.Budget), Seconds(limit.Period)
	}
	predict := func(service dsqueue.Dist, server dsqueue.Server) *Percentiles {
		latency, err := dsqueue.Replay(arrivals, service, server, checkSimulations, rand.New(rand.NewPCG(1, 1)))
		if err != nil {
			return nil
		}
		return new(percentilesOf(latency.Quantile))
	}
	check.ByMean = predict(dsqueue.Fixed(p.Mean.Duration()), limit)
	check.ByWorst = predict(dsqueue.Fixed(p.Worst.Duration()), limit)
	check.Predicted = predict(p.Dist(), p.serverFor(limit))
	check.Agrees = check.Predicted != nil && agree(*check.Predicted, measured)
	return check
}

// serverFor returns what is left for requests once background work has had its share, with
// the service's way of replying.
func (p Profile) serverFor(limit dsqueue.Server) dsqueue.Server {
	if limit != wholeCPU && p.IdleCPU < limit.Bandwidth()/2 {
		limit.Budget -= seconds(p.IdleCPU * limit.Period.Seconds())
	}
	limit.Replies = dsqueue.Replies{Batched: p.BatchedReplies, Delay: p.NetworkDelay.Duration()}
	return limit
}

// Reaches returns an error if some objective is missed even by requests that find the service idle
// and with a whole CPU.
func (p Profile) Reaches(objectives []dsqueue.Objective) error {
	for _, objective := range objectives {
		if least := p.Dist().Quantile(objective.Percentile/100) + p.NetworkDelay.Duration(); least > objective.Latency {
			return fmt.Errorf("no budget can meet %s: with a whole CPU and no queue, p%g is already %s", objective, objective.Percentile, units.Duration(least))
		}
	}
	return nil
}

// agree takes measured latencies in order.
func agree(predicted Percentiles, measured []time.Duration) bool {
	const factor = 1.2
	count := float64(len(measured))
	shareWithin := func(t float64) float64 {
		within, _ := slices.BinarySearch(measured, time.Duration(t))
		return float64(within) / count
	}
	for share, latency := range map[float64]Seconds{0.5: predicted.P50, 0.9: predicted.P90, 0.99: predicted.P99} {
		// Neighbours in a queue are alike, so chance is wider than for independent draws.
		chance := 5 * math.Sqrt(share*(1-share)/count)
		if shareWithin(float64(latency)*factor) < share-chance || shareWithin(float64(latency)/factor) > share+chance {
			return false
		}
	}
	return true
}

func (c Check) warning() string {
	return fmt.Sprintf("the self-check failed: at %.4g a second p50/p90/p99 were %s and the prediction was %s; the service does not fit the model, or shares its CPU",
		c.Rate, inWords(&c.Measured), inWords(c.Predicted))
}

func inWords(p *Percentiles) string {
	if p == nil {
		return "an unstable queue"
	}
	return units.Duration(p.P50.Duration()) + "/" + units.Duration(p.P90.Duration()) + "/" + units.Duration(p.P99.Duration())
}
