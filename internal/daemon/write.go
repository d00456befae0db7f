package daemon

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rtdstune/rtdstune/internal/status"
	"github.com/rtdstune/rtdstune/internal/tuner"
	"github.com/rtdstune/rtdstune/xenctl"
)

// leastWriteTime is how long writes may go on in an interval, if the interval is shorter.
const leastWriteTime = 5 * time.Second

var errOutOfTime = errors.New("the interval ended first")

// outcome sums up an interval's writes to one domain.
type outcome struct {
	first tuner.Write
	now   xenctl.Settings
	err   error
}

// carryOut journals the domains that are about to change, and then changes them.
func (d *Daemon) carryOut(ctx context.Context, snapshot xenctl.Snapshot, decision tuner.Decision) {
	var domains []xenctl.Domain
	outcomes := map[string]*outcome{}
	for _, write := range decision.Writes {
		if outcomes[write.Domain.UUID] == nil {
			outcomes[write.Domain.UUID] = &outcome{first: write, now: write.Domain.Settings}
			domains = append(domains, write.Domain)
		}
	}
	var journalErr error
	if !d.DryRun {
		journalErr = d.journal.Record(snapshot, domains)
	}
	deadline := d.World.Now().Add(max(d.settings.Tuner.Interval, leastWriteTime))
	d.writtenAt = map[string]time.Duration{}
	decision.Apply(func(write tuner.Write) error {
		result := outcomes[write.Domain.UUID]
		if d.World.Now().After(deadline) {
			return errOutOfTime
		}
		if result.err = d.write(ctx, snapshot, write, journalErr); result.err == nil {
			result.now, d.writtenAt[write.Domain.UUID] = write.Settings, d.World.Now().Sub(d.started)
		}
		return result.err
	})

	for _, record := range d.services {
		record.written, record.writeError = nil, ""
	}
	d.notices.writeErrors = nil
	for _, domain := range domains {
		if result := outcomes[domain.UUID]; ctx.Err() == nil || result.err == nil {
			d.recordOutcome(*result)
		}
	}
}

func (d *Daemon) write(ctx context.Context, snapshot xenctl.Snapshot, write tuner.Write, journalErr error) error {
	if d.DryRun {
		return nil
	}
	if _, recorded := original(d.journal, snapshot, write.Domain); !recorded {
		return fmt.Errorf("its original settings cannot be journalled, so it is left as it is: %w", journalErr)
	}
	if d.Progress != nil {
		d.Progress()
	}
	return d.host.Apply(ctx, write.Domain, write.Settings)
}

func (d *Daemon) recordOutcome(result outcome) {
	domain, record := result.first.Domain, d.services[result.first.Service]
	if record == nil {
		record = &serviceRecord{} // A background domain has no status of its own.
	}
	// A guest that stops between the read and the write is no fault.
	if result.err != nil && !errors.Is(result.err, xenctl.ErrDomainGone) {
		record.writeError = result.err.Error()
		record.writeErrors++
		d.notices.failedWrite(domain.Name, result.err)
	}
	if result.now.Equal(domain.Settings) {
		return
	}
	record.written = &result.now
	change := status.Change{Time: d.World.Now(), From: status.Describe(domain.Settings), To: status.Describe(result.now), Reason: result.first.Reason}
	message := "changed"
	if d.DryRun {
		if message = "would change"; !d.notices.firstProposal(domain.Name, change.To) {
			return
		}
	} else {
		record.writes++
	}
	record.lastChange = &change
	log := d.Log
	if result.first.Service != "" {
		log = log.With("service", result.first.Service)
	}
	log.Info(message, "domain", domain.Name, "from", change.From, "to", change.To, "reason", change.Reason)
}
