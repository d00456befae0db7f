package status_test

import (
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/rtdstune/rtdstune/internal/control/explain"
	"github.com/rtdstune/rtdstune/internal/report/advice"
	"github.com/rtdstune/rtdstune/internal/report/status"
	"github.com/rtdstune/rtdstune/xenctl"
)

func textOf(s *status.Status) string {
	var text strings.Builder
	s.WriteText(&text)
	return text.String()
}

func TestText(t *testing.T) {
	api := sampleService("api", explain.Short)
	api.Detail, api.WriteError = "it needs more", "xl failed"
	api.Objectives = append(api.Objectives, status.Objective{SLO: "p50=5ms", Percentile: 50, TargetSeconds: 0.005})
	s := sampleStatus(api)
	s.DryRun, s.HostError, s.ReloadError, s.Warnings = true, "xl hangs", "line 3", []string{"batch is missing"}
	s.Advice.Items = []advice.Item{{Model: advice.MMN, Sentence: "api needs 2 VCPUs."}}
	wantAll(t, textOf(s), "dry run", ": xl hangs\n", ": line 3\n", ": batch is missing\n",
		"\napi\tshort\tp99=20ms\t18ms\t17ms\t99.99%\t1.4x\t12x\n\t\tp50=5ms\t-\t-\t-\t",
		"\napi\t100.0/s\t1ms\t0.100\t0.200\t0.050\t2.5ms/10ms\n",
		"\nPool-0\trtds\t4\t1.00\t0.60\t0.90\t0.50\t2.90\t0.00\n", "api: it needs more\n", "api cannot be written: xl failed\n",
		": the rate rose\n", "api needs 2 VCPUs.\n")
}

func TestTextKeepsNamesFromTheTerminal(t *testing.T) {
	wantAll(t, textOf(awkwardStatus(awkwardNames...)), awkwardNames...)
	controls := func(name string) string {
		return strings.Map(func(r rune) rune {
			if unicode.IsControl(r) {
				return r
			}
			return -1
		}, textOf(awkwardStatus(name)))
	}
	if got, want := controls("a\x1b[2J\tb\r\n\u009b"), controls("plain"); got != want {
		t.Errorf("control characters %q, want %q", got, want)
	}
}

func TestDescribe(t *testing.T) {
	const ms = time.Millisecond
	token := xenctl.VCPUSettings{Budget: ms / 5, Period: 10 * ms}
	pinned := token
	pinned.Affinity = []int{1}
	for want, settings := range map[string]xenctl.Settings{
		"2.5ms/10ms, 2 x 200us/10ms":      {VCPUs: []xenctl.VCPUSettings{{Budget: 5 * ms / 2, Period: 10 * ms}, token, token}},
		"4ms/10ms+extratime on CPU [1 2]": {VCPUs: []xenctl.VCPUSettings{{Budget: 4 * ms, Period: 10 * ms, Extratime: true, Affinity: []int{1, 2}}}},
		"2 x 200us/10ms, all on CPU [1]":  {VCPUs: []xenctl.VCPUSettings{pinned, pinned}},
		"no cap, weight 256":              {VCPUs: []xenctl.VCPUSettings{{Period: 10 * ms}}, Weight: 256},
	} {
		if got := status.Describe(settings); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
