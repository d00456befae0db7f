package actuate

import (
	"cmp"
	"slices"
	"time"

	"github.com/rtdstune/rtdstune/internal/sched"
)

// choosyRaises is how many of a pool's raises pass over the lowerings that are of no use to them.
// The rest take them as they come, which keeps the work linear.
const choosyRaises = 8

// sequencer orders one pool's writes. Where budgets are reservations, no write takes a set of CPUs
// past its capacity, or further past it than it was found. Where they are caps, nothing waits.
type sequencer struct {
	sched.Pool
	batch *batch
	jobs  []*job
	// ledger holds the pool's reservations as they stand after the writes so far. It is nil for caps.
	ledger *sched.Ledger
	// lowerings are the jobs that may still have room to give, those with the most first.
	lowerings  []*job
	raises     int
	rearranged bool
}

// open takes in what the pool holds.
func (s *sequencer) open(held []sched.Reservation) {
	s.lowerings = slices.Clone(s.jobs)
	slices.SortStableFunc(s.lowerings, func(x, y *job) int {
		return cmp.Or(s.batch.hungLast(x, y), cmp.Compare(x.growth(), y.growth()))
	})
	if !s.Limits.Reserves {
		return
	}
	var affinities [][]int
	for _, r := range held {
		affinities = append(affinities, r.Affinity)
	}
	for _, j := range s.jobs {
		for _, vcpu := range j.Settings.VCPUs {
			affinities = append(affinities, vcpu.Affinity)
		}
	}
	s.ledger = sched.NewLedger(s.Pool, affinities)
	for _, r := range held {
		s.ledger.Charge(r.Affinity, r.Bandwidth)
	}
	s.ledger.Tolerate()
	// A domain gets its own settings back even if they cannot fit: the pool is then as its operator made it.
	s.atTheEnd(func(j *job, lacking float64) {
		if j.Release {
			j.allowance = lacking
		}
	})
}

// atTheEnd tells visit how much room each job would lack if all that are still going were done.
func (s *sequencer) atTheEnd(visit func(j *job, lacking float64)) {
	going := slices.DeleteFunc(slices.Clone(s.jobs), func(j *job) bool { return j.err != nil })
	for _, j := range going {
		s.charge(j, j.now, j.Settings)
	}
	for _, j := range going {
		visit(j, s.overdraft(j, j.Settings))
	}
	for _, j := range going {
		s.charge(j, j.Settings, j.now)
	}
}

// raise gives a job its room, after just the lowerings that it needs, or as much of it as fits.
func (s *sequencer) raise(j *job) {
	if s.ledger == nil {
		s.batch.write(j, j.Settings)
		return
	}
	if j.err != nil || !j.takes() {
		return
	}
	s.makeRoom(j)
	if j.moves() && s.fits(j, j.Settings) && s.batch.write(j, j.lowered()) {
		s.move(j)
	}
	if j.err == nil && (j.moves() || !s.fits(j, j.Settings)) {
		s.rearrange()
	}
	next := j.inPlace()
	if !s.fits(j, next) {
		if !s.batch.write(j, j.lowered()) {
			return
		}
		next = s.whatFits(j)
	}
	s.batch.write(j, next)
}

func (s *sequencer) makeRoom(j *job) {
	s.raises++
	for i := 0; i < len(s.lowerings) && !s.fits(j, j.Settings); i++ {
		other := s.lowerings[i]
		if other != j && (s.raises > choosyRaises || s.helps(other, j)) {
			s.batch.write(other, other.lowered())
		}
		if s.raises > choosyRaises && other != j && i == 0 {
			s.lowerings, i = s.lowerings[1:], -1
		}
	}
}

// helps reports whether lowering one job brings another nearer to fitting.
func (s *sequencer) helps(other, j *job) bool {
	before, lowered := s.lacking(j, j.Settings), other.lowered()
	s.charge(other, other.now, lowered)
	defer s.charge(other, lowered, other.now)
	return s.lacking(j, j.Settings) < before-sched.Slack
}

func (s *sequencer) lowerAll() {
	for _, j := range s.lowerings {
		if s.ledger != nil {
			s.batch.write(j, j.lowered())
		} else if j.growth() <= 0 {
			s.batch.write(j, j.Settings)
		}
	}
	s.lowerings = nil
}

// rearrange frees all the room that can be freed: it lowers, and then moves.
func (s *sequencer) rearrange() {
	if s.lowerAll(); s.rearranged || s.ledger == nil {
		return
	}
	s.rearranged = true
	s.moveAll()
	// What is left is a ring of VCPUs that each wait for another's place, or waits for a failed write.
	var ring []*job
	s.atTheEnd(func(j *job, lacking float64) {
		if j.moves() && lacking <= j.allowance+sched.Slack {
			ring = append(ring, j)
		}
	})
	inTime := !s.batch.late()
	for _, j := range ring {
		j.exposed = j.exposed || inTime
	}
	for _, j := range ring {
		if j.moves() && s.batch.write(j, j.shrunk(s.Limits)) {
			s.moveAll()
		}
	}
}

