package daemon

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"github.com/rtdstune/rtdstune/internal/actuate"
	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/report/status"
)

// stateLink leads from the folder that systemd gives the unit to a state_dir that is elsewhere.
const stateLink = "state_dir"

// Restored says what became of one journalled domain.
type Restored struct {
	Domain string `json:"domain"`
	// Settings describes what it has been left with. It is empty if the domain is not on the host,
	// or if there was an Error.
	Settings string `json:"settings,omitempty"`
	// Awaited is true if it may come back with our settings on it, so that its entry is kept.
	Awaited bool   `json:"awaited,omitempty"`
	Error   string `json:"error,omitempty"`
}

// Restore undoes the changes in the journal of a daemon that is no longer running. It needs only
// the StateDir: the Host is for a version 1 journal, which names no driver.
func Restore(ctx context.Context, base config.Base, world World) (all []Restored, failures error) {
	folders := []string{base.StateDir}
	if linked, err := filepath.EvalSymlinks(filepath.Join(base.StateDir, stateLink)); err == nil {
		folders = append(folders, linked)
	}
	for _, base.StateDir = range folders {
		actuator, err := newActuator(base, Options{World: world, Log: slog.New(slog.DiscardHandler)})
		if err == nil {
			var outcomes []actuate.Restored
			outcomes, err = actuator.Restore(ctx)
			all = append(all, describeRestores(outcomes)...)
			actuator.Close()
		}
		failures = errors.Join(failures, err)
	}
	return all, failures
}

func describeRestores(outcomes []actuate.Restored) (all []Restored) {
	for _, outcome := range outcomes {
		restored := Restored{Domain: outcome.Name, Awaited: outcome.Awaited}
		if outcome.Err != nil {
			restored.Error = outcome.Err.Error()
		} else if len(outcome.Settings.VCPUs) > 0 {
			restored.Settings = status.Describe(outcome.Settings)
		}
		all = append(all, restored)
	}
	return all
}

func (d *Daemon) logRestores(outcomes []actuate.Restored) {
	for _, outcome := range describeRestores(outcomes) {
		if outcome.Settings != "" {
			d.Log.Info("restored", "domain", outcome.Domain, "to", outcome.Settings)
		} else if outcome.Awaited {
			d.Log.Info("not on this host, so the journal keeps its original settings", "domain", outcome.Domain)
		}
	}
}

// takeOver restores what an earlier daemon changed through another driver, and shows the unit's
// ExecStopPost where the journal is.
func (d *Daemon) takeOver(ctx context.Context) {
	outcomes, err := d.actuator.RestoreOthers(ctx)
	if d.logRestores(outcomes); err != nil {
		d.Log.Error("domains that were changed through another driver are not restored; the journal keeps them", "cause", err)
	}
	home, _, _ := strings.Cut(os.Getenv("STATE_DIRECTORY"), ":")
	if home == "" || d.DryRun {
		return
	}
	link := filepath.Join(home, stateLink)
	if _, err := os.Readlink(link); err == nil {
		os.Remove(link)
	}
	if home != filepath.Clean(d.settings.StateDir) {
		if err := os.Symlink(d.settings.StateDir, link); err != nil {
			d.Log.Warn("after a crash, run 'rtdstune restore' by hand: the unit will not find the journal", "cause", err)
		}
	}
}
