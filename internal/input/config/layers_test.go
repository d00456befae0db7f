package config

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestEnvironmentOverridesTheFile(t *testing.T) {
	for variable, value := range map[string]string{
		"HOST_DRIVER": "libvirt", "HOST_URI": "xen:///system", "HOST_PIN": "yes", "HOST_LEND": "false", "HOST_DOM0_RESERVE": "0.5",
		"INTERVAL": "2s", "STATE_DIR": "/state", "LOG_FORMAT": "json", "LISTEN": "",
	} {
		t.Setenv("RTDSTUNE_"+variable, value)
	}
	for _, host := range []string{"", "host:\n", "Host: {driver: xl, xl: /bin/xl, pin: no}\n"} {
		path := write(t, t.TempDir(), minimal+host+"interval: 9s\nlisten: 127.0.0.1:1\n")
		got := load(t, path)
		if got.Host.Driver != Libvirt || got.Host.URI != "xen:///system" || !got.Host.Pin || got.Tuner.Services[0].Lend || got.Tuner.ControlReserve != 0.5 ||
			got.Tuner.Interval != 2*time.Second || got.StateDir != "/state" || !got.Log.JSON || got.Listen != "127.0.0.1:1" || (got.Host.XL != "") != strings.Contains(host, "xl") {
			t.Errorf("with %q: %+v", host, got)
		}
		if base, err := LoadBase(path); err != nil || base != got.Base {
			t.Errorf("with %q the base is %+v, %v", host, base, err)
		}
	}
}

func TestMistakesNameTheVariableThatCausedThem(t *testing.T) {
	for _, c := range []struct{ variable, value, addition, want string }{
		{"HOST_DRIVER", "kvm", "host: {driver: xl}", `environment variable RTDSTUNE_HOST_DRIVER: host.driver: "kvm" is not one of`},
		{"HOST_PIN", "maybe", "", `environment variable RTDSTUNE_HOST_PIN: host.pin: "maybe" is not true or false`},
		{"INTERVAL", "5", "interval: 5s", `environment variable RTDSTUNE_INTERVAL: interval: "5" has no unit`},
		{"HOST_DRIVER", "cgroup", "", ":2: services[0].domain: with the cgroup driver"},
		{"HOST_DRIVER", "cgroup", "", "RTDSTUNE_HOST_DRIVER sets host.driver"},
		{"HOST_DRIVER", "xl", "host: {pin: 3}", ":6: host.pin:"},
		{"HOST_DRIVER", "xl", "host: xl", ":6: host: it is a section"},
	} {
		t.Run(c.variable, func(t *testing.T) {
			t.Setenv("RTDSTUNE_"+c.variable, c.value)
			if _, err := Load(write(t, t.TempDir(), minimal+c.addition)); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}

func TestAServiceLendsAsTheHostDoesUnlessItSays(t *testing.T) {
	for addition, want := range map[string]bool{
		"": true, "host: {lend: false}": false, "    lend: false": false, "    lend: true\nhost: {lend: false}": true,
	} {
		if got := load(t, write(t, t.TempDir(), minimal+addition)).Tuner.Services[0].Lend; got != want {
			t.Errorf("%q: lend is %v", addition, got)
		}
	}
}

func TestBackgroundFloor(t *testing.T) {
	for addition, want := range map[string]float64{"": 0, "host: {background_floor: 1.5}": 1.5} {
		if got := load(t, write(t, t.TempDir(), minimal+addition)).Tuner.BackgroundFloor; got != want {
			t.Errorf("%q: the floor is %v", addition, got)
		}
	}
	if _, err := Load(write(t, t.TempDir(), minimal+"host: {background_floor: -1}")); err == nil || !strings.Contains(err.Error(), ":6: host.background_floor:") {
		t.Errorf("a negative floor: %v", err)
	}
}

func TestOtherYAMLIsRefusedBeforeItIsDecoded(t *testing.T) {
	var keys strings.Builder
	for i := range 20_000 {
		fmt.Fprintf(&keys, "key%d: 1\n", i)
	}
	for text, want := range map[string]string{
		keys.String(): "line 1: this section has 20000 keys",
		strings.Repeat("{a: ", 5000) + "1" + strings.Repeat("}", 5000): "longer or deeper",
	} {
		if _, err := Load(write(t, t.TempDir(), text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %.200v, want %q", err, want)
		}
	}
}
