package overflow

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/rtdstune/rtdstune/analytics/mmn"
)

// host is the provisioning chain of the paper's Section IV. Each job's forks come and go apart from
// all else, so the chain of (jobs waiting, jobs running, forks) factors: only the first two need
// solving, and the forks of j running jobs are binomial.
type host struct {
	System
	forkShare float64 // the chance that one of a job's possible forks is running
	// lateStartShare slows the start of jobs beyond those that surely fit (equations 11 and 12).
	lateStartShare float64
	// By the number of jobs running: the chance that their forks fit, and the mean that run.
	forksFit, forksRunning []float64
}

func newHost(system System) host {
	h := host{System: system, lateStartShare: 1}
	if load := system.ForkRate * system.ForkService.Seconds(); system.MaxForks > 0 && load > 0 {
		h.forkShare = min(load/(1+load), 1-1e-15)
		if mean := float64(system.MaxForks) * h.forkShare; mean > 1 {
			forks := h.forks(1)
			h.lateStartShare = forks.Survival(math.Ceil(mean-1e-9)-1) / forks.Survival(0)
		}
	}
	for jobs := 0; jobs <= system.jobSlots(); jobs++ {
		fit, running := 1.0, float64(jobs*system.MaxForks)*h.forkShare
		if h.forkShare > 0 && jobs*system.MaxForks > system.forkSlots() {
			fit, running = 0, 0
			for k := range system.forkSlots() + 1 {
				p := h.forks(jobs).Prob(float64(k))
				fit, running = fit+p, running+p*float64(k)
			}
			fit = min(1, fit)
			running += (1 - fit) * float64(system.forkSlots())
		}
		h.forksFit, h.forksRunning = append(h.forksFit, fit), append(h.forksRunning, running)
	}
	return h
}

// forks is the number of secondary tasks that so many jobs want. For one job it is equation 9.
func (h host) forks(jobs int) distuv.Binomial {
	return distuv.Binomial{N: float64(jobs * h.MaxForks), P: h.forkShare}
}

// hostState is the steady state of one host.
type hostState struct {
	accepted             float64 // jobs a second
	available            float64 // 1 - Pna (equation 13)
	waiting, jobs, forks float64 // means
	overflowRate         float64 // forks a second sent back to the allocator
}

// state numbers the states along the shorter side first, which keeps the band narrow.
func (h host) state(waiting, jobs int) int {
	if h.jobSlots() < h.QueueSize {
		return waiting*(h.jobSlots()+1) + jobs
	}
	return jobs*(h.QueueSize+1) + waiting
}

func (h host) chain(offered float64) bandedChain {
	slots := h.jobSlots()
	chain := newBandedChain((h.QueueSize+1)*(slots+1), min(slots, h.QueueSize)+1)
	for i := 0; i <= h.QueueSize; i++ {
		for j := 0; j <= slots; j++ {
			state, startRate := h.state(i, j), 1/h.Startup.Seconds()
			if j >= h.sureJobs() {
				startRate *= h.lateStartShare
			}
			if i < h.QueueSize {
				chain.add(state, h.state(i+1, j), offered)
			}
			if i > 0 && j < slots {
				chain.add(state, h.state(i-1, j+1), startRate)
			}
			if j > 0 {
				chain.add(state, h.state(i, j-1), float64(j)/h.Service.Seconds())
			}
		}
	}
	return chain
}

// solve returns the steady state when jobs are offered to the host at that rate.
func (h host) solve(offered float64) hostState {
	probabilities := h.chain(offered).stationary()
	var s hostState
	for i := 0; i <= h.QueueSize; i++ {
		for j, fit := range h.forksFit {
			p := probabilities[h.state(i, j)]
			s.waiting += p * float64(i)
			s.jobs += p * float64(j)
			s.forks += p * h.forksRunning[j]
			if i < h.QueueSize {
				s.accepted += p * offered
				s.available += p * fit
			}
		}
	}
	if forkLoad := s.jobs * float64(h.MaxForks) * h.forkShare; forkLoad > 0 {
		full := bothFull(h.jobSlots(), offered*h.Service.Seconds(), h.forkSlots(), forkLoad)
		s.overflowRate = full * forkLoad / h.ForkService.Seconds()
	}
	return s
}

// bothFull is equation 16: the chance that two independent loss systems are full at once.
func bothFull(jobSlots int, jobLoad float64, forkSlots int, forkLoad float64) float64 {
	return mmn.ErlangB(jobSlots, min(jobLoad, 1e18)) * mmn.ErlangB(forkSlots, forkLoad)
}
