package config

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/calibrate"
	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/spec"
)

type serviceSection struct {
	Name         string        `mapstructure:"name"`
	Domain       string        `mapstructure:"domain"`
	SLO          []string      `mapstructure:"slo"`
	Priority     int           `mapstructure:"priority"`
	Period       time.Duration `mapstructure:"period"`
	Profile      string        `mapstructure:"profile"`
	Queue        spec.Queueing `mapstructure:"queue"`
	Threads      int           `mapstructure:"threads"`
	Extratime    *bool         `mapstructure:"extratime"`
	Lend         *bool         `mapstructure:"lend"`
	MinBandwidth *float64      `mapstructure:"min_bandwidth"`
	MaxBandwidth *float64      `mapstructure:"max_bandwidth"`
	Burstiness   *float64      `mapstructure:"burstiness"`
	Source       sourceSection `mapstructure:"source"`
}

func (r *problems) service(key string, section serviceSection, raw file) spec.Service {
	service := spec.Service{
		Name: cmp.Or(section.Name, section.Domain), Domain: section.Domain, Priority: section.Priority,
		Period: section.Period, Queueing: cmp.Or(section.Queue, spec.SingleThread), Extratime: extratime(section.Extratime),
		MaxBandwidth: valueOr(section.MaxBandwidth, 1), Burstiness: valueOr(section.Burstiness, 1),
		BatchedReplies: section.Source.Redis != "", Lend: valueOr(section.Lend, raw.Host.Lend),
	}
	service.MinBandwidth = valueOr(section.MinBandwidth, min(spec.DefaultMinBandwidth, service.MaxBandwidth))
	oneOf(r, key+".queue", service.Queueing, spec.SingleThread, spec.QueuePerVCPU, spec.SharedQueue)
	if section.Threads < 0 || section.Threads > 1024 || section.Threads > 0 && raw.Host.Driver != Cgroup {
		r.add(key+".threads", "it is from 1 to 1024, and only for the cgroup driver: a guest has VCPUs instead")
	} else if service.Threads = section.Threads; service.Threads > 1 {
		service.Queueing = spec.SharedQueue
	}
	if len(section.SLO) == 0 {
		r.add(key+".slo", "give an objective, such as [p99=20ms]")
	}
	for i, text := range section.SLO {
		objective, err := dsqueue.ParseObjective(text)
		if err != nil {
			r.add(fmt.Sprintf("%s.slo[%d]", key, i), "%v", err)
		}
		if !slices.Contains(service.Objectives, objective) {
			service.Objectives = append(service.Objectives, objective)
		}
	}
	// A period that has begun cannot be cut short, and use is judged over several of them.
	if longest := min(time.Second, raw.Interval/2); section.Period != 0 && (section.Period < 200*time.Microsecond || section.Period > longest) {
		r.add(key+".period", "it must be from 200us to %v (half the interval, and at most 1s)", longest)
	}
	if service.MaxBandwidth <= 0 || service.MaxBandwidth > 1 {
		r.add(key+".max_bandwidth", "it is budget ÷ period for each VCPU, so it must be above 0 and at most 1: a budget cannot be above its period")
	} else if service.MinBandwidth < 0 || service.MinBandwidth > service.MaxBandwidth {
		r.add(key+".min_bandwidth", "it must be from 0 to max_bandwidth (%g)", service.MaxBandwidth)
	}
	if service.Burstiness < 1 || service.Burstiness > 1000 {
		r.add(key+".burstiness", "it must be from 1 (Poisson) to 1000")
	}
	if section.Profile != "" {
		profile, err := calibrate.ReadProfile(r.resolve(section.Profile))
		if err != nil {
			r.add(key+".profile", "%v", err)
			return service
		}
		service.Shape, service.IdleCPU, service.NetworkDelay = profile.Dist(), profile.IdleCPU, profile.NetworkDelay.Duration()
		service.BatchedReplies = service.BatchedReplies || profile.BatchedReplies
	}
	return service
}

func valueOr[T any](given *T, fallback T) T {
	if given == nil {
		return fallback
	}
	return *given
}

func extratime(given *bool) spec.Extratime {
	switch {
	case given == nil:
		return spec.ExtratimeDefault
	case *given:
		return spec.ExtratimeAlways
	}
	return spec.ExtratimeNever
}
