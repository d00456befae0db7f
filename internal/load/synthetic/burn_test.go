package synthetic

import (
	"testing"
	"time"
)

const ms = time.Millisecond

// budgetedCPU runs a turn of work in a nanosecond, for 3 ms in every 10.
type budgetedCPU struct{ now, used time.Duration }

func (c *budgetedCPU) work(turns int) {
	c.used += time.Duration(turns)
	rest := c.used % (3 * ms)
	c.now = (c.used-rest)*10/3 + rest
}

func TestOnlyTimeOnTheCPUCounts(t *testing.T) {
	cpu := &budgetedCPU{}
	for name, c := range map[string]struct {
		clock    func() time.Duration
		overhead time.Duration
	}{
		"a clock that counts steal": {clock: func() time.Duration { return cpu.now }},
		"a true clock":              {clock: func() time.Duration { return cpu.used }, overhead: 300 * time.Microsecond},
	} {
		b := &burner{now: func() time.Duration { return cpu.now }, work: cpu.work, cpuClock: c.clock}
		b.measure()
		before := cpu.used
		for range 100 {
			cpu.work(int(c.overhead))
			b.burn(5*ms, func() bool { return true })
		}
		if each := (cpu.used - before) / 100; (each - 5*ms).Abs() > 25*time.Microsecond {
			t.Errorf("with %s a request takes %v", name, each)
		}
	}
}

func TestTimeStolenAtTheReplyIsNoOverhead(t *testing.T) {
	cpu := &budgetedCPU{}
	var stolen time.Duration
	clock := func() time.Duration { return cpu.now + stolen }
	b := &burner{now: clock, work: cpu.work, cpuClock: clock}
	b.measure()
	before := cpu.used
	for i := range 100 {
		if cpu.work(100_000); i%10 != 1 {
			stolen += 300 * time.Microsecond
		}
		b.burn(5*ms, func() bool { return true })
	}
	if each := (cpu.used - before) / 100; (each - 5*ms).Abs() > 25*time.Microsecond {
		t.Errorf("a request takes %v", each)
	}
}
