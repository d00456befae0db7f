package setup

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/config"
	"github.com/rtdstune/rtdstune/internal/measure"
)

// knownService is a kind of source, and where it is usually found.
type knownService struct {
	// key is its key in the settings, and pattern makes that key's value from a host and port.
	key, pattern string
	ports        []uint16
	// programs serve it on whichever port they listen on.
	programs []string
}

// services go from the best source down.
var services = []knownService{
	{"redis", "redis://%s", []uint16{6379}, []string{"redis-server", "valkey-server"}},
	{"memcached", "%s", []uint16{11211}, []string{"memcached"}},
	{"prometheus", "http://%s/metrics", []uint16{80, 2112, 8000, 8080, 8404, 8405, 9090, 9113}, []string{"haproxy", "prometheus", "rtdstune"}},
	{"prometheus", "http://%s/actuator/prometheus", []uint16{8080, 8081}, nil},
	{"prometheus", "http://%s/stats/prometheus", []uint16{9901}, nil},
	{"nginx", "http://%s/nginx_status", []uint16{80, 8080}, []string{"nginx"}},
	{"nginx", "http://%s/stub_status", []uint16{80, 8080}, []string{"nginx"}},
	{"nginx", "http://%s/basic_status", []uint16{80, 8080}, []string{"nginx"}},
}

// endpoint is a place where a source may be.
type endpoint struct{ key, value, address string }

func (s knownService) at(address string) endpoint {
	return endpoint{s.key, fmt.Sprintf(s.pattern, address), address}
}

func (e endpoint) open() (measure.Source, error) {
	switch url := measure.Secret(e.value); e.key {
	case "redis":
		return measure.NewRedis(measure.RedisOptions{URL: url})
	case "memcached":
		return measure.NewMemcached(measure.MemcachedOptions{Address: e.value})
	case "nginx":
		return measure.NewNginx(measure.NginxOptions{URL: url})
	default:
		return measure.NewPrometheus(measure.PrometheusOptions{URL: url})
	}
}

// answerLimit is how long a guest has to accept a connection, or to answer on it.
const answerLimit = 3 * time.Second

func read(ctx context.Context, source measure.Source) (measure.Sample, error) {
	ctx, cancel := context.WithTimeout(ctx, answerLimit)
	defer cancel()
	return source.Read(ctx)
}

func (e endpoint) try(ctx context.Context) error {
	source, err := e.open()
	if err != nil {
		return err
	}
	defer source.Close()
	if _, err := read(ctx, source); !errors.Is(err, measure.ErrNoBaseline) {
		return err
	}
	return nil
}

var hostName = regexp.MustCompile(`^[\w][\w.-]*$`)

// endpointsAt lists the usual ports of a host, or every kind of source on a host and port.
func endpointsAt(address string) (endpoints []endpoint, err error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		host, port = strings.Trim(address, "[]"), ""
	}
	_, ipErr := netip.ParseAddr(host)
	if _, portErr := strconv.ParseUint(port, 10, 16); ipErr != nil && !hostName.MatchString(host) || err == nil && portErr != nil {
		return nil, badChoice("%q is not an address such as 192.0.2.7 or 192.0.2.7:6379", address)
	}
	for _, s := range services {
		if port != "" {
			endpoints = append(endpoints, s.at(address))
			continue
		}
		for _, usual := range s.ports {
			endpoints = append(endpoints, s.at(net.JoinHostPort(host, fmt.Sprint(usual))))
		}
	}
	return endpoints, nil
}

// listening keeps the endpoints whose ports accept a connection.
func listening(ctx context.Context, endpoints []endpoint) []endpoint {
	var all sync.WaitGroup
	open := map[string]*bool{}
	for _, e := range endpoints {
		if open[e.address] != nil {
			continue
		}
		accepted := new(false)
		open[e.address] = accepted
		all.Go(func() {
			if conn, err := (&net.Dialer{Timeout: answerLimit}).DialContext(ctx, "tcp", e.address); err == nil {
				*accepted = true
				conn.Close()
			}
		})
	}
	all.Wait()
	return slices.DeleteFunc(endpoints, func(e endpoint) bool { return !*open[e.address] })
}

func (d *draft) findSources(ctx context.Context) error {
	for _, g := range d.having(service) {
		if !g.picked {
			continue
		}
		endpoints, err := d.endpointsOf(ctx, g)
		if err != nil {
			return err
		}
		d.probe(ctx, g, endpoints)
	}
	return ctx.Err()
}

func (d *draft) endpointsOf(ctx context.Context, g *guest) (endpoints []endpoint, err error) {
	switch {
	case g.address != "":
		return endpointsAt(g.address)
	case d.Host.Driver == config.Cgroup:
		endpoints = cgroupEndpoints(d.Root, g.Name)
	default:
		for _, address := range addressesOf(d.Root, d.cardsOf(ctx, g), time.Now()) {
			usual, _ := endpointsAt(address.String())
			endpoints = append(endpoints, usual...)
		}
	}
	if len(endpoints) > 0 {
		return endpoints, nil
	}
	question := fmt.Sprintf("Where does %s listen? Give HOST or HOST:PORT, or Enter to go by its CPU time alone:", g.name)
	err = d.questions.ask(ctx, question, func(answer string) (err error) {
		endpoints, err = endpointsAt(answer)
		return err
	})
	return endpoints, err
}

// probe takes the first endpoint that can be read, or else says why none could.
func (d *draft) probe(ctx context.Context, g *guest, endpoints []endpoint) {
	notes := []string{"Nothing answers on the ports that were tried."}
	if len(endpoints) == 0 {
		notes = []string{"This host does not know where it listens. Say so with --address NAME=HOST[:PORT]."}
	}
	for i, e := range listening(ctx, endpoints) {
		err := e.try(ctx)
		if err == nil {
			g.source = &e
			d.say("%s: found %s at %s", g.name, e.key, e.value)
			return
		}
		if i == 0 {
			notes = nil
		}
		notes = append(notes, fmt.Sprintf("Tried %s: %s, but %.300v", e.key, e.value, err))
	}
	g.notes = append(g.notes, notes...)
	d.say("%s: no counters were found, so it will be sized by its CPU time alone.", g.name)
	for _, note := range notes {
		d.say("  %s", note)
	}
}
