package dsqueue_test

import (
	"fmt"
	"log"
	"time"

	"github.com/rtdstune/rtdstune/dsqueue"
)

func ExampleSolve() {
	load := dsqueue.Workload{Rate: 40, Service: dsqueue.Fixed(8550 * time.Microsecond)}
	latency, err := dsqueue.Solve(load, dsqueue.Server{Budget: 6 * time.Millisecond, Period: 10 * time.Millisecond}, 0)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f%% within 50ms; p99 is %v\n", 100*latency.CDF(50*time.Millisecond), latency.Quantile(0.99).Round(time.Millisecond))
	// Output: 96.0% within 50ms; p99 is 69ms
}

func ExamplePlan() {
	server, err := dsqueue.Plan(dsqueue.Workload{Rate: 4, Service: dsqueue.Fixed(100 * time.Millisecond)}, dsqueue.Goal{
		Objectives: []dsqueue.Objective{{Percentile: 90, Latency: 300 * time.Millisecond}},
		Period:     400 * time.Millisecond,
		Step:       2 * time.Millisecond,
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(server.Budget, "in every", server.Period)
	// Output: 286ms in every 400ms
}
