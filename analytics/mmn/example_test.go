package mmn_test

import (
	"fmt"
	"log"
	"time"

	"github.com/rtdstune/rtdstune/analytics/mmn"
)

func ExampleLeastServers() {
	queue, err := mmn.LeastServers(300, 10*time.Millisecond, mmn.Objective{Percentile: 99, Latency: 50 * time.Millisecond})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d servers; %.1f%% of requests wait\n", queue.Servers(), 100*queue.WaitProbability())
	// Output: 5 servers; 23.6% of requests wait
}
