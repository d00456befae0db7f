package setup

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/input/units"
	"github.com/rtdstune/rtdstune/internal/measure"
	"github.com/rtdstune/rtdstune/internal/report/fit"
)

// traffic is a rate in requests a second, and the CPU time of one.
type traffic struct {
	rate   float64
	demand time.Duration
}

// watch measures the traffic of the services whose sources were found.
func (d *draft) watch(ctx context.Context) error {
	const leastRequests = 20
	var watched []*guest
	var sources []measure.Source
	for _, g := range d.having(service) {
		if g.source == nil {
			continue
		}
		source, err := g.source.open()
		if err != nil {
			return err
		}
		defer source.Close()
		watched, sources = append(watched, g), append(sources, source)
	}
	if len(watched) == 0 {
		return nil
	}
	d.say("Watching for %s...", units.Duration(d.Watch))
	samples := make([]measure.Sample, len(sources))
	m, err := d.measure(ctx, d.Watch, func() {
		var all sync.WaitGroup
		for i, source := range sources {
			all.Go(func() { samples[i], _ = read(ctx, source) }) // A failed read counts no requests.
		}
		all.Wait()
	})
	if err != nil {
		return err
	}
	for i, g := range watched {
		// A coarse clock may show no CPU time at all for a light load.
		if requests, spent := samples[i].Requests, max(m.spent[g.UUID], g.CPUTimeStep, time.Microsecond); requests >= leastRequests {
			g.traffic = traffic{requests / m.span.Seconds(), time.Duration(float64(spent) / requests)}
		} else {
			d.say("%s: there was too little traffic to say what an objective would need.", g.name)
		}
	}
	return nil
}

func p99(latency time.Duration) dsqueue.Objective {
	return dsqueue.Objective{Percentile: 99, Latency: latency}
}

// need is the CPUs that would hold the objectives for the traffic that was seen, if any would.
func (g *guest) need(objectives ...dsqueue.Objective) (cpus float64, reachable bool) {
	standing := fit.Alone(g.pool.Scheduler, fit.Newcomer{
		Rate: g.traffic.rate, Demand: g.traffic.demand, VCPUs: 1,
		Service: spec.Service{
			Objectives: objectives, Lend: true, MinBandwidth: spec.DefaultMinBandwidth, MaxBandwidth: 1, Burstiness: 1,
			BatchedReplies: g.source.key == "redis",
		},
	})
	return standing.NeededCPUs, standing.State == explain.Holding
}

// suggest notes what a few objectives would need, and returns the tightest that leaves room to grow.
func (g *guest) suggest() dsqueue.Objective {
	const ms, shown, roomy, usual = time.Millisecond, 4, 0.5, 100 * time.Millisecond
	if g.traffic == (traffic{}) {
		return p99(usual)
	}
	var needs []string
	var suggested, loosest dsqueue.Objective
	for _, latency := range []time.Duration{10 * ms, 20 * ms, 50 * ms, 100 * ms, 200 * ms, 500 * ms, 1000 * ms, 2000 * ms, 5000 * ms} {
		cpus, reachable := g.need(p99(latency))
		if !reachable {
			continue
		}
		if loosest = p99(latency); suggested.Latency == 0 && cpus <= roomy {
			suggested = loosest
		}
		if needs = append(needs, fmt.Sprintf("%.2f for %s", cpus, loosest)); len(needs) == shown {
			break
		}
	}
	seen := fmt.Sprintf("It served %.3g requests a second, of about %s of CPU each.", g.traffic.rate, units.Duration(g.traffic.demand))
	if len(needs) == 0 {
		g.notes = append(g.notes, seen, "That is more than one VCPU can hold to any objective: see queue and threads in the manual's settings.md.")
		return p99(usual)
	}
	g.notes = append(g.notes, seen, "The CPUs that it would need are "+strings.Join(needs, ", ")+".")
	if suggested.Latency == 0 {
		return loosest
	}
	return suggested
}

func (d *draft) chooseObjectives(ctx context.Context) error {
	for _, g := range d.having(service) {
		said := len(g.notes)
		g.objectives = []dsqueue.Objective{g.suggest()}
		if len(d.Objectives) > 0 {
			g.objectives = d.Objectives
		}
		for _, note := range g.notes[said:] {
			d.say("%s: %s", g.name, note)
		}
		if len(d.Objectives) == 0 && g.picked {
			if err := d.questions.ask(ctx, fmt.Sprintf("The objective for %s, or Enter for %s:", g.name, g.objectives[0]), g.readObjectives); err != nil {
				return err
			}
		}
		if g.traffic != (traffic{}) {
			if _, reachable := g.need(g.objectives...); !reachable {
				d.say("%s: at that traffic, even a whole CPU would not hold %s.", g.name, g.objectives)
			}
		}
	}
	return nil
}

func (g *guest) readObjectives(answer string) error {
	var objectives []dsqueue.Objective
	for text := range strings.SplitSeq(answer, ",") {
		objective, err := dsqueue.ParseObjective(strings.TrimSpace(text))
		if err != nil {
			return err
		}
		objectives = append(objectives, objective)
	}
	g.objectives = slices.Compact(objectives)
	return nil
}
