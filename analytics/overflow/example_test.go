package overflow_test

import (
	"fmt"
	"log"
	"time"

	"github.com/rtdstune/rtdstune/analytics/overflow"
)

func ExampleSystem_Solve() {
	result, err := overflow.System{
		Rate: 5, Service: time.Minute, Hosts: 100, Slots: 10,
		MaxForks: 4, ForkRate: 1.0 / 60, ForkService: 30 * time.Second,
		QueueSize: 50, Threshold: 30, Lookup: 20 * time.Millisecond, Startup: time.Second,
	}.Solve()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f%% of new jobs are turned away\n", 100*result.New.Loss())
	// Output: 3.2% of new jobs are turned away
}
