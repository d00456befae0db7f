package control

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
)

// census matches the settings with the host's domains, and follows each domain's CPU time.
type census struct {
	lastTaken time.Duration
	// meters are by UUID. followed holds the UUIDs that each name in the settings last stood for.
	meters   map[string]estimate.Meter
	followed map[string][]string
}

// roll says what part each domain plays in one interval.
type roll struct {
	pools    []*poolRoll
	excused  []member
	warnings []string
}

type poolRoll struct {
	sched.Pool
	// members are the services that can be tuned, and released the domains that have left the settings.
	members, released  []member
	background, others []estimate.Meter
}

type member struct {
	// service is its place in the settings.
	service  int
	meter    estimate.Meter
	original sched.Settings
	excuse   explain.Excuse
}

// foreground is all but the background.
func (p *poolRoll) foreground() []estimate.Meter {
	meters := append(make([]estimate.Meter, 0, len(p.others)+len(p.members)+len(p.released)), p.others...)
	for _, group := range [][]member{p.members, p.released} {
		for i := range group {
			meters = append(meters, group[i].meter)
		}
	}
	return meters
}

// register is a census under way.
type register struct {
	roll
	observed       Observation
	meters         map[string]estimate.Meter
	poolsByName    map[string]*poolRoll
	byName         map[string][]string
	named, counted map[string]bool
}

func (c *census) take(observed Observation, config spec.Config, params *spec.Params) roll {
	r := register{
		observed: observed, poolsByName: map[string]*poolRoll{}, byName: map[string][]string{},
		named: map[string]bool{}, counted: map[string]bool{},
	}
	for _, pool := range observed.Host.Pools {
		r.pools = append(r.pools, &poolRoll{Pool: pool})
		r.poolsByName[pool.Name] = r.pools[len(r.pools)-1]
	}
	r.warnings = slices.Clone(observed.Host.Warnings)
	c.readMeters(observed, params)
	r.meters = c.meters
	for _, domain := range observed.Host.Domains {
		r.byName[domain.Name] = append(r.byName[domain.Name], domain.UUID)
	}
	followed := map[string][]string{}
	for i, service := range config.Services {
		followed[service.Domain] = r.find(service.Domain, c.followed[service.Domain])
		r.enrolService(i, service.Domain, followed[service.Domain])
	}
	for _, name := range config.Background {
		followed[name] = r.find(name, c.followed[name])
		r.enrolBackground(name, followed[name])
	}
	c.followed = followed
	r.enrolTheRest()
	return r.roll
}

func (c *census) readMeters(observed Observation, params *spec.Params) {
	began := c.lastTaken
	span := observed.Now - began
	if c.lastTaken = observed.Now; !estimate.PlausibleSpan(span, params.Interval) {
		span = 0
	}
	meters := make(map[string]estimate.Meter, len(observed.Host.Domains))
	for _, domain := range observed.Host.Domains {
		pool, _ := observed.Host.Pool(domain.Pool)
		meters[domain.UUID] = c.meters[domain.UUID].Next(domain, pool, span, observed.Effects[domain.UUID].At-began, params)
	}
	c.meters = meters
}

// find looks a setting up as a name, then as a UUID, and then follows the domains that were renamed.
func (r *register) find(setting string, followed []string) []string {
	absent := func(uuid string) bool { _, found := r.meters[uuid]; return !found }
	for _, uuids := range [][]string{r.byName[setting], {strings.ToLower(setting)}, followed} {
		uuids = slices.DeleteFunc(slices.Clone(uuids), absent)
		// A guest that is being replaced can share its name with its successor for a moment.
		if running := slices.DeleteFunc(slices.Clone(uuids), func(uuid string) bool { return !r.meters[uuid].Domain.Running }); len(running) > 0 {
			return running
		} else if len(uuids) > 0 {
			return uuids[:1]
		}
	}
	return nil
}

func (r *register) member(uuid string) member {
	m := member{meter: r.meters[uuid], original: r.observed.Originals[uuid]}
	if len(m.original.VCPUs) != len(m.meter.Domain.Settings.VCPUs) {
		m.original = m.meter.Domain.Settings
	}
	return m
}

