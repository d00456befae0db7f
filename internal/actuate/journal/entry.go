package journal

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/sched"
)

// Driver says how to reach the host that a domain is on.
type Driver struct {
	// Name is xl, libvirt or cgroup. It is empty in an entry from a version 1 journal.
	Name string `json:"name"`
	XL   string `json:"xl,omitempty"`
	URI  string `json:"uri,omitempty"`
	// NoHypercalls keeps a Xen driver to xl.
	NoHypercalls bool `json:"no_hypercalls,omitempty"`
}

// Entry is what was changed about one domain.
type Entry struct {
	UUID string
	// Name and Pool are as they were when the entry was last saved. Nothing is found by them.
	Name, Pool string
	Driver     Driver
	// Scheduler is the one under which the changes hold.
	Scheduler sched.Scheduler
	// AwaySince is zero while the domain is on the host.
	AwaySince time.Time

	originals map[field]value
	// trail holds the last write to each field. It is nil if that is not known, and every
	// journalled field is then taken to have a value of ours.
	trail map[field]write
}

// field is a part of a domain's settings that is changed, and put back, on its own.
type field struct {
	Kind kind `json:"field"`
	// VCPU is zero for a weight, and for a cap that all VCPUs share.
	VCPU int `json:"vcpu"`
}

type kind string

const (
	// share is the budget, the period and extratime, which xl only ever sets together.
	share    kind = "share"
	affinity kind = "affinity"
	weight   kind = "weight"
)

// value is what a field holds. The members that belong to other kinds are zero.
type value struct {
	Budget    time.Duration `json:"budget_nanoseconds,omitempty"`
	Period    time.Duration `json:"period_nanoseconds,omitempty"`
	Extratime bool          `json:"extratime,omitempty"`
	CPUs      []int         `json:"cpus,omitempty"`
	Weight    int           `json:"weight,omitempty"`
}

func (v value) equal(other value) bool {
	return v.Budget == other.Budget && v.Period == other.Period && v.Extratime == other.Extratime &&
		v.Weight == other.Weight && slices.Equal(v.CPUs, other.CPUs)
}

// write is one change to a field. Once it is known to have taken effect, From equals To.
type write struct {
	From value `json:"from"`
	To   value `json:"to"`
	// Over is the field's original at the time. Once that is replaced, the write is of no account.
	Over value `json:"over"`
}

func (w write) isOver(original value) bool {
	original.Extratime = w.Over.Extratime
	return original.equal(w.Over)
}

// left reports whether the write, whole or cut off at any point, can have left this value.
// A share's extratime is judged apart.
func (w write) left(v value, pool sched.Pool) bool {
	// Extratime is switched on by way of a full budget.
	full := w.To.Extratime && !w.From.Extratime && v.Budget == w.To.Period
	sameCPUs := func(cpus []int) bool {
		return slices.Equal(v.CPUs, cpus) || slices.Equal(pool.Usable(v.CPUs), pool.Usable(cpus))
	}
	return (v.Budget == w.From.Budget || v.Budget == w.To.Budget || full) &&
		(v.Period == w.From.Period || v.Period == w.To.Period) &&
		(v.Weight == w.From.Weight || v.Weight == w.To.Weight) &&
		(sameCPUs(w.From.CPUs) || sameCPUs(w.To.CPUs))
}

// fieldsOf takes settings apart. A cap that VCPUs draw on together is kept as their sum, which is
// what stays the same when a guest comes back with more of them.
func fieldsOf(settings sched.Settings, scheduler sched.Scheduler) map[field]value {
	fields := make(map[field]value, 2*len(settings.VCPUs)+1)
	if settings.Weight != 0 {
		fields[field{weight, 0}] = value{Weight: settings.Weight}
	}
	for i, vcpu := range settings.VCPUs {
		fields[field{affinity, i}] = value{CPUs: vcpu.Affinity}
		if scheduler.PoolsBudget() {
			vcpu.Budget = (vcpu.Budget * time.Duration(len(settings.VCPUs))).Round(time.Microsecond)
		}
		if i == 0 || scheduler == sched.RTDS {
			fields[field{share, i}] = value{Budget: vcpu.Budget, Period: vcpu.Period, Extratime: vcpu.Extratime}
		}
	}
	return fields
}

// settingsOf puts the fields of a domain with so many VCPUs together again.
func settingsOf(fields map[field]value, vcpus int, scheduler sched.Scheduler) sched.Settings {
	settings := sched.Settings{Weight: fields[field{weight, 0}].Weight, VCPUs: make([]sched.VCPUSettings, vcpus)}
	for i := range vcpus {
		v := fields[field{share, 0}]
		if scheduler == sched.RTDS {
			v = fields[field{share, i}]
		} else if scheduler.PoolsBudget() {
			v.Budget = min(v.Budget/time.Duration(vcpus), v.Period)
		}
		settings.VCPUs[i] = sched.VCPUSettings{Budget: v.Budget, Period: v.Period, Extratime: v.Extratime, Affinity: fields[field{affinity, i}].CPUs}
	}
	return settings
}

// undone returns the present fields with our changes taken back. One that holds anything but what
// we left there was set by somebody else, or reset by a reboot, and stays.
func (e Entry) undone(present map[field]value, pool sched.Pool) map[field]value {
	fields := maps.Clone(present)
	for f, original := range e.originals {
		now, exists := present[f]
		last, written := e.trail[f]
		if !exists || e.trail != nil && (!written || !last.isOver(original) || !last.left(now, pool)) {
			continue
		}
		if written && now.Extratime != last.From.Extratime && now.Extratime != last.To.Extratime {
			original.Extratime = now.Extratime
		}
		if !slices.ContainsFunc(original.CPUs, func(cpu int) bool { return slices.Contains(pool.CPUs, cpu) }) {
			original.CPUs = nil // Those CPUs have left the pool, and Xen would have unpinned it.
		}
		fields[f] = original
	}
	return fields
}

// covering returns the entry with an original for every field that the change touches, and
// whether it had to be amended for that.
func (e Entry) covering(change Change) (_ Entry, amended bool) {
	present := fieldsOf(change.Domain.Settings, change.Pool.Scheduler)
	if e.Scheduler != change.Pool.Scheduler || e.originals == nil {
		e = Entry{UUID: change.Domain.UUID, Scheduler: change.Pool.Scheduler, originals: map[field]value{}, trail: map[field]write{}}
	}
	undone, originals := e.undone(present, change.Pool), maps.Clone(e.originals)
	for f, wanted := range fieldsOf(change.Settings, e.Scheduler) {
		if original, known := originals[f]; !wanted.equal(present[f]) && (!known || !original.equal(undone[f])) {
			originals[f], amended = undone[f], true
		}
	}
	e.Name, e.Pool, e.originals = change.Domain.Name, change.Pool.Name, originals
	return e, amended
}

func sortedFields[V value | write](fields map[field]V) []field {
	return slices.SortedFunc(maps.Keys(fields), func(a, b field) int {
		return cmp.Or(cmp.Compare(a.VCPU, b.VCPU), cmp.Compare(a.Kind, b.Kind))
	})
}
