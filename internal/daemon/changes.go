package daemon

import (
	"context"
	"errors"
	"log/slog"

	"github.com/rtdstune/rtdstune/internal/actuate"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/xenctl"
)

// noteChanges logs and counts what the orders came to.
func (d *Daemon) noteChanges(ctx context.Context, orders []sched.Order) {
	for _, record := range d.services {
		record.writeError = ""
	}
	d.notices.writeErrors = map[string]error{}
	d.noteEach(ctx, orders, d.effects, slog.LevelInfo)
}

func (d *Daemon) noteEach(ctx context.Context, orders []sched.Order, effects map[string]sched.Effect, level slog.Level) {
	for _, order := range orders {
		for _, target := range order.Targets {
			if effect, written := effects[target.Domain.UUID]; written && (ctx.Err() == nil || effect.Err == nil) {
				d.noteChange(ctx, target, effect, level)
			}
		}
	}
}

func (d *Daemon) noteChange(ctx context.Context, target sched.Target, effect sched.Effect, level slog.Level) {
	domain, record, log := target.Domain, d.services[target.Service], d.Log
	if record == nil {
		record = &serviceRecord{} // A background domain has no status of its own.
	} else {
		log = log.With("service", target.Service)
	}
	// A guest that stops between the read and the write is no fault.
	if effect.Err != nil && !errors.Is(effect.Err, xenctl.ErrDomainGone) && !errors.Is(effect.Err, actuate.ErrHeldBack) {
		record.writeError, d.notices.writeErrors[domain.Name] = effect.Err.Error(), effect.Err
		record.writeErrors++
	}
	if effect.Settings.Equal(domain.Settings) {
		return
	}
	change := status.Change{Time: d.World.Now(), From: status.Describe(domain.Settings), To: status.Describe(effect.Settings), Reason: target.Reason}
	message := "changed"
	switch {
	case d.DryRun:
		if message = "would change"; !d.notices.firstProposal(domain.Name, change.To) {
			return
		}
	case target.Release && effect.Err == nil:
		message = "restored"
	default:
		record.writes++
	}
	record.lastChange = &change
	log.Log(ctx, level, message, "domain", domain.Name, "from", change.From, "to", change.To, "reason", change.Reason)
}
