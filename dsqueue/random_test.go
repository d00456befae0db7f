package dsqueue

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"
)

// randomCase is a stable queue, drawn from every regime that the solver treats differently.
type randomCase struct {
	Workload
	Server
}

func (c randomCase) String() string {
	return fmt.Sprintf("%.6g/s of %v, burstiness %.3g, %v %v/%v (load %.3f)",
		c.Rate, c.Service, c.Burstiness, c.Policy, c.Budget, c.Period, c.Utilization()/c.Bandwidth())
}

func logUniform(rng *rand.Rand, low, high float64) float64 {
	return low * math.Pow(high/low, rng.Float64())
}

func times(d time.Duration, factor float64) time.Duration { return nanoseconds(float64(d) * factor) }

func randomDist(rng *rand.Rand) Dist {
	mean := times(us, math.Round(logUniform(rng, 10, 50_000)))
	switch rng.IntN(8) {
	case 0:
		return Exponential(mean)
	case 1:
		return Normal(mean, times(mean, logUniform(rng, 0.01, 0.6)))
	case 2:
		return LogNormal(mean, times(mean, logUniform(rng, 0.2, 3)))
	case 3:
		share := logUniform(rng, 0.005, 0.5)
		return must(Mix(Part{mean, 1 - share}, Part{mean * time.Duration(2+rng.IntN(30)), share}))
	case 4:
		samples := make([]time.Duration, nanoseconds(logUniform(rng, 3, 3000)))
		for i := range samples {
			samples[i] = LogNormal(mean, mean/2).Rand(rng)
		}
		return must(Samples(samples))
	}
	return Fixed(mean)
}

func newRandomCase(rng *rand.Rand) randomCase {
	var c randomCase
	c.Service = randomDist(rng)
	c.Period = times(c.Service.Mean(), logUniform(rng, 0.05, 2000))
	c.Budget = times(c.Period, logUniform(rng, 0.03, 1))
	// People choose round numbers, which put budgets on the steps of the distribution.
	if typical := c.Service.Quantile(0.5); rng.IntN(3) == 0 && c.Budget > typical {
		c.Budget, c.Period = c.Budget.Truncate(typical), c.Period.Truncate(typical)
	}
	c.Rate = (0.05 + 0.88*rng.Float64()) * c.Bandwidth() / c.Service.Mean().Seconds()
	if rng.IntN(5) == 0 {
		c.Burstiness = logUniform(rng, 1.2, 20)
	}
	if rng.IntN(5) == 0 {
		c.Policy = Periodic
	}
	return c
}
