package advice

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/rtdstune/rtdstune/analytics/overflow"
	"github.com/rtdstune/rtdstune/analytics/pool"
	"github.com/rtdstune/rtdstune/analytics/waiting"
)

// Settings is the `advice` section. A model is on when its sub-section is not nil, and a zero value
// stands for the default.
type Settings struct {
	// Smoothing is the half-life of measured rates, demands and left-over CPU.
	Smoothing time.Duration     `mapstructure:"smoothing"`
	Guests    GuestSettings     `mapstructure:"guests"`
	MMN       *MMNSettings      `mapstructure:"mmn"`
	Waiting   *WaitingSettings  `mapstructure:"waiting"`
	Overflow  *OverflowSettings `mapstructure:"overflow"`
	Pool      *PoolSettings     `mapstructure:"pool"`
}

// GuestSettings says how guests' comings and goings are measured, and what to assume until then.
type GuestSettings struct {
	// History is the half-life of what has been seen.
	History time.Duration `mapstructure:"history"`
	// MinSeen is how many guests must have come and gone before measurements are used.
	MinSeen int `mapstructure:"min_seen"`

	StartsPerHour float64       `mapstructure:"starts_per_hour"`
	Lifetime      time.Duration `mapstructure:"lifetime"`
	CPUs          float64       `mapstructure:"cpus"`
}

// MMNSettings turns on advice about the number of VCPUs.
type MMNSettings struct {
	// Headroom multiplies the measured rate.
	Headroom float64 `mapstructure:"headroom"`
}

// WaitingSettings turns on advice about the CPUs worth owning. Prices are for one CPU for an hour.
type WaitingSettings struct {
	Policy        string        `mapstructure:"policy"`
	FixedPrice    float64       `mapstructure:"fixed_price"`
	OnDemandPrice float64       `mapstructure:"on_demand_price"`
	MaxWait       time.Duration `mapstructure:"max_wait"`
	ShortJob      time.Duration `mapstructure:"short_job"`
}

// OverflowSettings turns on advice about the risk of turning a guest away.
type OverflowSettings struct {
	QueueSize int           `mapstructure:"queue_size"`
	Threshold int           `mapstructure:"threshold"`
	Lookup    time.Duration `mapstructure:"lookup"`
	Startup   time.Duration `mapstructure:"startup"`
}

// PoolSettings turns on advice about the mix of two classes of batch task.
type PoolSettings struct {
	// CPUPool names the pool that runs the batch. Empty means advice for each pool.
	CPUPool string `mapstructure:"cpu_pool"`
	// Capacity is the number of tasks that may run at once.
	Capacity int        `mapstructure:"capacity"`
	A        BatchClass `mapstructure:"a"`
	B        BatchClass `mapstructure:"b"`
}

// BatchClass is one class of batch task.
type BatchClass struct {
	Name  string        `mapstructure:"name"`
	Tasks int           `mapstructure:"tasks"`
	CPU   time.Duration `mapstructure:"cpu"` // of one task, on a whole CPU
	IO    time.Duration `mapstructure:"io"`  // of one task, alone on the disk or network
}

// Enabled reports whether any model is on.
func (s Settings) Enabled() bool {
	return s.MMN != nil || s.Waiting != nil || s.Overflow != nil || s.Pool != nil
}

// withDefaults returns a copy that shares no memory with s.
func (s Settings) withDefaults() Settings {
	s.Smoothing = cmp.Or(s.Smoothing, 5*time.Minute)
	s.Guests.History = cmp.Or(s.Guests.History, 7*24*time.Hour)
	s.Guests.MinSeen = cmp.Or(s.Guests.MinSeen, 10)
	s.Guests.CPUs = cmp.Or(s.Guests.CPUs, 1)
	if s.MMN != nil {
		s.MMN = &MMNSettings{cmp.Or(s.MMN.Headroom, 1)}
	}
	if s.Waiting != nil {
		s.Waiting = new(*s.Waiting)
		s.Waiting.Policy = cmp.Or(s.Waiting.Policy, string(waiting.NoJobsWait))
	}
	if o := s.Overflow; o != nil {
		s.Overflow = &OverflowSettings{cmp.Or(o.QueueSize, 1), o.Threshold, cmp.Or(o.Lookup, time.Second), cmp.Or(o.Startup, 5*time.Second)}
	}
	if s.Pool != nil {
		s.Pool = new(*s.Pool)
		s.Pool.A.Name, s.Pool.B.Name = cmp.Or(s.Pool.A.Name, "a"), cmp.Or(s.Pool.B.Name, "b")
	}
	return s
}

