package whatif

import (
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/internal/input/distspec"
	"github.com/rtdstune/rtdstune/internal/input/table"
	"github.com/rtdstune/rtdstune/internal/input/trace"
	"github.com/rtdstune/rtdstune/internal/report/chart"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func publicSamples(t *testing.T, name string, unit time.Duration) dsqueue.Dist {
	return must(distspec.Load("file:"+testenv.PublicData(t, "xen-li/"+name), table.Options{Unit: unit})).Dist
}

// The runs are Li, Lu and Gill's own, on real Xen.
func TestModelMatchesRunsOnXen(t *testing.T) {
	fixed := dsqueue.Workload{Rate: 4, Service: dsqueue.Fixed(100 * ms)}
	for _, run := range []struct {
		name   string
		load   dsqueue.Workload
		budget time.Duration
	}{
		{"run01", fixed, 120 * ms}, {"run02", fixed, 160 * ms}, {"run03", fixed, 200 * ms},
		{"gauss", dsqueue.Workload{Rate: 5, Service: dsqueue.Normal(100*ms, 30*ms)}, 140 * ms},
		{"gauss", dsqueue.Workload{Rate: 5, Service: publicSamples(t, "gauss-service.csv", 100*ms)}, 140 * ms},
	} {
		measured := publicSamples(t, run.name+"-response-ms.csv", ms)
		model := must(Question{Workload: run.load}.Latency(run.budget, 200*ms))
		off := func(percentile float64) float64 {
			at := measured.Quantile(percentile / 100)
			return math.Abs(model.CDF(at) - measured.CDF(at))
		}
		// With a fixed time, up to 60% of requests are within microseconds of it, where the model has a step.
		from, worst := 1.0, 0.0
		if run.load == fixed {
			from = 65
		}
		for percentile := from; percentile < 100; percentile++ {
			worst = max(worst, off(percentile))
		}
		t.Logf("%s, %v: off by %.4f at p90, %.4f at p99, and at most %.4f from p%v up", run.name, run.load.Service, off(90), off(99), worst, from)
		if worst > 0.02 {
			t.Errorf("%s is off by %.4f", run.name, worst)
		}
	}
}

// The authors interpolate between slots, which lowers their figure by up to one.
func TestSlottedModelMatchesTheAuthorsTable(t *testing.T) {
	const slot = 0.05
	rows := strings.Fields(string(must(os.ReadFile(testenv.PublicData(t, "xen-li/model-p90-by-bandwidth.csv")))))[1:]
	worst := 0.0
	for _, row := range rows {
		var cells []float64
		for cell := range strings.SplitSeq(row, ",") {
			cells = append(cells, must(strconv.ParseFloat(cell, 64)))
		}
		period, want := time.Duration(cells[0])*time.Second, cells[2]
		q := Question{Workload: dsqueue.Workload{Rate: 0.4, Service: dsqueue.Fixed(time.Second)}, Slots: 20}
		got := must(q.Latency(time.Duration(cells[1]*float64(period)), period)).Quantile(0.9).Seconds()
		if worst = max(worst, math.Abs(got-want)/slot); math.Abs(got-want) > max(slot, 0.02*want) {
			t.Errorf("%s: p90 is %v", row, got)
		}
	}
	t.Logf("%d rows, off by at most %.2f slots", len(rows), worst)
}

func TestBurstyTraceNeedsFourTimesThePoissonBudget(t *testing.T) {
	arrivals := must(trace.ReadArrivals(testenv.PublicData(t, "arrivals/azure-llm-2023-code.csv"), table.Options{}))
	q := Question{Workload: dsqueue.Workload{Service: dsqueue.Fixed(10 * ms)}, Arrivals: arrivals, Requests: 200_000}
	goal := dsqueue.Goal{Objectives: []dsqueue.Objective{{Percentile: 99, Latency: 100 * ms}}, Period: 50 * ms}
	bursty, poisson := must(q.Plan(goal)).Budget, must(q.AsPoisson().Plan(goal)).Budget
	if t.Logf("%v for the trace, %v for Poisson arrivals", bursty, poisson); (bursty-32*ms).Abs() > ms || (poisson-7900*time.Microsecond).Abs() > ms/10 {
		t.Fail()
	}
}

func TestIdleWorkComesOutOfTheBudget(t *testing.T) {
	q := Question{Workload: dsqueue.Workload{Rate: 100, Service: dsqueue.Exponential(ms)}}
	goal := dsqueue.Goal{Objectives: []dsqueue.Objective{{Percentile: 99, Latency: 30 * ms}}, Period: 10 * ms}
	quiet := must(q.Plan(goal))
	want := must(q.Latency(quiet.Budget, quiet.Period)).CDF(30 * ms)
	q.IdleCPU = 0.05
	busy := must(q.Plan(goal))
	if got := must(q.Latency(busy.Budget, busy.Period)).CDF(30 * ms); busy.Budget != quiet.Budget+ms/2 || got != want {
		t.Errorf("%v gives %v, and %v with idle work gives %v", quiet.Budget, want, busy.Budget, got)
	}
	if _, err := q.Latency(ms/2, 10*ms); !Unreachable(err) {
		t.Errorf("with no budget to spare: %v", err)
	}
}

func TestRanges(t *testing.T) {
	for text, want := range map[string][]float64{
		"2": {2}, "1, 5,3": {1, 5, 3}, "0.1:0.4:0.1": {0.1, 0.2, 0.3, 0.4}, "1..2:0.4,9": {1, 1.4, 1.8, 9}, "10:20": {10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20},
		"": nil, "0:1": nil, "2:1": nil, "1:2:0": nil, "1:2:1e-9": nil, "NaN": nil, "1:2:3:4": nil,
	} {
		if got, err := ParseNumbers(text); !slices.Equal(got, want) || (err == nil) != (want != nil) {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
}

func FuzzRanges(f *testing.F) {
	f.Add("1ms..5ms:500us,1h")
	f.Add("1e-300:1e300:1e299")
	f.Fuzz(func(t *testing.T, text string) {
		numbers, _ := ParseNumbers(text)
		durations, _ := ParseDurations(text)
		if len(numbers)+len(durations) > 2*MaxRows || slices.ContainsFunc(numbers, func(x float64) bool { return !(x > 0) }) ||
			slices.ContainsFunc(durations, func(d time.Duration) bool { return d <= 0 }) {
			t.Errorf("%q gives %v and %v", text, numbers, durations)
		}
	})
}

func TestSweepPlotHasACurveForEachOtherSettingAndOneLimit(t *testing.T) {
	sweep := Sweep{
		Questions: []Question{{Workload: dsqueue.Workload{Service: dsqueue.Fixed(100 * ms)}}}, Rates: []float64{4},
		Periods: []time.Duration{100 * ms, 400 * ms}, Bandwidths: []float64{1, 0.3, 0.7},
		Report: Report{Percentiles: []float64{90}, Objectives: []dsqueue.Objective{{Percentile: 90, Latency: 300 * ms}}},
	}
	panel := must(sweep.Figure(t.Context(), must(sweep.Run(t.Context())))).Panels[0]
	if len(panel.Series) != 3 || len(panel.References) != 1 {
		t.Fatalf("%+v", panel)
	}
	curve, limit := panel.Series[1], panel.Series[2]
	if curve.Name != "period 400ms" || !slices.Equal(curve.X, []float64{0.3, 0.7, 1}) || !math.IsNaN(curve.Y[0]) || math.Abs(curve.Y[1]-311) > 1 ||
		limit.Style != chart.Limit || limit.Y[0] != curve.Y[2] {
		t.Errorf("%+v under %+v", curve, limit)
	}
}