func (s *sequencer) moveAll() {
	for moved := true; moved; {
		moved = false
		for _, j := range s.jobs {
			moved = s.move(j) || moved
		}
	}
}

// move changes those of a job's affinities that fit, one at a time, and reports whether any did.
func (s *sequencer) move(j *job) (moved bool) {
	for i, wanted := range j.Settings.VCPUs {
		if j.err != nil || slices.Equal(j.now.VCPUs[i].Affinity, wanted.Affinity) {
			continue
		}
		if s.ledger.FitsMove(j.now.VCPUs[i].Affinity, wanted.Affinity, j.bandwidth(j.now, i)-j.allowance) {
			next := sched.Settings{VCPUs: slices.Clone(j.now.VCPUs), Weight: j.now.Weight}
			next.VCPUs[i].Affinity = wanted.Affinity
			moved = s.batch.write(j, next) || moved
		}
	}
	return moved
}

// whatFits shares the room that there is among a lowered job's rising VCPUs. They keep their
// extratime until they have their whole budgets.
func (s *sequencer) whatFits(j *job) sched.Settings {
	asked := j.reservations(j.inPlace())
	for i := range asked {
		asked[i].Bandwidth -= j.bandwidth(j.now, i)
	}
	given := s.ledger.Share(asked)
	return j.each(func(i int, now, wanted sched.VCPUSettings) sched.VCPUSettings {
		s.ledger.Charge(now.Affinity, -given[i])
		part := now
		part.Period = wanted.Period
		part.Budget = time.Duration((now.Bandwidth() + given[i]) * float64(wanted.Period)).Truncate(s.Limits.Step)
		if given[i] <= sched.Slack || part.Bandwidth() <= now.Bandwidth() || part.Budget < s.Limits.MinBudget {
			return now
		}
		return part
	})
}

// switchOnExtratime comes after all lowering, since the driver takes a VCPU through a moment of full
// budget to do it safely. Where there is no room for all of a domain's moments at once, they take turns.
func (s *sequencer) switchOnExtratime(j *job) {
	if j.err != nil || s.ledger == nil {
		return
	}
	full := j.each(func(_ int, now, wanted sched.VCPUSettings) sched.VCPUSettings {
		if wanted.Extratime && !now.Extratime {
			now.Budget = now.Period
		}
		return now
	})
	together := s.lacking(j, full) <= sched.Slack
	// One that was lowered has counted on its extratime.
	j.exposed = j.exposed || !j.now.Equal(j.Domain.Settings)
	for turn := range j.now.VCPUs {
		s.batch.write(j, j.each(func(i int, now, wanted sched.VCPUSettings) sched.VCPUSettings {
			now.Extratime = now.Extratime || wanted.Extratime && (together || i == turn)
			return now
		}))
		if together {
			return
		}
	}
}

func (s *sequencer) fits(j *job, next sched.Settings) bool {
	return s.lacking(j, next) <= j.allowance+sched.Slack
}

// lacking is how much more room the job would need to have these settings.
func (s *sequencer) lacking(j *job, next sched.Settings) float64 {
	s.charge(j, j.now, next)
	defer s.charge(j, next, j.now)
	return s.overdraft(j, next)
}

// overdraft is the furthest that the ledger is past its limit where the job takes room with these settings.
func (s *sequencer) overdraft(j *job, next sched.Settings) (most float64) {
	for i, vcpu := range next.VCPUs {
		if j.bandwidth(next, i) > j.bandwidth(j.now, i) || !slices.Equal(vcpu.Affinity, j.now.VCPUs[i].Affinity) {
			most = max(most, -s.ledger.Room(vcpu.Affinity))
		}
	}
	return most
}

func (s *sequencer) charge(j *job, from, to sched.Settings) {
	for i := 0; s.ledger != nil && i < len(to.VCPUs); i++ {
		s.ledger.Charge(from.VCPUs[i].Affinity, -j.bandwidth(from, i))
		s.ledger.Charge(to.VCPUs[i].Affinity, j.bandwidth(to, i))
	}
}

// chargeDoubt counts the worse of what a failed write found and what it may have left.
func (s *sequencer) chargeDoubt(j *job, tried sched.Settings) {
	for i := 0; s.ledger != nil && i < len(tried.VCPUs); i++ {
		from, to := j.now.VCPUs[i], tried.VCPUs[i]
		had, worst := j.bandwidth(j.now, i), max(j.bandwidth(j.now, i), j.bandwidth(tried, i))
		if to.Extratime && !from.Extratime {
			worst = 1
		}
		s.ledger.Charge(from.Affinity, worst-had)
		// It is in one place or the other, so the sets of CPUs that hold both count it once.
		s.ledger.Charge(to.Affinity, worst)
		s.ledger.Charge(slices.Concat(s.Usable(from.Affinity), s.Usable(to.Affinity)), -worst)
	}
}
