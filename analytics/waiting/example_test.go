package waiting_test

import (
	"fmt"
	"log"
	"time"

	"github.com/rtdstune/rtdstune/analytics/waiting"
)

func ExampleModel_Cheapest() {
	model := waiting.Model{
		Rate: 0.2, Service: 500 * time.Second, FixedPrice: 0.0384, OnDemandPrice: 0.096,
		Policy: waiting.Policy{Kind: waiting.NoJobsWait},
	}
	best, err := model.Cheapest(0)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("own %d servers and rent for %.1f%% of jobs\n", best.Servers, 100*best.OnDemandFraction)
	// Output: own 108 servers and rent for 3.5% of jobs
}

func ExampleSimulate() {
	trace := func(yield func(waiting.Job, error) bool) {
		_ = yield(waiting.Job{Runtime: time.Hour, Cores: 4}, nil) &&
			yield(waiting.Job{Submit: time.Minute, Runtime: time.Hour, Cores: 2}, nil)
	}
	replays, err := waiting.Simulate(trace, waiting.Setup{
		Policy:  waiting.Policy{Kind: waiting.ShortWaitsWait, MaxWait: 15 * time.Minute},
		Servers: 1, Server: waiting.Size{Cores: 4, Price: 0.08},
		OnDemand: []waiting.Size{{Cores: 2, Price: 0.1}, {Cores: 4, Price: 0.2}},
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("cost %.2f\n", replays[0].TotalCost)
	// Output: cost 0.18
}
