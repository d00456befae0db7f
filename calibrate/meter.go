package calibrate

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/sched"
	"github.com/rtdstune/rtdstune/xenctl"
)

// The values of Profile.CPUSource.
const (
	fromDomain  = "domain"
	fromCgroup  = "cgroup"
	fromLatency = "latency"
)

// ErrNoSuchDomain means that the host had no domain of the given name to begin with.
var ErrNoSuchDomain = errors.New("no such domain")

// wholeCPU stands for the absence of a cap. Its period has no effect.
var wholeCPU = dsqueue.Server{Budget: time.Second, Period: time.Second}

// reading is the state of the service's guest at one moment.
type reading struct {
	at  time.Time
	cpu time.Duration
	// rounding is the variance, in square seconds, that the host's resolution gives cpu.
	rounding float64
	limit    dsqueue.Server
}

// meter reads one guest's CPU time. Without a host it reads only the clock.
type meter struct {
	host   xenctl.Host
	domain string
	last   *xenctl.Domain
}

func (m *meter) source() string {
	switch {
	case m.host == nil:
		return fromLatency
	case m.domain == "":
		return fromCgroup
	}
	return fromDomain
}

func (m *meter) read(ctx context.Context) (reading, error) {
	if m.host == nil {
		return reading{at: time.Now(), limit: wholeCPU}, nil
	}
	snapshot, err := m.host.Snapshot(ctx)
	// One slow call to the host should not waste minutes of measurement.
	for retries := 2; err != nil && m.last != nil && ctx.Err() == nil && retries > 0; retries-- {
		snapshot, err = m.host.Snapshot(ctx)
	}
	if err != nil {
		return reading{}, fmt.Errorf("read CPU time: %w", err)
	}
	domain, err := m.find(snapshot)
	if err != nil {
		return reading{}, err
	}
	if m.last != nil && (domain.ID != m.last.ID || sched.CPUTime(domain) < sched.CPUTime(*m.last)) {
		return reading{}, fmt.Errorf("%q was restarted during the calibration", domain.Name)
	}
	if pool, _ := snapshot.Pool(domain.Pool); m.domain == "" && pool.Limits == (xenctl.Limits{}) && sched.CPUTime(domain) == 0 {
		return reading{}, fmt.Errorf("cannot read the CPU time of %s: %s", domain.Name, pool.Notice)
	}
	m.last = &domain
	step := domain.CPUTimeStep.Seconds()
	return reading{time.Now(), sched.CPUTime(domain), float64(len(domain.VCPUs)) * step * step / 12, limitOf(domain)}, nil
}

func (m *meter) find(snapshot xenctl.Snapshot) (xenctl.Domain, error) {
	var names []string
	for _, domain := range snapshot.Domains {
		if m.domain == "" || domain.Name == m.domain || domain.UUID == m.domain {
			return domain, nil
		}
		names = append(names, domain.Name)
	}
	if m.domain == "" || m.last != nil {
		return xenctl.Domain{}, fmt.Errorf("read CPU time: %w", xenctl.ErrDomainGone)
	}
	return xenctl.Domain{}, fmt.Errorf("%w: %q; the host has %q", ErrNoSuchDomain, m.domain, names[:min(len(names), 20)])
}

// limitOf returns the server that one thread of the guest gets.
func limitOf(domain xenctl.Domain) dsqueue.Server {
	if len(domain.Settings.VCPUs) == 0 {
		return wholeCPU
	}
	first := domain.Settings.VCPUs[0]
	if first.Extratime || first.Budget <= 0 || first.Budget >= first.Period {
		return wholeCPU
	}
	return dsqueue.Server{Budget: first.Budget, Period: first.Period}
}
