package advice

import (
	"encoding/json"
	"math"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/rtdstune/rtdstune/dsqueue"
	"github.com/rtdstune/rtdstune/xenctl"
)

func allModels() Settings {
	return Settings{
		Guests: GuestSettings{History: 6 * time.Hour},
		MMN:    &MMNSettings{}, Overflow: &OverflowSettings{},
		Waiting: &WaitingSettings{FixedPrice: 0.4, OnDemandPrice: 1},
		Pool: &PoolSettings{
			Capacity: 10,
			A:        BatchClass{"encode", 70, 750 * time.Millisecond, 480 * time.Millisecond},
			B:        BatchClass{"index", 30, 640 * time.Millisecond, 1250 * time.Millisecond},
		},
	}
}

// scene is a host of 16 CPUs with two standing ones, where a one-CPU guest starts at a steady pace.
type scene struct {
	*Advisor
	now, gap, lifetime    time.Duration
	rate, unmet, leftOver float64
}

func newScene(settings Settings) *scene {
	return &scene{Advisor: New(settings), gap: 10 * time.Minute, lifetime: time.Hour, rate: 300, leftOver: 1}
}

func domain(uuid string, vcpus int) xenctl.Domain {
	d := xenctl.Domain{UUID: uuid}
	for range vcpus {
		d.VCPUs = append(d.VCPUs, xenctl.VCPU{Online: true})
	}
	return d
}

func (s *scene) run(span time.Duration) map[Model]Item {
	for end := s.now + span; s.now < end; s.now += time.Minute {
		domains := []xenctl.Domain{domain("standing", 2)}
		for start := s.now.Truncate(s.gap); start > max(0, s.now-s.lifetime); start -= s.gap {
			domains = append(domains, domain(start.String(), 1))
		}
		s.Observe(Observation{
			Elapsed:  s.now,
			Snapshot: xenctl.Snapshot{Pools: []xenctl.Pool{{Name: "rt", CPUs: make([]int, 16)}}, Domains: domains},
			Pools:    []PoolUse{{"rt", 16 - s.leftOver, s.leftOver}},
			Services: []Service{{Name: "cache"}, {
				Name: "api", SharedQueue: true, VCPUs: 2, Rate: s.rate, Demand: 10 * time.Millisecond, UnmetCPUs: s.unmet,
				Objectives: []dsqueue.Objective{{Percentile: 99, Latency: 50 * time.Millisecond}},
			}},
		})
	}
	items := map[Model]Item{}
	for _, item := range s.State().Advise().Items {
		items[item.Model] = item
	}
	return items
}

func TestVCPUsFollowTheRate(t *testing.T) {
	s := newScene(allModels())
	if got := s.run(time.Hour)[MMN].Sentence; got != "api needs 5 VCPUs for 300 requests a second of 10ms each; it has 2." {
		t.Error(got)
	}
	s.rate = math.NaN()
	if got := s.run(time.Hour)[MMN].VCPUs.Needed; got != 5 {
		t.Errorf("%d VCPUs after absurd measurements, want 5 still", got)
	}
	s.rate = 1000
	if got := s.run(time.Hour)[MMN].VCPUs.Needed; got != 12 {
		t.Errorf("%d VCPUs at 1000 a second, want 12", got)
	}
}

func TestSettingsStandInUntilEnoughGuestsAreSeen(t *testing.T) {
	if got := newScene(allModels()).run(time.Hour)[Waiting]; got.Basis != None || got.Ownership != nil {
		t.Errorf("advice with nothing to go on: %+v", got)
	}
	settings := allModels()
	settings.Guests.StartsPerHour, settings.Guests.Lifetime = 720, 500*time.Second
	s := newScene(settings)
	if got := s.run(time.Hour)[Waiting]; got.Basis != FromSettings || got.Ownership.CPUs != 108+2 || !strings.Contains(got.Sentence, "from the settings") {
		t.Errorf("%+v, %+v", got, got.Ownership)
	}
	if got := s.run(48 * time.Hour)[Waiting]; got.Basis != Measured || got.Ownership.CPUs != 7+2 {
		t.Errorf("%+v, %+v", got, got.Ownership)
	}
	guests, _ := s.guests.traffic(s.settings.Guests)
	if math.Abs(guests.rate*600-1) > 0.02 || math.Abs(guests.lifetime.Hours()-1) > 0.02 || math.Abs(guests.cpus-1) > 1e-9 {
		t.Errorf("measured %+v, want one CPU for an hour every ten minutes", guests)
	}
}

func TestCapacityAdviceRisesWithEachKindOfDemand(t *testing.T) {
	for name, change := range map[string]func(*scene){
		"more starts":  func(s *scene) { s.gap /= 2 },
		"longer lives": func(s *scene) { s.lifetime *= 2 },
		"unmet demand": func(s *scene) { s.unmet = 3 },
	} {
		s := newScene(allModels())
		before := s.run(24 * time.Hour)
		change(s)
		after := s.run(24 * time.Hour)
		t.Log(after[Waiting].Sentence, after[Overflow].Sentence)
		if after[Waiting].Ownership.CPUs < before[Waiting].Ownership.CPUs+2 || after[Overflow].Blocking.New < 5*before[Overflow].Blocking.New {
			t.Errorf("%s: from %q and %q", name, before[Waiting].Sentence, before[Overflow].Sentence)
		}
	}
}

