package config

import (
	"os"
	"strings"

	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/internal/textfile"
)

type sourceSection struct {
	Redis     string   `mapstructure:"redis"`
	Commands  []string `mapstructure:"commands"`
	ProbeRate float64  `mapstructure:"probe_rate"`

	Prometheus string   `mapstructure:"prometheus"`
	Histogram  string   `mapstructure:"histogram"`
	Counter    string   `mapstructure:"counter"`
	Match      []string `mapstructure:"match"`

	PasswordFile string `mapstructure:"password_file"`
	PasswordEnv  string `mapstructure:"password_env"`
}

// Source says where a service's counters are. Exactly one of its fields is set.
type Source struct {
	Redis      *measure.RedisOptions
	Prometheus *measure.PrometheusOptions
}

// Open returns the source, which connects when it is first read.
func (s Source) Open() (measure.Source, error) {
	if s.Redis != nil {
		return measure.NewRedis(*s.Redis)
	}
	return measure.NewPrometheus(*s.Prometheus)
}

func (r *problems) source(key string, section sourceSection) Source {
	var source Source
	var urlKey string
	switch password := r.password(key, section); {
	case (section.Redis == "") == (section.Prometheus == ""):
		r.add(key, "give either redis: URL or prometheus: URL")
		return source
	case section.Redis != "":
		urlKey, source.Redis = ".redis", r.redis(key, section, password)
	default:
		urlKey, source.Prometheus = ".prometheus", r.prometheus(key, section, password)
	}
	if opened, err := source.Open(); err != nil {
		r.add(key+urlKey, "%v", err)
	} else {
		opened.Close()
	}
	return source
}

func (r *problems) redis(key string, section sourceSection, password measure.Secret) *measure.RedisOptions {
	const mostProbes = 100
	if section.Histogram != "" || section.Counter != "" || len(section.Match) > 0 {
		r.add(key, "histogram, counter and match belong to a prometheus source")
	}
	if section.ProbeRate < 0 || section.ProbeRate > mostProbes {
		r.add(key+".probe_rate", "it must be from 0 to %d a second", mostProbes)
	}
	return &measure.RedisOptions{URL: measure.Secret(section.Redis), Password: password, Commands: section.Commands, ProbeRate: section.ProbeRate}
}

func (r *problems) prometheus(key string, section sourceSection, password measure.Secret) *measure.PrometheusOptions {
	if len(section.Commands) > 0 || section.ProbeRate != 0 {
		r.add(key, "commands and probe_rate belong to a redis source")
	}
	if section.Histogram != "" && section.Counter != "" {
		r.add(key+".counter", "give a histogram or a counter, not both: a histogram counts too")
	}
	match := map[string]string{}
	for _, pair := range section.Match {
		label, value, ok := strings.Cut(pair, "=")
		if _, repeated := match[label]; !ok || label == "" || repeated {
			r.add(key+".match", "%q is not LABEL=VALUE, or repeats a label", pair)
		}
		match[label] = value
	}
	return &measure.PrometheusOptions{
		URL: measure.Secret(section.Prometheus), Password: password,
		Histogram: section.Histogram, Counter: section.Counter, Match: match,
	}
}

func (r *problems) password(key string, section sourceSection) measure.Secret {
	switch {
	case section.PasswordFile != "" && section.PasswordEnv != "":
		r.add(key+".password_env", "give password_file or password_env, not both")
	case section.PasswordFile != "":
		text, err := textfile.ReadFile(r.resolve(section.PasswordFile), textfile.Options{MaxBytes: 64 << 10, StrictUTF8: true})
		password := strings.TrimRight(string(text), "\n")
		if err != nil {
			r.add(key+".password_file", "%v", err)
		} else if password == "" {
			r.add(key+".password_file", "the file is empty")
		}
		return measure.Secret(password)
	case section.PasswordEnv != "":
		password := os.Getenv(section.PasswordEnv)
		if password == "" {
			// The name is not repeated, in case it is the password itself.
			r.add(key+".password_env", "that environment variable is not set")
		}
		return measure.Secret(password)
	}
	return ""
}
