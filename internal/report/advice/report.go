package advice

import (
	"cmp"
	"maps"
	"slices"
	"strings"
)

// Basis says where the figures behind a piece of advice came from.
type Basis string

// The bases of advice.
const (
	Measured     Basis = "measured"
	FromSettings Basis = "settings"
	// None marks a model that has no answer yet. Its sentence says why.
	None Basis = "none"
)

// Model names a capacity model as the settings do.
type Model string

// The models.
const (
	MMN      Model = "mmn"
	Waiting  Model = "waiting"
	Overflow Model = "overflow"
	Pool     Model = "pool"
)

// Report is all the advice at one moment.
type Report struct {
	Items []Item `json:"items"`
	// Gauges repeats the items' figures for /metrics. One name always has the same label names.
	Gauges []Gauge `json:"-"`
}

// Item is one piece of advice. At most one of the four sets of figures is there: that of its model,
// unless the model has no answer.
type Item struct {
	Model Model `json:"model"`
	// Subject is the service or the pool, and is empty for the whole host.
	Subject  string `json:"subject,omitempty"`
	Basis    Basis  `json:"basis"`
	Sentence string `json:"sentence"`

	VCPUs     *VCPUAdvice      `json:"vcpus,omitempty"`
	Ownership *OwnershipAdvice `json:"ownership,omitempty"`
	Blocking  *BlockingAdvice  `json:"blocking,omitempty"`
	Batch     *BatchAdvice     `json:"batch,omitempty"`
}

// Gauge is one sample for Prometheus.
type Gauge struct {
	Name, Help string
	Labels     map[string]string
	Value      float64
}

// State is a copy of what an Advisor knows. Nothing changes it, so any goroutine may use it.
type State struct {
	settings Settings
	services []serviceState
	pools    []poolState
	guests   guestTotals
	unmet    unmetTracker
}

// State returns a copy of what the advisor knows now. It is cheap.
func (a *Advisor) State() State {
	return State{
		settings: a.settings, guests: a.guests.guestTotals, unmet: a.unmet,
		services: slices.SortedFunc(maps.Values(a.services), func(p, q serviceState) int {
			return cmp.Or(cmp.Compare(q.Priority, p.Priority), strings.Compare(p.Name, q.Name))
		}),
		pools: slices.SortedFunc(maps.Values(a.pools), func(p, q poolState) int { return strings.Compare(p.name, q.name) }),
	}
}

// Advise runs the models that are on. A model that fails says so in its item, and stops no other.
func (s State) Advise() Report {
	report := Report{Items: []Item{}}
	if s.settings.MMN != nil {
		report.Items = append(report.Items, s.adviseVCPUs()...)
	}
	if s.settings.Waiting != nil {
		report.Items = append(report.Items, s.adviseOnTraffic(Waiting, s.adviseOwnership))
	}
	if s.settings.Overflow != nil {
		report.Items = append(report.Items, s.adviseOnTraffic(Overflow, s.adviseBlocking))
	}
	if s.settings.Pool != nil {
		report.Items = append(report.Items, s.adviseBatches()...)
	}
	for _, item := range report.Items {
		report.Gauges = append(report.Gauges, item.gauges()...)
	}
	return report
}

func noAnswer(model Model, subject, sentence string) Item {
	return Item{Model: model, Subject: subject, Basis: None, Sentence: sentence}
}

func (i Item) gauges() (gauges []Gauge) {
	add := func(name, help string, value float64, labels ...string) {
		gauge := Gauge{"rtdstune_advice_" + name, help, map[string]string{}, value}
		for pair := range slices.Chunk(labels, 2) {
			gauge.Labels[pair[0]] = pair[1]
		}
		gauges = append(gauges, gauge)
	}
	basis := string(i.Basis)
	if v := i.VCPUs; v != nil {
		add("vcpus_needed", "Whole VCPUs that meet the service's objectives, by the M/M/n model.", float64(v.Needed), "service", i.Subject)
	}
	if o := i.Ownership; o != nil {
		add("cpus_worth_owning", "CPUs to own for the lowest price, renting the rest.", o.CPUs, "basis", basis)
		add("on_demand_ratio", "Share of guests that would be rented for, with the CPUs worth owning.", o.OnDemandFraction, "basis", basis)
	}
	if b := i.Blocking; b != nil {
		const help = "Chance that a new guest, or a service's call for more CPU, is turned away."
		add("blocking_ratio", help, b.New, "basis", basis, "class", "new")
		add("blocking_ratio", help, b.Overflow, "basis", basis, "class", "overflow")
	}
	if b := i.Batch; b != nil {
		for class, name := range b.Classes {
			add("batch_tasks", "Batch tasks of the class to run at once.", float64(b.BestMix[class]), "pool", i.Subject, "class", name)
		}
		add("batch_depletion_seconds", "Time to finish the batch on the left-over CPU, with the best mix.", b.DepletionSeconds, "pool", i.Subject)
	}
	return gauges
}
