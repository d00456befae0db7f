package replay

import (
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/input/table"
	"github.com/rtdstune/rtdstune/internal/input/trace"
	"github.com/rtdstune/rtdstune/internal/testing/testenv"
)

func publicScenario(t *testing.T, name string) Scenario {
	t.Helper()
	var err error
	s := scenario(ms, 10*ms, 20*ms)
	if name == "code" || name == "conv" {
		s = scenario(10*ms, 50*ms, 100*ms)
		s.Arrivals, err = trace.ReadArrivals(testenv.PublicData(t, "arrivals/azure-llm-2023-"+name+".csv"), table.Options{})
	} else {
		s.Steps, err = trace.ReadRates(testenv.PublicData(t, "rate/autothrottle-"+name+".txt"), table.Options{})
	}
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// Each limit is the least bandwidth on which the best threshold in hindsight, or the tuner without
// its reflex, holds that trace.
func TestPublicTracesAreHeldFromCountersAlone(t *testing.T) {
	for name, most := range map[string]float64{"bursty": 0.261, "diurnal": 0.361, "noisy": 0.262, "code": 0.648, "conv": 0.225} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := publicScenario(t, name)
			s.NoHistogram, s.NoProfile = true, true
			for _, s.Lend = range []bool{false, true} {
				result := compare(t, s, Model)[0]
				if !result.Met || result.MeanNeed > most || !s.Lend && result.MeanBandwidth > most {
					t.Errorf("lend %t: %.4f in time on %.4f CPUs, of which %.4f were needed", s.Lend, result.WithinTarget, result.MeanBandwidth, result.MeanNeed)
				}
			}
		})
	}
}

func TestLoanAndReflexEachHoldAStepThatIntervalsAloneMiss(t *testing.T) {
	s := scenario(8*ms, 20*ms, 100*ms, trace.Step{Duration: 41 * time.Second, Rate: 15}, trace.Step{Duration: 40 * time.Second, Rate: 45})
	s.NoReflex = true
	if alone := compare(t, s, Model)[0]; alone.Met {
		t.Errorf("intervals alone give %+v", alone)
	}
	s.Lend = true
	if lent := compare(t, s, Model)[0]; !lent.Met || lent.Writes > 1 || lent.MeanBandwidth < 0.99 || lent.MeanNeed > 0.6 {
		t.Errorf("a loan gives %+v", lent)
	}
	s.NoReflex, s.Lend = false, false
	if watched := compare(t, s, Model)[0]; !watched.Met || watched.MeanBandwidth > 0.6 {
		t.Errorf("the reflex gives %+v", watched)
	}
}
