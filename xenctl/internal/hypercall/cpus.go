package hypercall

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

const (
	sysctlPhysinfo = 3
	sysctlCPUPool  = 18
	cpuPoolInfo    = 3

	domctlSetAffinity = 9
	domctlGetAffinity = 25
	hardAffinity      = 1
)

func (c *Conn) countCPUs() error {
	r := c.newSysctl(sysctlPhysinfo)
	if err := r.send(); err != nil {
		return err
	}
	c.onlineCPUs, c.cpuIDs = r.get(8), r.get(12)+1
	if c.onlineCPUs < 1 || c.cpuIDs < c.onlineCPUs || c.cpuIDs > 8*(sharedSize-requestSize) {
		return fmt.Errorf("this Xen claims to use %d of %d CPUs", c.onlineCPUs, c.cpuIDs)
	}
	return nil
}

// OnlineCPUs is the number of CPUs that Xen used when the connection was made.
func (c *Conn) OnlineCPUs() int { return c.onlineCPUs }

// attachBitmap points the field at an empty bitmap of all CPUs.
func (r request) attachBitmap(offset int) []byte {
	bitmap := r.attach(offset)[:(r.conn.cpuIDs+7)/8]
	clear(bitmap)
	r.set(offset+8, r.conn.cpuIDs)
	return bitmap
}

func (c *Conn) cpusIn(bitmap []byte) (cpus []int) {
	for cpu := range c.cpuIDs {
		if bitmap[cpu/8]&(1<<(cpu%8)) != 0 {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

// Pool is a cpupool.
type Pool struct {
	ID        int
	Scheduler Scheduler
	CPUs      []int
}

// Pools lists the cpupools in the order of their ids.
func (c *Conn) Pools() (pools []Pool, err error) {
	for next := 0; ; next = pools[len(pools)-1].ID + 1 {
		r := c.newSysctl(sysctlCPUPool)
		r.set(0, cpuPoolInfo)
		r.set(4, next)
		bitmap := r.attachBitmap(24)
		if err := r.send(); errors.Is(err, unix.ENOENT) || err == nil && r.get(4) < next {
			return pools, nil
		} else if err != nil {
			return nil, fmt.Errorf("listing the cpupools: %w", err)
		}
		pools = append(pools, Pool{ID: r.get(4), Scheduler: Scheduler(r.get(8)), CPUs: c.cpusIn(bitmap)})
	}
}

func (c *Conn) affinityRequest(command uint32, domain, vcpu int) (r request, bitmap []byte) {
	r = c.newDomctl(command, domain)
	r.set(0, vcpu)
	r.set(4, hardAffinity)
	return r, r.attachBitmap(8)
}

// Affinity returns a VCPU's hard affinity, or nil if that is every CPU.
func (c *Conn) Affinity(domain, vcpu int) ([]int, error) {
	r, bitmap := c.affinityRequest(domctlGetAffinity, domain, vcpu)
	if err := r.send(); err != nil {
		return nil, fmt.Errorf("reading the affinity of VCPU %d: %w", vcpu, err)
	}
	if cpus := c.cpusIn(bitmap); len(cpus) < c.cpuIDs {
		return cpus, nil
	}
	return nil, nil
}

// SetAffinity sets a VCPU's hard affinity. No CPUs means all.
func (c *Conn) SetAffinity(domain, vcpu int, cpus []int) error {
	r, bitmap := c.affinityRequest(domctlSetAffinity, domain, vcpu)
	allow := func(cpu int) { bitmap[cpu/8] |= 1 << (cpu % 8) }
	for _, cpu := range cpus {
		if cpu < 0 || cpu >= c.cpuIDs {
			return fmt.Errorf("the host has no CPU %d", cpu)
		}
		allow(cpu)
	}
	for cpu := 0; len(cpus) == 0 && cpu < c.cpuIDs; cpu++ {
		allow(cpu)
	}
	if err := r.send(); err != nil {
		return fmt.Errorf("setting the affinity of VCPU %d: %w", vcpu, err)
	}
	return nil
}
