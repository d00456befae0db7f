package pool_test

import (
	"fmt"
	"log"
	"math/rand/v2"

	"github.com/rtdstune/rtdstune/analytics/pool"
)

func ExampleBatch_Plan() {
	batch := pool.Batch{
		Demands:  []pool.Demand{{A: 0.75, B: 0.64}, {A: 0.48, B: 1.25}},
		Tasks:    pool.Count{A: 70, B: 30},
		Capacity: 10,
	}
	plan, err := batch.Plan(pool.Auto, rand.NewPCG(1, 1))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%+v ends in %.4f\n", plan.Best.Mix, plan.Best.Phases.Total())
	// Output: {A:5 B:5} ends in 79.7408
}
