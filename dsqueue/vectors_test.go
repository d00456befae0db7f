package dsqueue

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"testing"
	"time"
)

// The vectors come from a solver and a simulator that were written apart from this package.

type poissonVector struct {
	Rate    float64
	Service string
	Budget  float64   `json:"budget_seconds"`
	Period  float64   `json:"period_seconds"`
	At      []float64 `json:"at_seconds"`
	CDF     []float64
}

func (v poissonVector) queue(t testing.TB) (Workload, Server) {
	return Workload{Rate: v.Rate, Service: mustParse(t, v.Service)}, Server{Budget: seconds(v.Budget), Period: seconds(v.Period)}
}

func (v poissonVector) String() string {
	return fmt.Sprintf("%v/s %s %s/%s", v.Rate, v.Service, exactDuration(seconds(v.Budget)), exactDuration(seconds(v.Period)))
}

type slottedVector struct {
	Eta                     float64
	Service, Budget, Period int
	At                      []int
	CDF                     []float64
}

func seconds(s float64) time.Duration { return nanoseconds(s * 1e9) }
func seeded(seed uint64) *rand.Rand   { return rand.New(rand.NewPCG(seed, 0)) }

func readVectors[Case any](t testing.TB, name string) []Case {
	t.Helper()
	text, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	var file struct{ Cases []Case }
	if err := json.Unmarshal(text, &file); err != nil || len(file.Cases) == 0 {
		t.Fatalf("%s holds no cases: %v", name, err)
	}
	return file.Cases
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// solveSlots solves a slotted queue through the public function, with slots of a millisecond.
func solveSlots(q slottedQueue) (*Latency, error) {
	w := Workload{Rate: 1000 * q.arrival, Service: Fixed(time.Duration(q.service) * ms)}
	return SolveSlotted(w, Server{Budget: time.Duration(q.budget) * ms, Period: time.Duration(q.period) * ms, Policy: q.policy}, q.service)
}

func TestSlottedVectors(t *testing.T) {
	worst := 0.0
	for _, v := range readVectors[slottedVector](t, "slotted.json") {
		latency := must(solveSlots(slottedQueue{v.Eta, v.Service, v.Budget, v.Period, Deferrable}))
		for i, at := range v.At {
			got := latency.CDF(time.Duration(at) * ms)
			if worst = max(worst, math.Abs(got-v.CDF[i])); !(math.Abs(got-v.CDF[i]) <= 1e-9) {
				t.Errorf("%v, %d, %d, %d at %d: %.12f, want %.12f", v.Eta, v.Service, v.Budget, v.Period, at, got, v.CDF[i])
			}
		}
	}
	t.Logf("largest difference %.1e", worst)
}

func TestPoissonVectors(t *testing.T) {
	for _, v := range readVectors[poissonVector](t, "poisson.json") {
		w, s := v.queue(t)
		solved, simulated := must(Solve(w, s, 0)), must(Simulate(w, s, 500_000, seeded(1)))
		worst := 0.0
		for i, at := range v.At {
			got, err := solved.CDF(seconds(at)), solved.ErrorAt(seconds(at))
			if worst = max(worst, math.Abs(got-v.CDF[i])); !(math.Abs(got-v.CDF[i]) <= 0.001 && err <= DefaultTolerance) {
				t.Errorf("%v at %v: solved %.5f ± %.5f, want %.4f", v, at, got, err, v.CDF[i])
			}
			if got, err := simulated.CDF(seconds(at)), simulated.ErrorAt(seconds(at)); !(math.Abs(got-v.CDF[i]) <= 2*err+0.0005) {
				t.Errorf("%v at %v: simulated %.5f ± %.5f, want %.4f", v, at, got, err, v.CDF[i])
			}
		}
		t.Logf("%v: largest difference %.5f", v, worst)
	}
}
