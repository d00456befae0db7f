package calibrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/units"
	"github.com/rtdstune/rtdstune/loadgen"
)

// Loads are shares of what the service can do under its present budget.
var fitLoads = []struct{ share, time float64 }{{0.2, 1}, {0.35, 1}, {0.5, 3}}

const (
	burstLoad = 0.3
	checkLoad = 0.6

	// These are shares of the time allowed.
	pilotTime = 0.1
	idleTime  = 0.3
	fitEnds   = 0.8
	burstTime = 0.03
	checkTime = 0.17

	// enoughRequests is likely to show a kind of request that comes once in a hundred.
	enoughRequests = 500
	checkRequests  = 1000
	// settleTime lets the service go back to sleep, which is when Linux brings its CPU time up to date.
	settleTime = 200 * time.Microsecond
	// requestTimeout counts from when a request is due, and so includes waiting for its turn.
	requestTimeout = time.Minute
)

// service is the part of a loadgen.Client that an experiment uses.
type service interface {
	fmt.Stringer
	Run(context.Context, loadgen.Schedule, loadgen.Options) (loadgen.Result, error)
	RoundTrip(context.Context) (time.Duration, error)
}

func isRedis(url string) bool {
	return strings.HasPrefix(url, "redis") || strings.HasPrefix(url, "unix")
}

// experiment puts load on the service and keeps the measurements.
type experiment struct {
	measurements
	target  service
	options Options
	meter   meter
	start   time.Time
	latest  reading
	// capacity is roughly the most requests a second that the service can take, or that are allowed.
	capacity float64
	runs     uint64
	// redirect says where the first reply that was a redirect led.
	redirect string
}

func (x *experiment) tell(format string, args ...any) {
	if x.options.Progress != nil {
		x.options.Progress(fmt.Sprintf(format, args...))
	}
}

func (x *experiment) timeShare(share float64) time.Duration {
	return seconds(share * x.options.Duration.Seconds())
}

// measure goes on until the estimate is precise enough or its time is up.
func (x *experiment) measure(ctx context.Context) (estimate, error) {
	if err := x.survey(ctx); err != nil {
		return estimate{}, err
	}
	if err := x.idle(ctx); err != nil {
		return estimate{}, err
	}
	var roundTime float64
	for _, load := range fitLoads {
		roundTime += load.time
	}
	timeLeft := func() time.Duration { return x.timeShare(fitEnds) - time.Since(x.start) }
	x.tell("measuring at %.3g to %.3g requests a second", fitLoads[0].share*x.capacity, fitLoads[len(fitLoads)-1].share*x.capacity)
	for round := max(3*time.Second, seconds(100/x.capacity)); ; round = min(round*3/2, max(round, 20*time.Second)) {
		length := min(round, max(timeLeft(), x.timeShare(0.2)))
		for _, load := range fitLoads {
			if err := x.runStage(ctx, load.share*x.capacity, seconds(length.Seconds()*load.time/roundTime)); err != nil {
				return estimate{}, err
			}
		}
		e, err := x.estimate()
		if err == nil {
			x.tell("%d requests: %s, give or take %s", len(e.times), units.Duration(seconds(e.mean)), units.Percent(e.margin/e.mean))
		}
		precise := err == nil && e.margin <= x.options.Precision*e.mean && len(e.times) >= enoughRequests
		// A coarse meter may need a while to move at all.
		hopeless := errors.Is(err, errUnrelated) && x.source == fromCgroup
		if round = min(round, timeLeft()*2/3); precise || hopeless || timeLeft() < x.timeShare(0.05) {
			return e, err
		}
	}
}

// survey finds the round trip and the capacity, and warms the service up.
func (x *experiment) survey(ctx context.Context) (err error) {
	x.source = x.meter.source()
	if x.latest, err = x.meter.read(ctx); err != nil {
		return err
	}
	x.rounding = x.latest.rounding
	trips := make([]time.Duration, 9)
	for i := range trips {
		if trips[i], err = x.target.RoundTrip(ctx); err != nil {
			return err
		}
		time.Sleep(5 * time.Millisecond)
	}
	x.roundTrip = median(trips)

	x.tell("warming up %s", x.target)
	long := min(max(time.Second, 5*x.latest.limit.Period), x.timeShare(pilotTime)/2)
	for count := 1; ; count *= 2 {
		// The requests go one after another, as fast as they are answered or as the limit allows.
		times := make([]time.Duration, count)
		for i := range times {
			times[i] = seconds(float64(i) / x.options.MaxRate)
		}
		schedule, err := loadgen.Recorded(times, 1)
		if err != nil {
			return err
		}
		result, err := x.run(ctx, schedule, 1, nil)
		if err != nil {
			return err
		}
		if result.Elapsed >= long && count > 1 {
			x.capacity = float64(count) / result.Elapsed.Seconds()
			return nil
		}
	}
}

// idle measures background use, for long enough that the meter's rounding is small beside the load.
func (x *experiment) idle(ctx context.Context) (err error) {
	before := x.latest
	if err := sleep(ctx, min(200*time.Millisecond, x.timeShare(0.01))); err != nil {
		return err
	}
	if x.latest, err = x.meter.read(ctx); err != nil || x.source == fromLatency {
		return err
	}
	use := 0.4 * max((x.latest.cpu-before.cpu).Seconds()/x.latest.at.Sub(before.at).Seconds(), 1e-3)
	needed := 3 * math.Sqrt(2*x.rounding) / (use * x.options.Precision)
	length := min(seconds(min(max(needed, 2), 1e6)), x.timeShare(idleTime))
	x.tell("measuring idle use for %s", units.Duration(length))
	if err := sleep(ctx, length); err != nil {
		return err
	}
	return x.endStage(ctx, 0, nil)
}

