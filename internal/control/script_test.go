package control

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/control/estimate"
	"github.com/rtdstune/rtdstune/internal/control/spec"
	"github.com/rtdstune/rtdstune/internal/sched"
)

var update = flag.Bool("update", false, "rewrite the decisions in testdata/*.script")

// TestScripts plays the files in testdata: observations in, decisions out. Indented lines are what
// the controller is expected to have decided. The others are comments and these commands:
//
//	pool SCHEDULER cpus=N [floor=CPUS]
//	service NAME slo=OBJECTIVE [priority=N] [lend=false] [max=SHARE]
//	background NAME, guest NAME [vcpus=N]   a domain that is listed as background, or not at all
//	load NAME [rate=N] [work=TIME]          requests a second and their CPU time, which the budget limits
//	refuse NAME, rename NAME to=NAME        a domain's writes fail from now on, or it gets another name
//	run N                                   N intervals of 5 s; prints the writes, then the states
func TestScripts(t *testing.T) {
	files, _ := filepath.Glob("testdata/*.script")
	if len(files) == 0 {
		t.Fatal("no scripts")
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			want, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			s := script{t: t, config: spec.Config{Interval: interval}, loads: map[string]scriptLoad{}, refused: map[string]bool{}}
			for line := range strings.Lines(string(want)) {
				if !strings.HasPrefix(line, " ") {
					s.output.WriteString(line)
					s.do(strings.Fields(line))
				}
			}
			if got := s.output.String(); *update {
				err = os.WriteFile(file, []byte(got), 0o644)
			} else if got != string(want) {
				err = errors.New("the decisions have changed to:\n" + got)
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
}

type scriptLoad struct {
	rate float64
	work time.Duration
}

// script is a host on which each guest runs for as long as its load and its settings allow.
type script struct {
	t          *testing.T
	config     spec.Config
	controller *Controller
	host       sched.Snapshot
	now        time.Duration
	// loads and refused are by UUID, which is a domain's first name.
	loads   map[string]scriptLoad
	refused map[string]bool
	output  strings.Builder
}

type options []string

func (o options) text(key, fallback string) string {
	for _, word := range o {
		if value, found := strings.CutPrefix(word, key+"="); found {
			return value
		}
	}
	return fallback
}

func parsed[T any](t *testing.T, parse func(string) (T, error), text string) T {
	value, err := parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return value
}

func (s *script) do(words []string) {
	if len(words) == 0 || words[0] == "#" {
		return
	}
	name, o := words[1], options(words[2:])
	number := func(key, fallback string) float64 {
		return parsed(s.t, func(text string) (float64, error) { return strconv.ParseFloat(text, 64) }, o.text(key, fallback))
	}
	switch words[0] {
	case "pool":
		pool := sched.Pool{Name: "pool", Scheduler: sched.Scheduler(name), CPUs: []int{0, 1, 2, 3}[:int(number("cpus", "1"))]}
		pool.Limits = sched.Limits{MinPeriod: ms / 100, MaxPeriod: time.Second, MinBudget: ms / 100, Step: ms / 1000, Reserves: true}
		if pool.Scheduler != sched.RTDS {
			pool.Limits = sched.Limits{MinPeriod: 10 * ms, MaxPeriod: 10 * ms, MinBudget: ms / 10, Step: ms / 10, DefaultWeight: 256, MaxWeight: 65535}
		}
		s.host.Pools, s.config.BackgroundFloor = []sched.Pool{pool}, number("floor", "0")
	case "service":
		s.config.Services = append(s.config.Services, spec.Service{
			Name: name, Domain: name, Objectives: []dsqueue.Objective{parsed(s.t, dsqueue.ParseObjective, o.text("slo", ""))},
			Priority: int(number("priority", "0")), Lend: o.text("lend", "") != "false", MinBandwidth: spec.DefaultMinBandwidth, MaxBandwidth: number("max", "1"),
		})
		s.start(name, 1)
	case "background":
		s.config.Background = append(s.config.Background, name)
		s.start(name, 1)
	case "guest":
		s.start(name, int(number("vcpus", "1")))
	case "load":
		s.loads[name] = scriptLoad{number("rate", "0"), parsed(s.t, time.ParseDuration, o.text("work", "1ms"))}
	case "refuse":
		s.refused[name] = true
	case "rename":
		s.host.Domains[s.index(name)].Name = o.text("to", "")
	case "run":
		s.run(parsed(s.t, strconv.Atoi, name))
	default:
		s.t.Fatalf("no command %q", words[0])
	}
}

func (s *script) index(uuid string) int {
	return slices.IndexFunc(s.host.Domains, func(d sched.Domain) bool { return d.UUID == uuid })
}

func (s *script) start(name string, vcpus int) {
	settings, limits := sched.VCPUSettings{Period: 10 * ms}, s.host.Pools[0].Limits
	if limits.Reserves {
		settings.Budget, settings.Extratime = 4*ms, true
	}
	s.host.Domains = append(s.host.Domains, sched.Domain{
		UUID: name, Name: name, Pool: "pool", Running: true, VCPUs: slices.Repeat([]sched.VCPU{{Online: true}}, vcpus),
		Settings: sched.Settings{Weight: limits.DefaultWeight, VCPUs: slices.Repeat([]sched.VCPUSettings{settings}, vcpus)},
	})
}

// serve runs the guests for an interval: on their budgets first, and then on what is left.
func (s *script) serve() map[string]estimate.Reading {
	wanted, used, left := make([]float64, len(s.host.Domains)), make([]float64, len(s.host.Domains)), float64(len(s.host.Pools[0].CPUs))
	for i, d := range s.host.Domains {
		wanted[i] = min(1, s.loads[d.UUID].rate*s.loads[d.UUID].work.Seconds())
		used[i] = min(wanted[i], d.Settings.VCPUs[0].Bandwidth(), left)
		left -= used[i]
	}
	readings := map[string]estimate.Reading{}
	for i, d := range s.host.Domains {
		if vcpu := d.Settings.VCPUs[0]; vcpu.Extratime || vcpu.Budget == 0 {
			more := min(left, wanted[i]-used[i])
			used[i], left = used[i]+more, left-more
		}
		s.host.Domains[i].VCPUs = slices.Clone(d.VCPUs)
		s.host.Domains[i].VCPUs[0].CPUTime += time.Duration(used[i] * float64(interval))
		reading := estimate.Reading{Span: interval}
		reading.Requests = used[i] * float64(interval) / float64(max(1, s.loads[d.UUID].work))
		readings[d.UUID] = reading
	}
	return readings
}

func (s *script) run(intervals int) {
	var readings map[string]estimate.Reading
	if s.controller == nil {
		s.controller, intervals = New(s.config), intervals+1
	}
	for remaining := intervals - 1; remaining >= 0; remaining-- {
		if readings = nil; s.controller.census.meters != nil {
			s.now, readings = s.now+interval, s.serve()
		}
		decision := s.controller.Step(Observation{Now: s.now, Readings: readings, Host: sched.Snapshot{Pools: s.host.Pools, Domains: slices.Clone(s.host.Domains)}})
		effects := map[string]sched.Effect{}
		for _, target := range decision.Orders[0].Targets {
			if uuid := target.Domain.UUID; s.refused[uuid] {
				effects[uuid] = sched.Effect{Settings: target.Domain.Settings, Err: errors.New("the host refused")}
			} else if !target.Settings.Equal(target.Domain.Settings) {
				s.host.Domains[s.index(uuid)].Settings, effects[uuid] = target.Settings, sched.Effect{Settings: target.Settings}
				fmt.Fprintf(&s.output, "    %v: %s gets %s: %s\n", s.now, target.Domain.Name, show(target.Settings), target.Reason)
			}
		}
		if remaining > 0 {
			continue
		}
		for _, r := range decision.Explain(effects).Services {
			line := fmt.Sprintf("    %s is %s, needs %.2f and has %.2f. %s", r.Service.Name, r.State, r.Needed, r.Reserved, r.Detail)
			fmt.Fprintln(&s.output, strings.TrimRight(line, " "))
		}
	}
}

func show(settings sched.Settings) string {
	vcpu := settings.VCPUs[0]
	text := fmt.Sprintf("%.2f of %v", vcpu.Bandwidth(), vcpu.Period)
	if vcpu.Budget == 0 {
		text = "no cap"
	}
	if vcpu.Extratime {
		text += " with extratime"
	}
	if settings.Weight > 0 {
		text += fmt.Sprint(" and weight ", settings.Weight)
	}
	return text
}
