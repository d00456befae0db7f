// Package config reads and checks the daemon's settings.
package config

import (
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/report/advice"
)

// DefaultPath is where packages put the settings.
const DefaultPath = "/etc/rtdstune/rtdstune.yaml"

// formatVersion is the newest version of the settings that can be read.
const formatVersion = 1

// Driver names a way to reach the host.
type Driver string

// The drivers.
const (
	XL      Driver = "xl"
	Libvirt Driver = "libvirt"
	Cgroup  Driver = "cgroup"
)

// Host says how to reach the host.
type Host struct {
	Driver Driver
	// XL is the path of the xl program, and URI libvirt's. Both may be empty.
	XL, URI string
	Pin     bool
	// NoHypercalls keeps a Xen host to xl.
	NoHypercalls bool
}

// Base is the part of the settings that cannot change while the daemon runs.
type Base struct {
	Host     Host
	Listen   string
	StateDir string
}

// Settings is a checked settings file.
type Settings struct {
	Base
	Log    Log
	Tuner  spec.Config
	Advice advice.Settings
	// Sources are by service name.
	Sources map[string]Source
}

// Log says what the daemon logs, and how.
type Log struct {
	Level slog.Level
	JSON  bool
}

// Domains lists every domain that the settings name.
func (s Settings) Domains() []string {
	var names []string
	for _, service := range s.Tuner.Services {
		names = append(names, service.Domain)
	}
	return append(names, s.Tuner.Background...)
}

// The file's own shape. Its keys are promised for good.
type (
	file struct {
		Version     int `mapstructure:"version"`
		baseSection `mapstructure:",squash"`
		Interval    time.Duration `mapstructure:"interval"`
		Log         logSection    `mapstructure:"log"`

		Services   []serviceSection `mapstructure:"services"`
		Background []string         `mapstructure:"background"`
		Advice     advice.Settings  `mapstructure:"advice"`
	}
	baseSection struct {
		Host     hostSection `mapstructure:"host"`
		Listen   string      `mapstructure:"listen"`
		StateDir string      `mapstructure:"state_dir"`
	}
	hostSection struct {
		Driver          Driver  `mapstructure:"driver"`
		XL              string  `mapstructure:"xl"`
		URI             string  `mapstructure:"uri"`
		Hypercalls      bool    `mapstructure:"hypercalls"`
		Pin             bool    `mapstructure:"pin"`
		Dom0Reserve     float64 `mapstructure:"dom0_reserve"`
		Lend            bool    `mapstructure:"lend"`
		BackgroundFloor float64 `mapstructure:"background_floor"`
	}
	logSection struct {
		Level  string `mapstructure:"level"`
		Format string `mapstructure:"format"`
	}
)

// Load reads the settings at path, and the profiles and secrets that they point to. Its error
// lists every problem, each with its line.
func Load(path string) (Settings, error) {
	var raw file
	report, err := decode(path, &raw, true)
	if err != nil {
		return Settings{}, err
	}
	settings := Settings{Base: report.base(raw.baseSection), Log: report.log(raw.Log), Advice: raw.Advice, Sources: map[string]Source{}}
	settings.Tuner = spec.Config{Interval: raw.Interval, Pin: raw.Host.Pin, ControlReserve: raw.Host.Dom0Reserve, BackgroundFloor: raw.Host.BackgroundFloor}
	if raw.Version < 1 || raw.Version > formatVersion {
		report.add("version", "this rtdstune reads settings up to version %d", formatVersion)
	}
	if raw.Interval < 100*time.Millisecond || raw.Interval > 10*time.Minute {
		report.add("interval", "it must be from 100ms to 10m")
	}
	if raw.Host.Dom0Reserve < 0 {
		report.add("host.dom0_reserve", "it is a number of CPUs, and cannot be negative")
	}
	if raw.Host.BackgroundFloor < 0 {
		report.add("host.background_floor", "it is a number of CPUs, and cannot be negative")
	}
	if err := raw.Advice.Validate(); err != nil {
		for line := range strings.SplitSeq(err.Error(), "\n") {
			key, cause, _ := strings.Cut(line, " ")
			report.add(key, "%s", cause)
		}
	}
	report.services(raw, &settings)
	return settings, report.err()
}

// LoadBase reads only the Base, so that a mistake elsewhere in the file cannot prevent a restore.
func LoadBase(path string) (Base, error) {
	var raw baseSection
	report, err := decode(path, &raw, false)
	if err != nil {
		return Base{}, err
	}
	base := report.base(raw)
	return base, report.err()
}

func (r *problems) services(raw file, settings *Settings) {
	const mostServices = 10_000
	if len(raw.Services) == 0 || len(raw.Services) > mostServices {
		r.add("services", "list from 1 to %d services", mostServices)
		return
	}
	owners := map[string]string{}
	claim := func(key, domain string) string {
		if raw.Host.Driver == Cgroup && domain != "" {
			if domain = filepath.Clean(domain); !filepath.IsAbs(domain) {
				r.add(key, "with the cgroup driver it must be a group's whole path, such as /sys/fs/cgroup/system.slice/redis.service")
			}
		}
		if owner, taken := owners[domain]; domain == "" {
			r.add(key, "name a domain")
		} else if taken {
			r.add(key, "%q is already named at %s, and a domain has one budget", domain, owner)
		}
		owners[domain] = key
		return domain
	}
	for i, section := range raw.Services {
		key := fmt.Sprintf("services[%d]", i)
		section.Domain = claim(key+".domain", section.Domain)
		service := r.service(key, section, raw)
		if _, taken := settings.Sources[service.Name]; taken {
			r.add(key+".name", "another service is named %q", service.Name)
		}
		settings.Tuner.Services = append(settings.Tuner.Services, service)
		settings.Sources[service.Name] = r.source(key+".source", section.Source, service)
	}
	for i, domain := range raw.Background {
		settings.Tuner.Background = append(settings.Tuner.Background, claim(fmt.Sprintf("background[%d]", i), domain))
	}
}
