package actuate

import (
	"math"
	"slices"

	"github.com/rtdstune/rtdstune/internal/sched"
)

// These are the settings that a job can pass through on the way to its target.

// each builds settings from what each VCPU has and is to have.
func (j *job) each(next func(i int, now, wanted sched.VCPUSettings) sched.VCPUSettings) sched.Settings {
	settings := sched.Settings{VCPUs: make([]sched.VCPUSettings, len(j.now.VCPUs)), Weight: j.Settings.Weight}
	for i := range settings.VCPUs {
		settings.VCPUs[i] = next(i, j.now.VCPUs[i], j.Settings.VCPUs[i])
	}
	return settings
}

// inPlace is the target, but for moving and for switching extratime on.
func (j *job) inPlace() sched.Settings {
	return j.each(func(_ int, now, wanted sched.VCPUSettings) sched.VCPUSettings {
		wanted.Affinity, wanted.Extratime = now.Affinity, wanted.Extratime && now.Extratime
		return wanted
	})
}

// lowered is the part of inPlace that needs no room.
func (j *job) lowered() sched.Settings {
	settings := j.inPlace()
	for i := range settings.VCPUs {
		if j.bandwidth(settings, i) > j.bandwidth(j.now, i) {
			settings.VCPUs[i] = j.now.VCPUs[i]
		}
	}
	return settings
}

// shrunk leaves next to nothing to the VCPUs that have yet to move.
func (j *job) shrunk(limits sched.Limits) sched.Settings {
	return j.each(func(_ int, now, wanted sched.VCPUSettings) sched.VCPUSettings {
		if !slices.Equal(now.Affinity, wanted.Affinity) {
			now.Budget = min(now.Budget, limits.LeastBudget())
		}
		return now
	})
}

func (j *job) moves() bool {
	return !slices.EqualFunc(j.now.VCPUs, j.Settings.VCPUs, func(a, b sched.VCPUSettings) bool { return slices.Equal(a.Affinity, b.Affinity) })
}

// takes reports whether the job needs room anywhere.
func (j *job) takes() bool { return j.moves() || !j.lowered().Equal(j.inPlace()) }

// growth is how much more the job is to have. Having no cap is more than any cap.
func (j *job) growth() float64 {
	allowed := func(s sched.Settings) float64 {
		if s.Bandwidth() == 0 {
			return math.MaxInt16
		}
		return s.Bandwidth()
	}
	return allowed(j.Settings) - allowed(j.now)
}

// bandwidth is what a VCPU takes from its pool with these settings. One that is offline takes nothing.
func (j *job) bandwidth(settings sched.Settings, vcpu int) float64 {
	if vcpu < len(j.Domain.VCPUs) && !j.Domain.VCPUs[vcpu].Online {
		return 0
	}
	return settings.VCPUs[vcpu].Bandwidth()
}

func (j *job) reservations(settings sched.Settings) []sched.Reservation {
	held := settings.Reservations()
	for i := range held {
		held[i].Bandwidth = j.bandwidth(settings, i)
	}
	return held
}
