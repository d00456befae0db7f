package daemon

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/xenctl"
)

// The driver uses hypercalls only if it is given no xl.
func TestDriverIsGivenAnXLOnlyIfTheSettingsNameOne(t *testing.T) {
	xl := filepath.Join(t.TempDir(), "xl")
	must(t, os.WriteFile(xl, nil, 0o755))
	t.Setenv("PATH", filepath.Dir(xl))
	for _, want := range []config.Host{{Driver: config.XL}, {Driver: config.XL, XL: xl}, {Driver: config.XL, NoHypercalls: true}} {
		var got config.Host
		world := World{Now: time.Now, OpenHost: func(host config.Host, _ []string) (xenctl.Host, error) {
			got = host
			return nil, errors.ErrUnsupported
		}}
		actuator, err := newActuator(config.Base{Host: want}, Options{World: world, DryRun: true})
		must(t, err)
		if err := actuator.Follow(nil); !errors.Is(err, errors.ErrUnsupported) || got != want {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
}