// maxBatchCapacity and maxBatchTasks keep one piece of advice to a few seconds.
const maxBatchCapacity, maxBatchTasks = 2000, 1_000_000_000

// Validate reports every wrong setting, each under its full key.
func (s Settings) Validate() error {
	s = s.withDefaults()
	var c checker
	c.positive("smoothing", s.Smoothing.Seconds())
	c.positive("guests.history", s.Guests.History.Seconds())
	c.positive("guests.min_seen", float64(s.Guests.MinSeen))
	c.positive("guests.cpus", s.Guests.CPUs)
	if s.Guests.StartsPerHour != 0 || s.Guests.Lifetime != 0 {
		c.positive("guests.starts_per_hour", s.Guests.StartsPerHour)
		c.positive("guests.lifetime", s.Guests.Lifetime.Seconds())
	}
	if s.MMN != nil {
		c.require(s.MMN.Headroom >= 1 && s.MMN.Headroom <= 100, "mmn.headroom", "must be from 1 to 100")
	}
	if w := s.Waiting; w != nil {
		kind := waiting.Kind(w.Policy)
		c.require(waiting.Policy{Kind: kind}.Validate() == nil, "waiting.policy", fmt.Sprintf("must be one of %v, not %q", waiting.Kinds(), kind))
		c.positive("waiting.fixed_price", w.FixedPrice)
		c.positive("waiting.on_demand_price", w.OnDemandPrice)
		c.require(w.MaxWait > 0 || w.MaxWait == 0 && !kind.UsesMaxWait(), "waiting.max_wait", "must be above zero")
		c.require(w.ShortJob > 0 || w.ShortJob == 0 && !kind.UsesShortJob(), "waiting.short_job", "must be above zero")
	}
	if o := s.Overflow; o != nil {
		c.between("overflow.queue_size", o.QueueSize, 1, maxGuestQueue)
		c.between("overflow.threshold", o.Threshold, 0, o.QueueSize)
		c.positive("overflow.lookup", o.Lookup.Seconds())
		c.positive("overflow.startup", o.Startup.Seconds())
	}
	if p := s.Pool; p != nil {
		c.between("pool.capacity", p.Capacity, 1, maxBatchCapacity)
		c.batchClass("pool.a", p.A)
		c.batchClass("pool.b", p.B)
		c.require(p.A.Name != p.B.Name, "pool.b.name", "must differ from advice.pool.a.name")
	}
	return errors.Join(c...)
}

// maxGuestQueue keeps a host of any size within the overflow model's limit on states.
const maxGuestQueue = overflow.MaxHostStates/(overflow.MaxSlots+1) - 1

type checker []error

func (c *checker) require(ok bool, key, rule string) {
	if !ok {
		*c = append(*c, fmt.Errorf("advice.%s %s", key, rule))
	}
}

func (c *checker) positive(key string, value float64) {
	c.require(value > 0 && !math.IsInf(value, 1), key, "must be above zero")
}

func (c *checker) between(key string, value, least, most int) {
	c.require(value >= least && value <= most, key, fmt.Sprintf("must be from %d to %d, not %d", least, most, value))
}

func (c *checker) batchClass(key string, class BatchClass) {
	c.between(key+".tasks", class.Tasks, 1, maxBatchTasks)
	c.positive(key+".cpu", class.CPU.Seconds())
	c.positive(key+".io", class.IO.Seconds())
}

func (p PoolSettings) batch(cpus float64) pool.Batch {
	return pool.Batch{
		Demands: []pool.Demand{{A: p.A.CPU.Seconds() / cpus, B: p.B.CPU.Seconds() / cpus}, {A: p.A.IO.Seconds(), B: p.B.IO.Seconds()}},
		Tasks:   pool.Count{A: p.A.Tasks, B: p.B.Tasks}, Capacity: p.Capacity,
	}
}
