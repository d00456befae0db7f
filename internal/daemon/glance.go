package daemon

import (
	"context"
	"errors"
	"log/slog"

	"github.com/rtdstune/rtdstune/internal/control"
)

// Glance shows the controller's reflex the CPU times, and carries out what it orders. It returns
// false if the host cannot be watched so closely. Any other failure is left for Step to report.
func (d *Daemon) Glance(ctx context.Context) bool {
	// A dry run's budgets are not in force, so nothing can run out of them.
	if d.DryRun {
		return false
	}
	times, err := d.actuator.CPUTimes(ctx)
	if err != nil {
		return !errors.Is(err, errors.ErrUnsupported)
	}
	orders := d.controller.Glance(control.Glance{Now: d.World.Now().Sub(d.actuator.Started), CPUTimes: times, Effects: d.unseen})
	if d.unseen = nil; len(orders) > 0 {
		d.unseen = d.actuator.Apply(ctx, orders, control.GlanceEvery)
		d.noteEach(ctx, orders, d.unseen, slog.LevelDebug)
	}
	return true
}
