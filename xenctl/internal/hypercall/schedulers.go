package hypercall

import (
	"errors"
	"fmt"
	"time"
)

// Scheduler is Xen's number for a scheduler.
type Scheduler int

// The schedulers that have settings.
const (
	Credit  Scheduler = 5
	Credit2 Scheduler = 6
	RTDS    Scheduler = 8
)

var schedulerNames = map[Scheduler]string{Credit: "credit", Credit2: "credit2", 7: "arinc653", RTDS: "rtds", 9: "null"}

// String is the name that xl gives it.
func (s Scheduler) String() string {
	if name, known := schedulerNames[s]; known {
		return name
	}
	return "unknown"
}

const (
	domctlScheduler = 16

	putDomain = 0
	getDomain = 1
	putVCPUs  = 2
	getVCPUs  = 3

	serverSize    = 16
	flagExtratime = 1
	// serversAtOnce is how many VCPUs Xen always handles before it may stop for other work.
	serversAtOnce = 64
)

// schedulerRequest names the scheduler, so Xen refuses it if the domain has moved to another.
func (c *Conn) schedulerRequest(domain int, scheduler Scheduler, operation int) request {
	r := c.newDomctl(domctlScheduler, domain)
	r.set(0, int(scheduler))
	r.set(4, operation)
	return r
}

// Share is a domain's weight under credit or credit2, and its cap in percent of one CPU.
type Share struct{ Weight, Cap int }

// Share reads a domain's settings under credit or credit2.
func (c *Conn) Share(domain int, scheduler Scheduler) (Share, error) {
	r := c.schedulerRequest(domain, scheduler, getDomain)
	if err := r.send(); err != nil {
		return Share{}, fmt.Errorf("reading the weight and cap: %w", err)
	}
	return Share{Weight: int(order.Uint16(r.fields[8:])), Cap: int(order.Uint16(r.fields[10:]))}, nil
}

// SetShare sets a domain's settings under credit or credit2.
func (c *Conn) SetShare(domain int, scheduler Scheduler, share Share) error {
	r := c.schedulerRequest(domain, scheduler, putDomain)
	order.PutUint16(r.fields[8:], uint16(share.Weight))
	order.PutUint16(r.fields[10:], uint16(share.Cap))
	if err := r.send(); err != nil {
		return fmt.Errorf("setting the weight and cap: %w", err)
	}
	return nil
}

// Server is one VCPU's settings under RTDS.
type Server struct {
	VCPU           int
	Budget, Period time.Duration
	Extratime      bool
}

func (s Server) encode(record []byte) {
	var flags uint32
	if s.Extratime {
		flags = flagExtratime
	}
	order.PutUint32(record, uint32(s.Period.Microseconds()))
	order.PutUint32(record[4:], uint32(s.Budget.Microseconds()))
	order.PutUint32(record[8:], flags)
	order.PutUint32(record[12:], uint32(s.VCPU))
}

func decodeServer(record []byte) Server {
	return Server{
		Period: time.Duration(order.Uint32(record)) * time.Microsecond, Budget: time.Duration(order.Uint32(record[4:])) * time.Microsecond,
		Extratime: order.Uint32(record[8:])&flagExtratime != 0, VCPU: int(order.Uint32(record[12:])),
	}
}

// Servers reads the RTDS settings of a domain that has that many VCPUs.
func (c *Conn) Servers(domain, vcpus int) ([]Server, error) {
	servers := make([]Server, vcpus)
	for i := range servers {
		servers[i].VCPU = i
	}
	if err := c.exchangeServers(domain, getVCPUs, servers); err != nil {
		return nil, fmt.Errorf("reading the budgets: %w", err)
	}
	return servers, nil
}

// SetServers sets RTDS settings in the order given. Those before one that is refused stay set.
func (c *Conn) SetServers(domain int, servers []Server) error {
	if err := c.exchangeServers(domain, putVCPUs, servers); err != nil {
		return fmt.Errorf("setting the budgets: %w", err)
	}
	return nil
}

func (c *Conn) exchangeServers(domain, operation int, servers []Server) error {
	for len(servers) > 0 {
		r := c.schedulerRequest(domain, RTDS, operation)
		records, count := r.attach(8), min(len(servers), serversAtOnce)
		r.set(16, count)
		for i, server := range servers[:count] {
			server.encode(records[i*serverSize:])
		}
		if err := r.send(); err != nil {
			return err
		}
		if count = min(count, r.get(16)); count == 0 {
			return errors.New("no VCPU was handled")
		}
		for i := 0; operation == getVCPUs && i < count; i++ {
			servers[i] = decodeServer(records[i*serverSize:])
		}
		servers = servers[count:]
	}
	return nil
}
