// Package status is what a running daemon says about itself: as JSON, text, metrics and a page.
package status

import (
	"time"

	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/report/advice"
)

// Status is the daemon's state after an interval. Its JSON fields are promised for good.
// It is never changed once published.
type Status struct {
	Version         string    `json:"version"`
	Driver          string    `json:"driver"`
	DryRun          bool      `json:"dry_run"`
	Updated         time.Time `json:"updated"`
	IntervalSeconds float64   `json:"interval_seconds"`
	// HostError is set while the host cannot be read. The rest is then from when it last could.
	HostError string `json:"host_error,omitempty"`
	// ReloadError is set while the settings file has been refused and the old settings run.
	ReloadError string   `json:"reload_error,omitempty"`
	Warnings    []string `json:"warnings,omitempty"`

	Intervals   uint64  `json:"intervals"`
	HostErrors  uint64  `json:"host_errors"`
	StepSeconds float64 `json:"step_seconds"`

	Services []Service `json:"services"`
	Pools    []Pool    `json:"pools"`
	// Advice is empty unless the settings turn a capacity model on.
	Advice advice.Report `json:"advice,omitzero"`
}

// Service is the state of one service. Rates are a second, and CPU figures are in CPUs.
type Service struct {
	Name       string        `json:"name"`
	Domain     string        `json:"domain"`
	Pool       string        `json:"pool,omitempty"`
	Priority   int           `json:"priority"`
	State      explain.State `json:"state"`
	Detail     string        `json:"detail,omitempty"`
	Objectives []Objective   `json:"objectives"`

	// Lend and MaxBandwidth are its settings, and ServingVCPUs counts those that share its requests.
	Lend         bool    `json:"lend"`
	MaxBandwidth float64 `json:"max_bandwidth"`
	ServingVCPUs int     `json:"serving_vcpus"`

	Rate          float64 `json:"rate"`
	PlannedRate   float64 `json:"planned_rate"`
	Trend         float64 `json:"trend"`
	Dispersion    float64 `json:"dispersion"`
	DemandSeconds float64 `json:"demand_seconds"`
	IdleCPUs      float64 `json:"idle_cpus"`
	Correction    float64 `json:"correction"`

	UsedCPUs     float64 `json:"used_cpus"`
	NeededCPUs   float64 `json:"needed_cpus"`
	ReservedCPUs float64 `json:"reserved_cpus"`
	LentCPUs     float64 `json:"lent_cpus"`
	// Headroom is how many times its present traffic it can take with its grant, and
	// ClaimableHeadroom with all that its priority could claim. They are nil if unknown.
	Headroom          *float64 `json:"headroom,omitempty"`
	ClaimableHeadroom *float64 `json:"claimable_headroom,omitempty"`
	// VCPUs are as set on the host, or in a dry run as they would be.
	VCPUs []VCPU `json:"vcpus"`

	LastChange *Change `json:"last_change,omitempty"`
	// WriteError is set while the wanted settings cannot be written.
	WriteError  string `json:"write_error,omitempty"`
	Writes      uint64 `json:"writes"`
	WriteErrors uint64 `json:"write_errors"`
	// SourceError is set while its source cannot be read.
	SourceError  string `json:"source_error,omitempty"`
	SourceErrors uint64 `json:"source_errors"`
	// SourceFix is the cure for that error, or for the doubts about its figures, where one is known.
	SourceFix string `json:"source_fix,omitempty"`

	// History is for the page, oldest first.
	History []Point `json:"-"`
}

// Objective is a target, with the latency that the model predicts and that was measured at its
// percentile. Either is zero if unknown.
type Objective struct {
	SLO              string  `json:"slo"`
	Percentile       float64 `json:"percentile"`
	TargetSeconds    float64 `json:"target_seconds"`
	PredictedSeconds float64 `json:"predicted_seconds,omitempty"`
	MeasuredSeconds  float64 `json:"measured_seconds,omitempty"`
	// These are the shares of measured requests that met the target, or nil if none were measured.
	InTime         *float64 `json:"in_time,omitempty"`
	InTimeLastHour *float64 `json:"in_time_last_hour,omitempty"`
}

// VCPU is one VCPU's settings.
type VCPU struct {
	BudgetSeconds float64 `json:"budget_seconds"`
	PeriodSeconds float64 `json:"period_seconds"`
	Extratime     bool    `json:"extratime"`
	Affinity      []int   `json:"affinity,omitempty"`
}

// Change is a change of a service's settings.
type Change struct {
	Time   time.Time `json:"time"`
	From   string    `json:"from"`
	To     string    `json:"to"`
	Reason string    `json:"reason"`
}

// Point is a service's past at one interval. Measured is for its first objective.
type Point struct {
	UnixSeconds                              int64
	Rate, ReservedCPUs, NeededCPUs, UsedCPUs float32
	MeasuredSeconds                          float32
}

// Pool is the account of one pool, in CPUs.
type Pool struct {
	Name      string `json:"name"`
	Scheduler string `json:"scheduler"`
	CPUs      int    `json:"cpus"`
	// TunedCPUs are reserved for services, and OtherCPUs for Domain-0 and all other guests.
	TunedCPUs float64 `json:"tuned_cpus"`
	OtherCPUs float64 `json:"other_cpus"`
	UsedCPUs  float64 `json:"used_cpus"`
	UnmetCPUs float64 `json:"unmet_cpus"`
	// NeededCPUs and LentCPUs are summed over its services, and FreeCPUs are left after all needs.
	NeededCPUs float64 `json:"needed_cpus"`
	LentCPUs   float64 `json:"lent_cpus"`
	FreeCPUs   float64 `json:"free_cpus"`
	Notice     string  `json:"notice,omitempty"`
}
