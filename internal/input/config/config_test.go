package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/spec"
)

func write(t testing.TB, folder, text string) string {
	path := filepath.Join(folder, "settings.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t *testing.T, path string) Settings {
	t.Helper()
	settings, err := Load(path)
	if err != nil {
		t.Fatal(err)
	}
	return settings
}

// The file holds every key of version 1. It must load in every later release, and never change.
func TestVersionOneOpensWhole(t *testing.T) {
	t.Setenv("API_TOKEN", "api-secret")
	settings := load(t, "testdata/version1/settings.yaml")
	folder, _ := filepath.Abs("testdata/version1")
	wantBase := Base{Host{Libvirt, "/usr/sbin/xl", "xen:///system", true, false}, "127.0.0.1:9771", filepath.Join(folder, "state")}
	if settings.Base != wantBase || !settings.Log.JSON || settings.Log.Level.String() != "DEBUG" {
		t.Errorf("got %+v and %+v", settings.Base, settings.Log)
	}
	want := spec.Config{Interval: 2 * time.Second, Pin: true, ControlReserve: 0.5, Background: []string{"batch", "no"}, Services: []spec.Service{
		{
			Name: "cache", Domain: "007", Objectives: []dsqueue.Objective{{Percentile: 99, Latency: 20 * time.Millisecond}},
			Priority: 10, Period: 10 * time.Millisecond, Queueing: spec.SingleThread, Extratime: spec.ExtratimeAlways,
			MinBandwidth: 0.1, MaxBandwidth: 0.8, Burstiness: 3, Lend: true, BatchedReplies: true,
			Shape: dsqueue.Fixed(2 * time.Millisecond), IdleCPU: 0.01, NetworkDelay: 100 * time.Microsecond,
		},
		{
			Name: "my api", Domain: "my api", Queueing: spec.SharedQueue, MinBandwidth: 0.02, MaxBandwidth: 1, Burstiness: 1, Lend: true,
			Objectives: []dsqueue.Objective{{Percentile: 50, Latency: 5 * time.Millisecond}, {Percentile: 99.9, Latency: time.Second}},
		},
	}}
	want.Services = append(want.Services, want.Services[1])
	want.Services[2].Name, want.Services[2].Domain = "dns", "dns"
	if !reflect.DeepEqual(settings.Tuner, want) {
		t.Errorf("got  %+v\nwant %+v", settings.Tuner, want)
	}
	redis, api := settings.Sources["cache"].Redis, settings.Sources["my api"].Prometheus
	if redis.Password != "redis secret" || redis.ProbeRate != 2 || redis.Commands[0] != "sort" ||
		api.Password != "api-secret" || api.Histogram != "http_seconds" || api.Match[0] != "Route=/a=b" ||
		settings.Sources["dns"].Prometheus.Counter != "queries_total" {
		t.Errorf("got %+v and %+v", redis, api)
	}
	if shown := fmt.Sprintf("%v %+v %s", *redis, *api, redis.URL); strings.Contains(shown, "secret") {
		t.Errorf("a secret shows: %s", shown)
	}
	if advice := settings.Advice; advice.MMN == nil || advice.Waiting.FixedPrice != 3.84 || advice.Overflow.QueueSize != 10 || advice.Pool.B.IO != 5*time.Second {
		t.Errorf("got %+v", advice)
	}
}

func TestShippedExampleLoads(t *testing.T) {
	settings := load(t, "../../../configs/rtdstune.yaml")
	if settings.Host.Driver != XL || settings.Tuner.Interval != 5*time.Second || settings.Advice.Enabled() {
		t.Errorf("got %+v", settings)
	}
}

const minimal = "services:\n  - domain: café\n    slo: p99=20ms\n    source:\n      redis: redis://127.0.0.1:6379\n"

func TestHoweverItWasSavedTheResultIsTheSame(t *testing.T) {
	folder := t.TempDir()
	clean := load(t, write(t, folder, minimal))
	windows := strings.ReplaceAll(minimal, "\n", "\r\n")
	utf16 := func(order unicode.Endianness) string {
		text, _ := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(windows)
		return text
	}
	for _, text := range []string{"\uFEFF" + minimal, windows, utf16(unicode.LittleEndian), utf16(unicode.BigEndian), "---\n" + minimal + "host:\nbackground:\n---\n"} {
		if got := load(t, write(t, folder, text)); !reflect.DeepEqual(got, clean) {
			t.Errorf("%.20q gives %+v", text, got)
		}
	}
}

func TestMistakesAreNamedWithTheirLine(t *testing.T) {
	for addition, want := range map[string]string{
		"intervall: 5s":                    ":6: intervall: unknown key; the keys here are version, host,",
		"colour:":                          ":6: colour: unknown key",
		"    budget: 12ms":                 ":6: services[0].budget: unknown key",
		"      password: hunter2":          ":6: services[0].source.password: unknown key",
		"interval: 5":                      `:6: interval: "5" has no unit`,
		"interval: -5s":                    `:6: interval: "-5s" is not above zero`,
		"interval: 1ms":                    ":6: interval: it must be from 100ms",
		"interval: [5s]":                   ":6: interval:",
		"interval: 5s\nInterval: 6s":       "given again on line 7",
		"version: 2":                       ":6: version: this rtdstune reads settings up to version 1",
		"listen: 9770":                     `:6: listen: "9770" is not an address`,
		"host: xl":                         ":6: host: it is a section",
		"host: {driver: kvm}":              `:6: host.driver: "kvm" is not one of`,
		"host: {driver: cgroup}":           ":2: services[0].domain: with the cgroup driver",
		"host: {dom0_reserve: -1}":         ":6: host.dom0_reserve:",
		"    period: 10":                   `:6: services[0].period: "10" has no unit`,
		"    period: 4s":                   ":6: services[0].period: it must be from 200us to 1s",
		"    priority: 1.5":                `:6: services[0].priority: "1.5" is not a whole number`,
		"    max_bandwidth: 1.2":           "a budget cannot be above its period",
		"    max_bandwidth: .nan":          `:6: services[0].max_bandwidth: ".nan" is not a finite number`,
		"    min_bandwidth: NaN":           `"NaN" is not a finite number`,
		"    threads: 4":                   ":6: services[0].threads: it is from 1 to 1024, and only for the cgroup driver",
		"    queue: fifo":                  ":6: services[0].queue:",
		"    profile: missing.json":        ":6: services[0].profile:",
		"      probe_rate: -1":             ":6: services[0].source.probe_rate:",
		"      prometheus: http://a/":      ":4: services[0].source: give either",
		"      histogram: h":               "belong to a prometheus source",
		"      password_env: hunter2":      ":6: services[0].source.password_env: that environment variable is not set",
		"background: [café]":               `:6: background[0]: "café" is already named at services[0].domain`,
		"  - {domain: b}":                  ":6: services[1].slo: give an objective",
		"  - {domain: b, name: café}":      `:6: services[1].name: another service is named "café"`,
		"  - {domain: b, slo: [p100=1ms]}": ":6: services[1].slo[0]:",
		"  - {domain: b, slo: [p99=20]}":   ":6: services[1].slo[0]:",
		"  - {domain: b, source: {redis: 'http://:hunter2@a'}}": ":6: services[1].source.redis: it is not a URL",
		"advice: {mmn: {headroom: 0.5}}":                        ":6: advice.mmn.headroom: must be from 1",
		"\tinterval: 5s":                                        "line 5",
		"---\ninterval: 5s":                                     "more than one YAML document",
		"a: &a [*a]":                                            "contains itself",
	} {
		_, err := Load(write(t, t.TempDir(), minimal+addition))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", addition, err, want)
		}
	}
	for text, want := range map[string]string{"": "empty", "- a": "line 1", "interval: 5s": "list from 1 to", strings.Repeat("#\n", maxFileBytes): "limit"} {
		if _, err := Load(write(t, t.TempDir(), text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %q", text, err, want)
		}
	}
}

func TestBaseIsReadDespiteMistakesElsewhere(t *testing.T) {
	base, err := LoadBase(write(t, t.TempDir(), "state_dir: /state\nintervall: 5\nservices: 3\n"))
	if err != nil || base.StateDir != "/state" || base.Host.Driver != XL {
		t.Errorf("got %+v, %v", base, err)
	}
}

func FuzzLoad(f *testing.F) {
	f.Add(minimal + "advice: {mmn: }\nhost: &h {pin: yes}\nlog: {<<: *h}")
	f.Add(minimal)
	folder := f.TempDir()
	f.Fuzz(func(t *testing.T, text string) {
		// These keys would have the fuzzer open files of its own choosing.
		if lower := strings.ToLower(text); strings.Contains(lower, "file") || strings.Contains(lower, `\`) {
			t.Skip()
		}
		if settings, err := Load(write(t, folder, text)); err == nil && len(settings.Tuner.Services[0].Objectives) == 0 {
			t.Error("a service without an objective was accepted")
		}
	})
}
