package status_test

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

func TestMetrics(t *testing.T) {
	s := sampleStatus(sampleService("cache", explain.Holding), sampleService("moved", explain.Absent))
	s.Services[0].Objectives[0].MeasuredSeconds, s.ReloadError = 0, "line 3"
	text := get(t, serveFixed(t, s), "/metrics")
	for line := range strings.Lines(`rtdstune_host_up 1
rtdstune_config_last_reload_successful 0
rtdstune_service_state{service="cache",state="holding"} 1
rtdstune_service_state{service="cache",state="absent"} 0
rtdstune_service_state{service="moved",state="absent"} 1
rtdstune_service_reserved_cpus{service="cache"} 0.25
rtdstune_service_lent_cpus{service="cache"} 0.05
rtdstune_service_headroom_ratio{service="cache"} 1.47
rtdstune_service_claimable_headroom_ratio{service="cache"} 12.9
rtdstune_in_time_ratio{service="cache",slo="p99=20ms",window="start"} 0.99996
rtdstune_in_time_ratio{service="cache",slo="p99=20ms",window="1h"} 1
rtdstune_pool_free_cpus{pool="Pool-0"} 2.9
rtdstune_service_writes_total{service="cache"} 3
rtdstune_latency_target_seconds{service="cache",slo="p99=20ms"} 0.02
rtdstune_latency_predicted_seconds{service="cache",slo="p99=20ms"} 0.018
rtdstune_vcpu_budget_seconds{service="cache",vcpu="0"} 0.0025
rtdstune_pool_reserved_cpus{owner="services",pool="Pool-0"} 1.5
rtdstune_pool_reserved_cpus{owner="others",pool="Pool-0"} 0.5
`) {
		wantAll(t, text, "\n"+line)
	}
	if strings.Contains(text, "rtdstune_latency_measured_seconds") {
		t.Error("a latency that is unknown was exported")
	}
	if got := slices.Compact(captures(`(?m)^(\w+)\{.*service="moved"`, text)); !slices.Equal(got, []string{"rtdstune_service_info", "rtdstune_service_state"}) {
		t.Errorf("an absent service has %v", got)
	}
}

func TestNamesStayTextInLabels(t *testing.T) {
	names := append(slices.Clone(awkwardNames), "x\"} 1\nforged 1")
	// The last two are not UTF-8, and look alike once mended. That must not cost the whole scrape.
	text := get(t, serveFixed(t, awkwardStatus(append(slices.Clone(names), "\xfe", "\xff")...)), "/metrics")
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families := must(parser.TextToMetricFamilies(strings.NewReader(text)))
	want := slices.Sorted(slices.Values(append(names, "\uFFFD")))
	for _, family := range []string{"rtdstune_service_used_cpus", "rtdstune_advice_vcpus_needed"} {
		var got []string
		for _, metric := range families[family].GetMetric() {
			got = append(got, metric.GetLabel()[0].GetValue())
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Errorf("%s has the services %q, want %q", family, got, want)
		}
	}
}

func readProjectFile(path ...string) string {
	return string(must(os.ReadFile(filepath.Join(testenv.Root(), filepath.Join(path...)))))
}

func TestTheManualHasEveryMetric(t *testing.T) {
	n := fleetNode(t, "cache")
	exported := captures(`# TYPE (rtdstune_\w+ \w+)`, get(t, serve(t, n.Status, healthy), "/metrics"))
	var documented []string
	_, reference, _ := strings.Cut(readProjectFile("docs", "monitoring.md"), "## JSON fields and metrics")
	secondColumn := strings.Join(captures(`(?m)^\|[^|]*\|([^|]*)\|`, reference), "")
	for _, name := range captures("`(\\w+)`", secondColumn) {
		name = "rtdstune_" + name
		if strings.HasSuffix(name, "_total") {
			documented = append(documented, name+" counter")
		} else {
			documented = append(documented, name+" gauge")
		}
	}
	for _, name := range append(slices.Clone(exported), documented...) {
		if isExported, isDocumented := slices.Contains(exported, name), slices.Contains(documented, name); isExported != isDocumented {
			t.Errorf("%s: exported %v, in docs/monitoring.md %v", name, isExported, isDocumented)
		}
	}
}

func jsonFields(t reflect.Type) (names []string) {
	for t.Kind() == reflect.Slice || t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct {
		return nil
	}
	for field := range t.Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" && name != "-" {
			names = append(append(names, name), jsonFields(field.Type)...)
		}
	}
	return names
}

func TestTheManualHasEveryFieldStateAndRule(t *testing.T) {
	rules := readProjectFile("configs", "prometheus", "recording.yml") + readProjectFile("configs", "prometheus", "alerts.yml")
	names := append(jsonFields(reflect.TypeFor[status.Status]()), captures(`- (?:record|alert): (\S+)`, rules)...)
	for _, state := range explain.States {
		names = append(names, string(state))
	}
	manual := readProjectFile("docs", "monitoring.md") + readProjectFile("docs", "daemon.md")
	for _, name := range names {
		if !strings.Contains(manual, "`"+name+"`") {
			t.Errorf("the manual lacks %s", name)
		}
	}
}
