package daemon

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/actuate/journal"
	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/xenctl"
)

const crashFolderVariable = "RTDSTUNE_CRASH_FOLDER"

// lastingHost is a simulated host whose settings outlive the process, as a hypervisor's do.
type lastingHost struct {
	*faultyHost
	path string
}

func (h lastingHost) settings() map[string]xenctl.Settings {
	snapshot, _ := h.Snapshot(context.Background())
	all := map[string]xenctl.Settings{}
	for _, domain := range snapshot.Domains {
		all[domain.Name] = domain.Settings
	}
	return all
}

func (h lastingHost) Apply(ctx context.Context, domain xenctl.Domain, want xenctl.Settings) error {
	if err := h.faultyHost.Apply(ctx, domain, want); err != nil {
		return err
	}
	text, _ := json.Marshal(h.settings())
	if err := os.WriteFile(h.path+".new", text, 0o600); err != nil {
		return err
	}
	return os.Rename(h.path+".new", h.path)
}

// crashRig has four guests, each with settings of its own, and whatever an earlier process left.
func crashRig(t *testing.T, folder string) (r *rig, host lastingHost, originals map[string]xenctl.Settings) {
	r = newRig(t, 4)
	r.folder = folder
	host = lastingHost{r.host, filepath.Join(folder, "host.json")}
	var left map[string]xenctl.Settings
	if text, err := os.ReadFile(host.path); err == nil {
		must(t, json.Unmarshal(text, &left))
	}
	originals = map[string]xenctl.Settings{}
	for i := range 4 {
		name := fmt.Sprint(i)
		originals[name] = xenctl.Settings{VCPUs: []xenctl.VCPUSettings{{Budget: time.Duration(5+i) * ms, Period: 20 * ms, Extratime: i%2 == 0, Affinity: []int{i}}}}
		guest := r.guest(name, phase(float64(i/2), 0, ms), phase(forever, 10, ms))
		if must(t, guest.Set(originals[name])); left != nil {
			must(t, guest.Set(left[name]))
		}
	}
	return r, host, originals
}

func crashWorld(r *rig, host lastingHost) World {
	world := r.world()
	world.OpenHost = func(config.Host, []string) (xenctl.Host, error) { return host, nil }
	return world
}

// liveOnce starts a daemon, tunes, drops a service from the settings, and stops in good order.
func liveOnce(t *testing.T, folder string) {
	r, host, _ := crashRig(t, folder)
	settings, err := r.loader(services("0", "1", "2") + "background: [3]")()
	must(t, err)
	r.daemon, err = New(settings, Options{World: crashWorld(r, host), Log: slog.New(slog.DiscardHandler)})
	must(t, err)
	defer r.daemon.Close()
	must(t, r.daemon.Step(t.Context()))
	r.run(3)
	r.daemon.Reload(r.loader(services("1", "2")))
	r.run(1)
	must(t, r.daemon.Restore(t.Context()))
}

func TestKillAtRandomPointsLosesNoOriginalSetting(t *testing.T) {
	if folder := os.Getenv(crashFolderVariable); folder != "" {
		for range 1000 {
			fmt.Println("living")
			liveOnce(t, folder)
		}
		return
	}
	folder, rng := t.TempDir(), rand.New(rand.NewPCG(9, 9))
	began := time.Now()
	liveOnce(t, folder)
	lifetime, interrupted := time.Since(began), 0
	for kill := range 100 {
		victim := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		victim.Env = append(os.Environ(), crashFolderVariable+"="+folder, "TMPDIR="+folder)
		output, err := victim.StdoutPipe()
		must(t, err)
		must(t, victim.Start())
		if line, _ := bufio.NewReader(output).ReadString('\n'); strings.TrimSpace(line) != "living" {
			t.Errorf("the victim printed %q", line)
		}
		time.Sleep(time.Duration(rng.Float64() * 1.5 * float64(lifetime)))
		must(t, victim.Process.Kill())
		_ = victim.Wait()
		if entries, _ := journal.Peek(filepath.Join(folder, "state")); len(entries) > 0 {
			interrupted++
		}

		// Every third victim is followed straight by the next, which must take up its journal.
		switch kill % 3 {
		case 0:
			r, host, _ := crashRig(t, folder)
			_, err := Restore(t.Context(), config.Base{StateDir: filepath.Join(folder, "state")}, crashWorld(r, host))
			must(t, err)
		case 1:
			continue
		default:
			liveOnce(t, folder)
		}
		if _, host, originals := crashRig(t, folder); !reflect.DeepEqual(host.settings(), originals) {
			t.Fatalf("after kill %d the host has %v", kill, host.settings())
		}
	}
	t.Logf("%d of 100 kills left a journal behind", interrupted)
	if interrupted == 0 {
		t.Error("no kill came while the host was tuned, so nothing was tested")
	}
}
