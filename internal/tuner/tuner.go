// Package tuner is the controller: it estimates each service's load, plans the budget that holds
// its objectives, and shares out each pool.
//
// A Tuner is a deterministic state machine. It does no I/O, reads no clock and starts no goroutine:
// Step takes what was observed and returns the writes for the caller to carry out.
package tuner

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/xenctl"
)

// Observation is all that the tuner learns in one interval.
type Observation struct {
	// Now is on a monotonic clock.
	Now  time.Duration
	Host xenctl.Snapshot
	// Readings are by service name.
	Readings map[string]Reading
	// WrittenAt holds, by UUID, when the last step's writes took effect. A busy host can make that late.
	WrittenAt map[string]time.Duration
	// Originals holds, by UUID, the settings that domains had before they were first changed.
	Originals map[string]xenctl.Settings
}

// Reading is a source's sample and the time that it covers, or why there is none.
type Reading struct {
	measure.Sample
	Span time.Duration
	Err  error
}

// Tuner holds what has been learned about a host and its services.
type Tuner struct {
	config   Config
	services []*service
	// meters are by UUID.
	meters map[string]meter
	// overloads holds each pool's poolStep.overload between steps.
	overloads map[string]int
	lastStep  time.Duration
}

// New returns a tuner that knows nothing yet.
func New(config Config) *Tuner {
	t := &Tuner{}
	t.Reconfigure(config)
	return t
}

// Reconfigure changes the objectives. A service whose name and domain stay keeps its measurements.
func (t *Tuner) Reconfigure(config Config) {
	known := map[string]*service{}
	for _, s := range t.services {
		known[s.spec.Name] = s
	}
	t.config, t.services = config, nil
	shared := planners{}
	for _, spec := range config.Services {
		s := known[spec.Name]
		if s == nil || s.spec.Domain != spec.Domain {
			s = newService(spec)
		}
		s.reconfigure(spec, config.Interval)
		s.planner = shared.of(spec)
		t.services = append(t.services, s)
	}
}

// Step takes an interval's observation and decides.
func (t *Tuner) Step(observed Observation) Decision {
	var split threaded
	observed.Host, split = splitThreads(observed.Host, t.config.Services)
	decision := t.decide(observed)
	split.join(&decision)
	return decision
}

func (t *Tuner) decide(observed Observation) Decision {
	began := t.lastStep
	span := observed.Now - began
	if t.lastStep = observed.Now; !plausibleSpan(span, t.config.Interval) {
		span = 0
	}
	meters := make(map[string]meter, len(observed.Host.Domains))
	for _, domain := range observed.Host.Domains {
		meters[domain.UUID] = t.meters[domain.UUID].next(domain, span, observed.WrittenAt[domain.UUID]-began)
	}
	t.meters = meters

	decision := Decision{Managed: map[string]bool{}}
	domains := indexDomains(observed.Host.Domains)
	pools := make(map[string]*poolStep, len(observed.Host.Pools))
	for _, pool := range observed.Host.Pools {
		pools[pool.Name] = &poolStep{pool: pool, config: t.config, originals: observed.Originals, demoted: map[string]bool{}, overload: t.overloads[pool.Name]}
	}
	for _, domain := range observed.Host.Domains {
		if step := pools[domain.Pool]; step != nil {
			step.meters = append(step.meters, meters[domain.UUID])
		}
	}
	for _, s := range t.services {
		domain, found := domains.find(s.spec.Domain, s.meter.domain.UUID)
		step := pools[domain.Pool]
		if s.excuse = cmp.Or(excuseFor(s.spec.Domain, domain, found, step, decision.Managed), tooWide(meters[domain.UUID])); found {
			decision.Managed[domain.UUID] = true
		}
		if s.excuse != nil {
			s.lose(domain)
			continue
		}
		s.observe(meters[domain.UUID], step.pool, span, observed.Readings[s.spec.Name])
		step.services = append(step.services, s)
	}
	for _, name := range t.config.Background {
		domain, found := domains.find(name, "")
		switch excuse := excuseFor(name, domain, found, pools[domain.Pool], decision.Managed); {
		case excuse == nil:
			pools[domain.Pool].demoted[domain.UUID] = true
		case excuse.state == Untunable:
			decision.Warnings = append(decision.Warnings, excuse.detail)
		}
		if found {
			decision.Managed[domain.UUID] = true
		}
	}
	t.overloads = map[string]int{}
	for _, pool := range observed.Host.Pools {
		writes, report := pools[pool.Name].decide()
		t.overloads[pool.Name] = pools[pool.Name].overload
		decision.Writes = append(decision.Writes, writes...)
		decision.Pools = append(decision.Pools, report)
		decision.Warnings = append(decision.Warnings, pools[pool.Name].warnOfOverruns(decision.Managed)...)
	}
	for _, s := range t.services {
		decision.Services = append(decision.Services, s.report())
	}
	return decision
}

// plausibleSpan is false when the clock has jumped or the process was stopped for a while.
func plausibleSpan(span, interval time.Duration) bool {
	return span >= interval/4 && span <= 4*interval
}

// excuse is why a domain is not being tuned.
type excuse struct {
	state  State
	detail string
}

func excuseFor(name string, domain xenctl.Domain, found bool, step *poolStep, taken map[string]bool) *excuse {
	switch {
	case !found:
		return &excuse{Absent, fmt.Sprintf("no domain %q is on this host", name)}
	case domain.Control:
		return &excuse{Untunable, "Domain-0 runs the tuner and the guests' devices, so it is never changed"}
	case taken[domain.UUID]:
		return &excuse{Untunable, fmt.Sprintf("domain %q is named twice in the settings, by name and by UUID", domain.Name)}
	case !domain.Running || len(domain.VCPUs) == 0 || step == nil:
		return &excuse{Absent, fmt.Sprintf("domain %q is paused, starting or stopping", name)}
	case step.pool.Limits == xenctl.Limits{} || len(step.pool.CPUs) == 0:
		return &excuse{Untunable, fmt.Sprintf("domain %q is in pool %q, which cannot be tuned: %s", name, domain.Pool, step.pool.Notice)}
	}
	return nil
}

// tooWide excuses a cgroup that runs on more CPUs than any budget for it could cover.
func tooWide(m meter) *excuse {
	if use := m.totalUse(); use > 1.1*float64(len(m.domain.VCPUs)) {
		return &excuse{Untunable, fmt.Sprintf("it uses %.1f CPUs, and a budget would hold it to %d: set threads to the number that serve its requests",
			use, len(m.domain.VCPUs))}
	}
	return nil
}

// domainIndex finds domains by name and by UUID.
type domainIndex struct{ byName, byUUID map[string]xenctl.Domain }

func indexDomains(domains []xenctl.Domain) domainIndex {
	index := domainIndex{make(map[string]xenctl.Domain, len(domains)), make(map[string]xenctl.Domain, len(domains))}
	for _, domain := range domains {
		index.byUUID[domain.UUID] = domain
		// A guest that is being replaced can share its name with its successor for a moment.
		if !index.byName[domain.Name].Running {
			index.byName[domain.Name] = domain
		}
	}
	return index
}

// find looks a setting up as a name, then as a UUID, and then follows a domain that was renamed.
func (index domainIndex) find(setting, lastUUID string) (xenctl.Domain, bool) {
	if domain, found := index.byName[setting]; found {
		return domain, true
	}
	if domain, found := index.byUUID[strings.ToLower(setting)]; found {
		return domain, true
	}
	domain, found := index.byUUID[lastUUID]
	return domain, found
}
