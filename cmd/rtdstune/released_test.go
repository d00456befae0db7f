package main

import (
	"errors"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/load/loadmetrics"
	"github.com/rtdstune/rtdstune/internal/report/advice"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/xenctl"
)

var release = flag.Bool("release", false, "add all that exists today to the list of what has been released")

const releasedList = "testdata/released.txt"

// Each line of the list is something that a release has promised. Lines are only ever added.
func TestEverythingReleasedIsStillThere(t *testing.T) {
	text, err := os.ReadFile(releasedList)
	if err != nil && (!*release || !errors.Is(err, os.ErrNotExist)) {
		t.Fatal(err)
	}
	released := slices.Collect(strings.Lines(string(text)))
	code := loadCode(t)
	documents := code.documents(t)
	present := slices.Concat(commandLine(newRootCommand()), served(t), code.exported(t))
	for _, line := range released {
		line = strings.TrimSuffix(line, "\n")
		if kind, rest, _ := strings.Cut(line, " "); documents[kind] == nil {
			if !slices.Contains(present, line) {
				t.Errorf("gone or changed: %s", line)
			}
		} else if name, lacking := documents[kind].lacks(rest); len(lacking) > 0 {
			t.Errorf("gone or changed in the %s of %s: %q", kind, name, lacking)
		}
	}
	if *release {
		for kind, shapes := range documents {
			for name, fields := range shapes {
				present = append(present, fmt.Sprint(kind, " ", name, " ", strings.Join(fields, " ")))
			}
		}
		for _, line := range present {
			released = append(released, line+"\n")
		}
		slices.Sort(released)
		if err := os.WriteFile(releasedList, []byte(strings.Join(slices.Compact(released), "")), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func commandLine(cmd *cobra.Command) []string {
	lines := []string{"command " + cmd.CommandPath()}
	note := func(f *pflag.Flag) {
		// A flag that takes no value must not come to need one.
		lines = append(lines, fmt.Sprintf("flag %s --%s%s", cmd.CommandPath(), f.Name, map[bool]string{true: " VALUE"}[f.NoOptDefVal == ""]))
		if f.Shorthand != "" {
			lines = append(lines, fmt.Sprintf("flag %s -%s is --%s", cmd.CommandPath(), f.Shorthand, f.Name))
		}
	}
	cmd.LocalFlags().VisitAll(note)
	cmd.InheritedFlags().VisitAll(note)
	for _, child := range cmd.Commands() {
		lines = append(lines, commandLine(child)...)
	}
	return lines
}

// served lists the routes and metrics of a daemon that has something to say of everything, and of the load tools.
func served(t *testing.T) (lines []string) {
	var full status.Status
	fill(reflect.ValueOf(&full).Elem())
	full.Advice = fullAdvice()
	for server, handler := range map[string]http.Handler{
		"run":     status.NewServer(func() *status.Status { return &full }, func() error { return nil }).Handler,
		"loadgen": loadmetrics.ForGenerator().Handler(),
		"serve":   loadmetrics.ForServer().Handler(),
	} {
		for _, path := range []string{"/", "/healthz", "/metrics", "/status"} {
			reply := httptest.NewRecorder()
			if handler.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, path, nil)); reply.Code == http.StatusOK {
				lines = append(lines, fmt.Sprint("route ", server, " GET ", path))
			}
			if path == "/metrics" {
				lines = append(lines, metricsIn(t, server, reply)...)
			}
		}
	}
	return lines
}

func metricsIn(t *testing.T, server string, reply *httptest.ResponseRecorder) (lines []string) {
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(reply.Body)
	if err != nil {
		t.Fatal(err)
	}
	for name, family := range families {
		var labels []string
		for _, label := range family.GetMetric()[0].GetLabel() {
			labels = append(labels, label.GetName())
		}
		if strings.HasPrefix(name, "rtdstune_") {
			lines = append(lines, fmt.Sprintf("metric %s %s{%s} %s", server, name, strings.Join(labels, ","), strings.ToLower(family.GetType().String())))
		}
	}
	return lines
}

// fill leaves no part of a value zero or empty.
func fill(v reflect.Value) {
	switch {
	case !v.CanSet():
	case v.CanInt():
		v.SetInt(1)
	case v.CanUint():
		v.SetUint(1)
	case v.CanFloat():
		v.SetFloat(1)
	case v.Kind() == reflect.String:
		v.SetString("x")
	case v.Kind() == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem())
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		fill(v.Index(0))
	case v.Kind() == reflect.Struct:
		for i := range v.NumField() {
			fill(v.Field(i))
		}
	}
}

// fullAdvice has an answer from every model.
func fullAdvice() advice.Report {
	batch := advice.BatchClass{Name: "a", Tasks: 5, CPU: 4 * time.Second, IO: time.Second}
	other := advice.BatchClass{Name: "b", Tasks: 5, CPU: time.Second, IO: 4 * time.Second}
	advisor := advice.New(advice.Settings{
		Guests: advice.GuestSettings{StartsPerHour: 10, Lifetime: 10 * time.Minute, CPUs: 1},
		MMN:    &advice.MMNSettings{}, Waiting: &advice.WaitingSettings{Policy: "njw", FixedPrice: 1, OnDemandPrice: 3},
		Overflow: &advice.OverflowSettings{}, Pool: &advice.PoolSettings{Capacity: 4, A: batch, B: other},
	})
	for _, elapsed := range []time.Duration{0, time.Minute} {
		advisor.Observe(advice.Observation{
			Elapsed: elapsed, Snapshot: xenctl.Snapshot{Pools: []xenctl.Pool{{Name: "pool", CPUs: []int{0, 1, 2, 3}}}},
			Pools: []advice.PoolUse{{Name: "pool", Reserved: 1, LeftOver: 3}},
			Services: []advice.Service{{
				Name: "web", SharedQueue: true, VCPUs: 2, Rate: 100, Demand: time.Millisecond, UnmetCPUs: 0.1,
				Objectives: []dsqueue.Objective{{Percentile: 99, Latency: 20 * time.Millisecond}},
			}},
		})
	}
	return advisor.State().Advise()
}
