package config

import (
	"os"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/input/textfile"
	"github.com/rtdstune/rtdstune/internal/input/tlsfiles"
	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/internal/measure/exposition"
)

type sourceSection struct {
	Redis     string   `mapstructure:"redis"`
	Commands  []string `mapstructure:"commands"`
	ProbeRate float64  `mapstructure:"probe_rate"`

	Prometheus string   `mapstructure:"prometheus"`
	Histogram  string   `mapstructure:"histogram"`
	Counter    string   `mapstructure:"counter"`
	Match      []string `mapstructure:"match"`
	Unit       string   `mapstructure:"unit"`

	Nginx     string `mapstructure:"nginx"`
	Memcached string `mapstructure:"memcached"`

	CPUTime     bool          `mapstructure:"cpu_time"`
	ServiceTime time.Duration `mapstructure:"service_time"`

	PasswordFile string      `mapstructure:"password_file"`
	PasswordEnv  string      `mapstructure:"password_env"`
	TLS          *tlsSection `mapstructure:"tls"`
}

type tlsSection struct {
	CA         string `mapstructure:"ca"`
	Cert       string `mapstructure:"cert"`
	Key        string `mapstructure:"key"`
	ServerName string `mapstructure:"server_name"`
}

// Source says where a service's counters are. Exactly one of its fields is set.
type Source struct {
	Redis      *measure.RedisOptions
	Prometheus *measure.PrometheusOptions
	Nginx      *measure.NginxOptions
	Memcached  *measure.MemcachedOptions
	CPUTime    *measure.CPUTime
}

// Open returns the source, which connects when it is first read.
func (s Source) Open() (measure.Source, error) {
	switch {
	case s.Redis != nil:
		return measure.NewRedis(*s.Redis)
	case s.Nginx != nil:
		return measure.NewNginx(*s.Nginx)
	case s.Memcached != nil:
		return measure.NewMemcached(*s.Memcached)
	case s.CPUTime != nil:
		return *s.CPUTime, nil
	}
	return measure.NewPrometheus(*s.Prometheus)
}

func (s sourceSection) kinds() (given []string) {
	for kind, isGiven := range map[string]bool{
		"redis": s.Redis != "", "prometheus": s.Prometheus != "", "nginx": s.Nginx != "", "memcached": s.Memcached != "", "cpu_time": s.CPUTime,
	} {
		if isGiven {
			given = append(given, kind)
		}
	}
	return given
}

func (r *problems) source(key string, section sourceSection, service spec.Service) (source Source) {
	password, kinds := r.password(key, section), section.kinds()
	if len(kinds) != 1 {
		r.add(key, "give either redis: URL, prometheus: URL, nginx: URL, memcached: HOST:PORT or cpu_time: true")
		return source
	}
	r.strayKeys(key, section)
	switch files := r.tls(key+".tls", section.TLS); kinds[0] {
	case "redis":
		source.Redis = r.redis(key, section)
		source.Redis.Password, source.Redis.TLS = password, files
	case "prometheus":
		source.Prometheus = r.prometheus(key, section)
		source.Prometheus.Password, source.Prometheus.TLS, source.Prometheus.Objectives = password, files, service.Objectives
	case "nginx":
		source.Nginx = &measure.NginxOptions{URL: measure.Secret(section.Nginx), Password: password, TLS: files}
	case "memcached":
		source.Memcached = &measure.MemcachedOptions{Address: section.Memcached, Password: password, TLS: files}
	default:
		source.CPUTime = r.cpuTime(key, section, service)
	}
	if opened, err := source.Open(); err != nil {
		r.add(key+"."+kinds[0], "%v", err)
	} else {
		opened.Close()
	}
	return source
}

func (r *problems) strayKeys(key string, section sourceSection) {
	if section.Prometheus == "" && (section.Histogram != "" || section.Counter != "" || len(section.Match) > 0 || section.Unit != "") {
		r.add(key, "histogram, counter, match and unit belong to a prometheus source")
	}
	if section.Redis == "" && (len(section.Commands) > 0 || section.ProbeRate != 0) {
		r.add(key, "commands and probe_rate belong to a redis source")
	}
	if !section.CPUTime && section.ServiceTime != 0 {
		r.add(key+".service_time", "it belongs to a cpu_time source; the others measure it")
	}
	if section.CPUTime && (section.TLS != nil || section.PasswordFile != "" || section.PasswordEnv != "") {
		r.add(key, "a cpu_time source connects to nothing, so it has no tls or password")
	}
}

func (r *problems) redis(key string, section sourceSection) *measure.RedisOptions {
	const mostProbes = 100
	if section.ProbeRate < 0 || section.ProbeRate > mostProbes {
		r.add(key+".probe_rate", "it must be from 0 to %d a second", mostProbes)
	}
	return &measure.RedisOptions{URL: measure.Secret(section.Redis), Commands: section.Commands, ProbeRate: section.ProbeRate}
}

func (r *problems) prometheus(key string, section sourceSection) *measure.PrometheusOptions {
	options := &measure.PrometheusOptions{URL: measure.Secret(section.Prometheus), Histogram: section.Histogram, Counter: section.Counter}
	if section.Histogram != "" && section.Counter != "" {
		r.add(key+".counter", "give a histogram or a counter, not both: a histogram counts too")
	}
	if _, err := exposition.ParseFilter(section.Match); err != nil {
		r.add(key+".match", "%v", err)
	} else {
		options.Match = section.Match
	}
	if section.Unit != "" {
		var err error
		if options.Unit, err = measure.ParseUnit(section.Unit); err != nil {
			r.add(key+".unit", "%v", err)
		} else if section.Counter != "" {
			r.add(key+".unit", "it belongs to a histogram, not a counter")
		}
	}
	return options
}

func (r *problems) cpuTime(key string, section sourceSection, service spec.Service) *measure.CPUTime {
	source := &measure.CPUTime{ServiceTime: section.ServiceTime}
	if source.ServiceTime == 0 {
		source.ServiceTime = service.Shape.Mean()
	}
	if source.ServiceTime < time.Microsecond || source.ServiceTime > time.Minute {
		r.add(key+".service_time", "give the mean CPU time of a request, from 1us to 1m, or give the service a profile")
	}
	return source
}

// tls returns nil if there is no such section.
func (r *problems) tls(key string, section *tlsSection) *tlsfiles.Files {
	if section == nil {
		return nil
	}
	files := &tlsfiles.Files{CA: section.CA, Certificate: section.Cert, Key: section.Key, ServerName: section.ServerName}
	for _, path := range []*string{&files.CA, &files.Certificate, &files.Key} {
		if *path != "" {
			*path = r.resolve(*path)
		}
	}
	if _, err := files.Config(""); err != nil {
		r.add(key, "%v", err)
		return new(tlsfiles.Files)
	}
	return files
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
