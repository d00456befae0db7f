package hypercall

import (
	"bytes"
	"fmt"
	"time"
)

const (
	sysctlDomainList = 6
	domctlVCPUInfo   = 14

	flagDying    = 1 << 0
	flagShutdown = 1 << 2
	flagPaused   = 1 << 3

	// firstReservedID ends the ids that a domain can have.
	firstReservedID = 0x7ff0
)

// Domain is what Xen tells of a domain as a whole.
type Domain struct {
	ID, Pool int
	UUID     [16]byte
	// VCPUs counts those that are offline too.
	VCPUs          int
	Dying, Running bool
	CPUTime        time.Duration
}

func decodeDomain(info []byte) Domain {
	flags := order.Uint32(info[4:])
	return Domain{
		ID: int(order.Uint16(info)), Pool: int(order.Uint32(info[92:])), UUID: [16]byte(info[76:92]),
		VCPUs: int(order.Uint32(info[68:]) + 1), // the highest VCPU's number, which is all ones if there is none
		Dying: flags&flagDying != 0, Running: flags&(flagDying|flagShutdown|flagPaused) == 0,
		CPUTime: time.Duration(order.Uint64(info[56:])),
	}
}

// listDomains returns the records of up to most domains, from the id first on.
func (c *Conn) listDomains(first, most int) ([]byte, error) {
	r := c.newSysctl(sysctlDomainList)
	r.set(0, first)
	r.set(4, most)
	records := r.attach(8)
	if err := r.send(); err != nil {
		return nil, fmt.Errorf("listing the domains: %w", err)
	}
	return records[:min(r.get(16), most)*c.domainInfoSize], nil
}

// checkDomainInfoSize sees how much Xen writes for one domain. A vendor may have changed that without
// changing the version, and a host with no guest yet would not otherwise show it.
func (c *Conn) checkDomainInfoSize() error {
	const unwritten = "\xa5"
	data := c.shared[requestSize:]
	copy(data, bytes.Repeat([]byte(unwritten), len(data)))
	if _, err := c.listDomains(0, 1); err != nil {
		return err
	}
	written := len(data)
	for written > 0 && data[written-1] == unwritten[0] {
		written--
	}
	if written != c.domainInfoSize {
		return fmt.Errorf("this Xen describes a domain in %d bytes, not %d", written, c.domainInfoSize)
	}
	return nil
}

// AppendDomains appends every domain, in the order of their ids.
func (c *Conn) AppendDomains(domains []Domain) ([]Domain, error) {
	most := (sharedSize - requestSize) / c.domainInfoSize
	for first := 0; first < firstReservedID; first = domains[len(domains)-1].ID + 1 {
		records, err := c.listDomains(first, most)
		if err != nil {
			return nil, err
		}
		for at := 0; at < len(records); at += c.domainInfoSize {
			domains = append(domains, decodeDomain(records[at:]))
		}
		if len(records) < most*c.domainInfoSize {
			break
		}
	}
	return domains, nil
}

// Domain describes the domain that has the id.
func (c *Conn) Domain(id int) (Domain, error) {
	record, err := c.listDomains(id, 1)
	if err != nil {
		return Domain{}, err
	}
	if len(record) == 0 || decodeDomain(record).ID != id {
		return Domain{}, ErrNoDomain
	}
	return decodeDomain(record), nil
}

// VCPU is the state of a virtual CPU.
type VCPU struct {
	Online, Blocked, Running bool
	CPUTime                  time.Duration
}

// VCPU reads one VCPU. It takes a lock that all of Xen's control operations share.
func (c *Conn) VCPU(domain, vcpu int) (VCPU, error) {
	r := c.newDomctl(domctlVCPUInfo, domain)
	r.set(0, vcpu)
	if err := r.send(); err != nil {
		return VCPU{}, fmt.Errorf("reading VCPU %d: %w", vcpu, err)
	}
	return VCPU{
		Online: r.fields[4] != 0, Blocked: r.fields[5] != 0, Running: r.fields[6] != 0,
		CPUTime: time.Duration(order.Uint64(r.fields[8:])),
	}, nil
}