var errInterrupted = errors.New("interrupted")

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return errInterrupted
	}
}

// runStage sends Poisson load over one connection.
func (x *experiment) runStage(ctx context.Context, rate float64, length time.Duration) error {
	schedule, err := x.steady(rate, length, loadgen.Pattern{})
	if err != nil {
		return err
	}
	var visits []visit
	var meterErr error
	previous := x.latest
	result, err := x.run(ctx, schedule, 1, func(sample loadgen.Sample) {
		v := visit{written: sample.Written, done: sample.Done}
		if x.source == fromCgroup && meterErr == nil {
			time.Sleep(settleTime)
			var now reading
			now, meterErr = x.meter.read(ctx)
			v.metered, v.meteredFor, previous = now.cpu-previous.cpu, now.at.Sub(previous.at), now
		}
		visits = append(visits, v)
	})
	if err != nil || meterErr != nil {
		return errors.Join(err, meterErr)
	}
	offset := result.Start.Sub(x.start)
	for i := range visits {
		visits[i].written += offset
		visits[i].done += offset
	}
	return x.endStage(ctx, rate, visits)
}

func (x *experiment) endStage(ctx context.Context, rate float64, visits []visit) error {
	now, err := x.meter.read(ctx)
	if err != nil {
		return err
	}
	x.stages = append(x.stages, stage{rate, now.at.Sub(x.latest.at), now.cpu - x.latest.cpu, now.limit, visits})
	x.latest = now
	return nil
}

func (x *experiment) steady(rate float64, length time.Duration, pattern loadgen.Pattern) (loadgen.Schedule, error) {
	pattern.Seed = x.options.Seed + x.runs<<32
	return loadgen.Generate([]loadgen.Stage{{Length: length, From: rate, To: rate}}, pattern)
}

// run stops at the first request that fails: an error costs the service less than an answer.
func (x *experiment) run(ctx context.Context, schedule loadgen.Schedule, connections int, onDone func(loadgen.Sample)) (loadgen.Result, error) {
	x.runs++
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	result, err := x.target.Run(ctx, schedule, loadgen.Options{
		Timeout: requestTimeout, Connections: connections, Seed: x.options.Seed + x.runs<<32,
		OnDone: func(sample loadgen.Sample) {
			if sample.Cause != "" {
				stop()
			} else if onDone != nil {
				onDone(sample)
			}
		},
	})
	x.redirect = cmp.Or(x.redirect, result.FirstRedirect)
	switch {
	case err != nil:
		return result, err
	case result.Failed > 0 && result.Failures[0].Cause != loadgen.Interrupted:
		return result, fmt.Errorf("a request to %s failed: %s", x.target, result.Failures[0].Message)
	case result.Interrupted:
		return result, errInterrupted
	}
	return result, nil
}

// sendBursts shows how the service handles requests that come together.
func (x *experiment) sendBursts(ctx context.Context) ([]burst, error) {
	const fewest, most = 3, 25
	gap := burstSize / (burstLoad * x.capacity)
	count := min(max(math.Floor(x.timeShare(burstTime).Seconds()/gap), fewest), most)
	schedule, err := x.steady(burstLoad*x.capacity, seconds(count*gap), loadgen.Pattern{Even: true, Burst: burstSize})
	if err != nil {
		return nil, err
	}
	var samples []loadgen.Sample
	if _, err := x.run(ctx, schedule, burstSize, func(s loadgen.Sample) { samples = append(samples, s) }); err != nil {
		return nil, err
	}
	slices.SortStableFunc(samples, func(a, b loadgen.Sample) int { return int((a.Due - b.Due).Microseconds()) })
	var bursts []burst
	for group := range slices.Chunk(samples[burstSize:], burstSize) { // the first had to open connections
		var b burst
		for _, sample := range group {
			b = append(b, sample.Latency())
		}
		bursts = append(bursts, b)
	}
	return bursts, nil
}

// check measures latency at a higher rate than any that was fitted, and with requests overlapping.
func (x *experiment) check(ctx context.Context, profile Profile) (*Check, error) {
	const fewest = 20
	limit := x.latest.limit
	rate := checkLoad * min(x.capacity, profile.serverFor(limit).Bandwidth()/profile.Mean.Duration().Seconds())
	// What the fit did not use may go to the check, within reason.
	length := min(seconds(checkRequests/rate), max(x.timeShare(checkTime), min(x.options.Duration-time.Since(x.start), x.timeShare(2*checkTime))))
	schedule, err := x.steady(rate, length, loadgen.Pattern{})
	arrivals := slices.Collect(schedule.Times())
	if err != nil || len(arrivals) < fewest {
		return nil, err
	}
	x.tell("checking the prediction at %.3g a second for %s", rate, units.Duration(length))
	var measured []time.Duration
	if _, err := x.run(ctx, schedule, loadgen.DefaultConnections, func(s loadgen.Sample) { measured = append(measured, s.Done-s.Issued) }); err != nil {
		return nil, err
	}
	return new(profile.compare(arrivals, measured, limit)), nil
}
