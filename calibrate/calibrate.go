package calibrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/loadgen"
	"github.com/rtdstune/rtdstune/xenctl"
)

// The values that Options has unless it sets others.
const (
	DefaultDuration  = 2 * time.Minute
	DefaultPrecision = 0.02
	DefaultMaxRate   = 1000
)

// Options tunes a calibration. The zero value is ready to use, but has only latency to go by.
type Options struct {
	// Host gives the CPU time of Domain, which is a name or a UUID. For a cgroup, Host has just
	// that group and Domain is empty. Nothing is written to the host.
	Host   xenctl.Host
	Domain string
	// Duration is roughly the longest that the calibration takes. It ends sooner once the mean's
	// confidence interval is within Precision, a share of the mean.
	Duration  time.Duration
	Precision float64
	// MaxRate bounds the requests a second.
	MaxRate float64
	Seed    uint64
	// Progress is told of each step.
	Progress func(step string)
}

// Validate reports options that Run would refuse.
func (o Options) Validate() error {
	switch {
	case o.Duration != 0 && (o.Duration < time.Second || o.Duration > time.Hour):
		return errors.New("the duration must be from 1s to 1h")
	case !(o.Precision >= 0 && o.Precision < 1):
		return errors.New("the precision must be a share of the mean, such as 0.02")
	case o.MaxRate != 0 && !(o.MaxRate >= 1 && o.MaxRate <= 10_000):
		return errors.New("the highest rate must be from 1 to 10000 a second")
	}
	return nil
}

// Result is a profile and the evidence for it.
type Result struct {
	Profile
	Loads []Load `json:"loads"`
	// Check is nil if there was no time for enough requests.
	Check *Check `json:"check"`
	// FitsModel is false if the service waits, spins or uses several threads, or if the check failed.
	FitsModel bool `json:"fits_model"`
}

// Run calibrates the client's target, which should have no other load meanwhile. If only the
// clean-up fails, the result is valid despite the error.
func Run(ctx context.Context, client *loadgen.Client, options Options) (result Result, err error) {
	if err := options.Validate(); err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, client.CleanUp()) }()
	if err := client.Prepare(ctx, loadgen.DefaultTimeout); err != nil {
		return Result{}, err
	}
	return calibrate(ctx, client, options)
}

func calibrate(ctx context.Context, target service, options Options) (Result, error) {
	options.Duration = cmp.Or(options.Duration, DefaultDuration)
	options.Precision = cmp.Or(options.Precision, DefaultPrecision)
	options.MaxRate = cmp.Or(options.MaxRate, DefaultMaxRate)
	x := &experiment{target: target, options: options, meter: meter{host: options.Host, domain: options.Domain}, start: time.Now()}
	e, err := x.measure(ctx)
	if err != nil {
		return Result{}, err
	}
	bursts, err := x.sendBursts(ctx)
	if err != nil {
		return Result{}, err
	}
	result := Result{Loads: x.byRate(e), Profile: Profile{
		Version: ProfileVersion, Target: target.String(), CPUSource: x.source, Requests: len(e.times),
		Mean: Seconds(seconds(e.mean)), MeanLow: Seconds(seconds(max(0, e.mean-e.margin))), MeanHigh: Seconds(seconds(e.mean + e.margin)),
		Worst: Seconds(slices.Max(e.times)), IdleCPU: e.idle, NetworkDelay: Seconds(e.delay), Distribution: summarize(e.times),
		BatchedReplies: isRedis(target.String()) || e.repliesTogether(bursts),
	}}
	if result.Check, err = x.check(ctx, result.Profile); err != nil {
		return Result{}, fmt.Errorf("self-check: %w", err)
	}
	misfits := x.misfits(e, bursts)
	if result.Check != nil && !result.Check.Agrees {
		misfits = append(misfits, result.Check.warning())
	}
	result.FitsModel, result.Warnings = len(misfits) == 0, slices.Concat(misfits, x.caveats(e))
	if x.redirect != "" {
		result.Warnings = append(result.Warnings, fmt.Sprintf("the target answered with a redirect (%s), so this is the redirect's cost: give that URL to measure the page itself", x.redirect))
	}
	if result.Check == nil {
		result.Warnings = append(result.Warnings, "there was no time for the self-check")
	}
	return result, nil
}
