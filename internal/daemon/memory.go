package daemon

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/rtdstune/rtdstune/internal/atomicfile"
	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/report/advice"
)

const (
	memoryName    = "learned.json"
	memoryVersion = 1
	rememberEvery = 10 * time.Minute
	// memoryLife is how long a daemon can have been stopped for what it learned still to be believed.
	memoryLife = 7 * 24 * time.Hour
)

// memory is what a restart need not learn again. Losing it costs only that time.
type memory struct {
	Version  int                         `json:"version"`
	Saved    time.Time                   `json:"saved"`
	Services map[string]estimate.Learned `json:"services"`
	Advice   advice.History              `json:"advice"`
}

func (d *Daemon) remember() {
	if d.remembered = d.World.Now(); d.DryRun {
		return
	}
	data, err := json.Marshal(memory{memoryVersion, d.remembered, d.controller.Learned(), d.adviser.advisor.History()})
	if err == nil {
		err = atomicfile.Write(filepath.Join(d.settings.StateDir, memoryName), data, 0o600)
	}
	if err != nil {
		d.Log.Debug("what has been learned could not be saved", "cause", err)
	}
}

func (d *Daemon) recall() {
	if d.remembered = d.World.Now(); d.DryRun {
		return
	}
	path := filepath.Join(d.settings.StateDir, memoryName)
	var saved memory
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &saved)
	}
	if err == nil && saved.Version != memoryVersion {
		err = fmt.Errorf("its format is %d, and this rtdstune reads %d", saved.Version, memoryVersion)
	}
	if err == nil && d.remembered.Sub(saved.Saved) < memoryLife {
		d.controller.Recall(saved.Services)
		d.adviser.advisor.Recall(saved.Advice)
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		d.Log.Warn("what was learned before cannot be read, and will be learned again", "file", path, "cause", err)
	}
}
