package daemon

import "time"

// pacer breaks the solver's work into short stretches, because Domain-0 also carries the guests'
// network and disk traffic, often on a single VCPU.
type pacer struct {
	world World
	// since is when the present stretch began, and left how much resting the interval still allows.
	since time.Time
	left  time.Duration
}

// begin starts an interval's work, which resting may delay by a tenth of the interval.
func (p *pacer) begin(interval time.Duration) { p.since, p.left = p.world.Now(), interval/10 }

// rest pauses if the stretch has grown long.
func (p *pacer) rest() {
	const stretch, restPerWork = 4 * time.Millisecond, 3
	worked := p.world.Now().Sub(p.since)
	if worked < stretch || p.left <= 0 || p.world.Sleep == nil {
		return
	}
	pause := min(p.left, restPerWork*worked)
	p.world.Sleep(pause)
	p.since, p.left = p.world.Now(), p.left-pause
}

// rest is called before each solve. The first interval on a large host has thousands.
func (d *Daemon) rest() {
	if d.pacer.rest(); d.Progress != nil {
		d.Progress()
	}
}
