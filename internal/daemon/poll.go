package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/measure"
)

// longestPoll keeps the loop well inside the watchdog's limit, whatever the interval.
const longestPoll = 10 * time.Second

var errNoAnswer = errors.New("it did not answer in time")

// poller reads one source without ever holding up the loop for long.
type poller struct {
	settings config.Source
	source   measure.Source
	// pending is the read in flight, if there is one.
	pending chan polled
	cancel  context.CancelFunc
	// lastAnswer is when the source's baseline was taken.
	lastAnswer time.Time
	// slow is true if the last read ran out of time.
	slow bool
}

type polled struct {
	sample measure.Sample
	err    error
	at     time.Time
}

func (p *poller) start(ctx context.Context, limit time.Duration, now func() time.Time) {
	if p.pending != nil {
		select {
		case late := <-p.pending:
			p.finish(late)
		default:
			return
		}
	}
	pending := make(chan polled, 1)
	ctx, cancel := context.WithTimeout(ctx, limit)
	p.pending, p.cancel = pending, cancel
	go func() {
		defer cancel()
		var sample measure.Sample
		err := catchPanic(func() (err error) { sample, err = p.source.Read(ctx); return err })
		if deadline, _ := ctx.Deadline(); err != nil && !time.Now().Before(deadline) {
			err = errNoAnswer
		}
		pending <- polled{sample, err, now()}
	}()
}

func (p *poller) finish(result polled) estimate.Reading {
	reading := estimate.Reading{Sample: result.sample, Err: result.err, Span: result.at.Sub(p.lastAnswer)}
	p.pending, p.lastAnswer, p.slow = nil, result.at, errors.Is(result.err, errNoAnswer)
	return reading
}

// await returns the read's result, or gives up when expired is closed and leaves it running.
func (p *poller) await(expired <-chan struct{}) estimate.Reading {
	select {
	case result := <-p.pending:
		return p.finish(result)
	case <-expired:
	}
	select {
	case result := <-p.pending:
		return p.finish(result)
	default:
		p.slow = true
		return estimate.Reading{Err: errNoAnswer}
	}
}

func (p *poller) close() {
	if p.pending != nil {
		p.cancel()
	}
	p.source.Close()
}

// poll reads all sources at once. One that hung last time is hardly waited for, so it delays the
// others' writes only once.
func (d *Daemon) poll(ctx context.Context) map[string]estimate.Reading {
	patience := min(d.settings.Tuner.Interval/2, longestPoll)
	for _, record := range d.services {
		// Hosts may share one settings file, and only the one that has a guest should be asking it.
		if !record.absent {
			record.poller.start(ctx, patience, d.World.Now)
		}
	}
	patient, stopPatient := context.WithTimeout(ctx, patience)
	defer stopPatient()
	brief, stopBrief := context.WithTimeout(ctx, patience/10)
	defer stopBrief()
	readings := make(map[string]estimate.Reading, len(d.services))
	for name, record := range d.services {
		wait := patient
		if record.poller.slow {
			wait = brief
		}
		reading := estimate.Reading{Err: measure.ErrNoBaseline}
		if !record.absent {
			reading = record.poller.await(wait.Done())
		}
		if record.sourceError = ""; reading.Err != nil && !errors.Is(reading.Err, measure.ErrNoBaseline) {
			record.sourceError = reading.Err.Error()
			record.sourceErrors++
		}
		record.sourceFix = cmp.Or(measure.FixFor(reading.Err), reading.Fixes())
		readings[name] = reading
	}
	return readings
}

// openSources opens the sources that are new or changed, and closes those no longer wanted.
func (d *Daemon) openSources(settings config.Settings) error {
	opened := map[string]*poller{}
	for name, source := range settings.Sources {
		if record := d.services[name]; record != nil && reflect.DeepEqual(record.poller.settings, source) {
			continue
		}
		reader, err := d.World.OpenSource(name, source)
		if err != nil {
			for _, p := range opened {
				p.close()
			}
			return fmt.Errorf("the source of %q: %w", name, err)
		}
		opened[name] = &poller{settings: source, source: reader}
	}
	services := make(map[string]*serviceRecord, len(settings.Sources))
	for name, record := range d.services {
		_, wanted := settings.Sources[name]
		if wanted {
			services[name] = record
		}
		if !wanted || opened[name] != nil {
			record.poller.close()
		}
	}
	for name, p := range opened {
		if services[name] == nil {
			services[name] = &serviceRecord{}
		}
		services[name].poller = p
	}
	d.services = services
	return nil
}