func TestBatchMixFollowsTheLeftOverCPU(t *testing.T) {
	s := newScene(allModels())
	before := s.run(time.Hour)[Pool].Batch
	if before.BestMix != [2]int{5, 5} || math.Abs(before.DepletionSeconds-79.7408) > 1e-4 {
		t.Errorf("on one CPU: %+v", before)
	}
	s.leftOver = 0.6
	if after := s.run(time.Hour)[Pool].Batch; after.BestMix == before.BestMix || after.DepletionSeconds < 115 {
		t.Errorf("on 0.6 CPUs: %+v", after)
	}
	s.leftOver = -1
	if got := s.run(time.Hour)[Pool]; got.Basis != None {
		t.Errorf("on no CPU: %+v", got)
	}
}

func TestStateIsACopyAndMemoryStaysFlat(t *testing.T) {
	s := newScene(allModels())
	s.run(5 * time.Hour)
	state := s.State()
	want := state.Advise()
	s.Observe(Observation{Elapsed: s.now}) // a failed read ends no guest
	if !reflect.DeepEqual(s.State(), state) {
		t.Error("an empty snapshot changed the state")
	}
	s.rate, s.unmet = 900, 2
	s.run(21 * 24 * time.Hour)
	if !reflect.DeepEqual(state.Advise(), want) {
		t.Error("later observations changed a copy")
	}
	if held := len(s.guests.present) + len(s.services) + len(s.pools); held != 7+2+1 {
		t.Errorf("%d entries are held after 3,000 guests", held)
	}
}

func TestAnyMeasurementsGiveFiniteAdvice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		settings := allModels()
		settings.Guests.MinSeen, settings.Pool.Capacity = 1, 2
		advisor := New(settings)
		number := rapid.SampledFrom([]float64{0, 1e-9, 0.5, 3, 40, 1e9, -1, math.NaN(), math.Inf(1)})
		for range rapid.IntRange(0, 8).Draw(t, "intervals") {
			advisor.Observe(Observation{
				Elapsed:  time.Duration(rapid.Int64Range(0, 1e16).Draw(t, "elapsed")),
				Snapshot: xenctl.Snapshot{Domains: []xenctl.Domain{domain(strconv.Itoa(rapid.IntRange(0, 3).Draw(t, "uuid")), rapid.IntRange(0, 2).Draw(t, "vcpus"))}},
				Pools:    []PoolUse{{"rt", number.Draw(t, "reserved"), number.Draw(t, "left")}},
				Services: []Service{{Name: "api", SharedQueue: true, Rate: number.Draw(t, "rate"), Demand: time.Millisecond, UnmetCPUs: number.Draw(t, "unmet")}},
			})
		}
		report := advisor.State().Advise()
		if text, err := json.Marshal(report); err != nil || len(report.Items) != 4 || strings.Contains(string(text), "NaN") {
			t.Fatalf("%v: %+v", err, report)
		}
	})
}

func TestGaugesCoverEveryModel(t *testing.T) {
	s := newScene(allModels())
	s.run(5 * time.Hour)
	var names []string
	for _, gauge := range s.State().Advise().Gauges {
		names = append(names, strings.TrimPrefix(gauge.Name, "rtdstune_advice_")+"/"+gauge.Labels["class"])
	}
	const want = "vcpus_needed/ cpus_worth_owning/ on_demand_ratio/ blocking_ratio/new blocking_ratio/overflow batch_tasks/encode batch_tasks/index batch_depletion_seconds/"
	if got := strings.Join(names, " "); got != want {
		t.Error(got)
	}
}

func TestValidateNamesTheKey(t *testing.T) {
	if err := allModels().Validate(); err != nil {
		t.Fatal(err)
	}
	for key, spoil := range map[string]func(*Settings){
		"advice.smoothing":           func(s *Settings) { s.Smoothing = -1 },
		"advice.guests.lifetime":     func(s *Settings) { s.Guests.StartsPerHour = 3 },
		"advice.mmn.headroom":        func(s *Settings) { s.MMN.Headroom = math.NaN() },
		"advice.waiting.policy":      func(s *Settings) { s.Waiting.Policy = "never" },
		"advice.waiting.max_wait":    func(s *Settings) { s.Waiting.Policy = "sww" },
		"advice.waiting.fixed_price": func(s *Settings) { s.Waiting.FixedPrice = 0 },
		"advice.overflow.threshold":  func(s *Settings) { s.Overflow.Threshold = 2 },
		"advice.pool.b.io":           func(s *Settings) { s.Pool.B.IO = 0 },
	} {
		settings := allModels()
		spoil(&settings)
		if err := settings.Validate(); err == nil || !strings.HasPrefix(err.Error(), key+" ") {
			t.Errorf("%s: %v", key, err)
		}
	}
}