func (r *register) enrolService(index int, name string, uuids []string) {
	m := member{excuse: r.ambiguity(name, uuids)}
	if len(uuids) == 1 {
		m = r.member(uuids[0])
		if m.excuse = r.excuseFor(name, m.meter.Domain); m.excuse.State == "" {
			m.excuse = tooWide(m.meter)
		}
	}
	for _, uuid := range uuids {
		r.named[uuid] = true
	}
	if m.service = index; m.excuse.State != "" {
		r.excused = append(r.excused, m)
		return
	}
	pool := r.poolsByName[m.meter.Domain.Pool]
	pool.members, r.counted[uuids[0]] = append(pool.members, m), true
}

func (r *register) enrolBackground(name string, uuids []string) {
	// A pattern is meant to stand for many groups, but a guest's name for one guest.
	ambiguous := len(uuids) > 1 && !strings.Contains(name, "*")
	if ambiguous {
		r.warnings = append(r.warnings, r.ambiguity(name, uuids).Detail)
	}
	for _, uuid := range uuids {
		m := r.meters[uuid]
		switch excuse := r.excuseFor(name, m.Domain); {
		case excuse.State == explain.Untunable:
			r.warnings = append(r.warnings, excuse.Detail)
		case excuse.State == "" && !ambiguous:
			pool := r.poolsByName[m.Domain.Pool]
			pool.background, r.counted[uuid] = append(pool.background, m), true
		}
		r.named[uuid] = true
	}
}

func (r *register) enrolTheRest() {
	for _, domain := range r.observed.Host.Domains {
		pool := r.poolsByName[domain.Pool]
		switch _, changed := r.observed.Originals[domain.UUID]; {
		case pool == nil || r.counted[domain.UUID]:
		case changed && !r.named[domain.UUID]:
			pool.released = append(pool.released, r.member(domain.UUID))
		default:
			pool.others = append(pool.others, r.meters[domain.UUID])
		}
	}
}

func untunable(format string, args ...any) explain.Excuse {
	return explain.Excuse{State: explain.Untunable, Detail: fmt.Sprintf(format, args...)}
}

// ambiguity excuses a name that does not stand for exactly one domain.
func (r *register) ambiguity(name string, uuids []string) explain.Excuse {
	switch len(uuids) {
	case 0:
		return explain.Excuse{State: explain.Absent, Detail: fmt.Sprintf("no domain %q is on this host", name)}
	case 1:
		return explain.Excuse{}
	}
	return untunable("%q stands for %d running domains, so none is changed: name one of %s instead", name, len(uuids), strings.Join(uuids, ", "))
}

func (r *register) excuseFor(name string, domain sched.Domain) explain.Excuse {
	switch pool := r.poolsByName[domain.Pool]; {
	case domain.Control:
		return untunable("Domain-0 runs the tuner and the guests' devices, so it is never changed")
	case r.named[domain.UUID]:
		return untunable("domain %q is named twice in the settings, by name and by UUID", domain.Name)
	case domain.Obstacle != "":
		return untunable("%s", domain.Obstacle)
	case !domain.Running || len(domain.VCPUs) == 0 || pool == nil:
		return explain.Excuse{State: explain.Absent, Detail: fmt.Sprintf("domain %q is paused, starting or stopping", name)}
	case pool.Limits == sched.Limits{} || len(pool.CPUs) == 0:
		return untunable("domain %q is in pool %q, which cannot be tuned: %s", name, domain.Pool, pool.Notice)
	}
	return explain.Excuse{}
}

// tooWide excuses a cgroup that runs on more CPUs than any budget for it could cover.
func tooWide(m estimate.Meter) explain.Excuse {
	if use := m.TotalUse(); use > 1.1*float64(len(m.Domain.VCPUs)) {
		return untunable("it uses %.1f CPUs, and a budget would hold it to %d: set threads to the number that serve its requests", use, len(m.Domain.VCPUs))
	}
	return explain.Excuse{}
}
