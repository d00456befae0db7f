package sched

import (
	"encoding/binary"
	"math"
	"math/big"
	"slices"
)

// Slack absorbs floating-point error in sums of bandwidths.
const Slack = 1e-9

// Reservation is the bandwidth that one VCPU holds, and the CPUs on which it may use it.
type Reservation struct {
	Affinity  []int
	Bandwidth float64
}

// Reservations lists what each VCPU holds.
func (s Settings) Reservations() []Reservation {
	reservations := make([]Reservation, len(s.VCPUs))
	for i, vcpu := range s.VCPUs {
		reservations[i] = Reservation{vcpu.Affinity, vcpu.Bandwidth()}
	}
	return reservations
}

// account is a set of CPUs, and the bandwidth of the VCPUs that can run nowhere else.
type account struct {
	cpus           *big.Int
	capacity, used float64
}

// Ledger does a pool's admission control. Reservations fit if and only if no set of CPUs is asked
// for more than it has, and the only sets that can bind are affinities and their overlapping unions.
type Ledger struct {
	pool     Pool
	accounts []*account
	covering map[string][]*account
}

// maxUnions bounds the work that a tangle of overlapping affinities can cause.
const maxUnions = 256

// NewLedger opens empty accounts for a pool in which the given affinities occur.
func NewLedger(pool Pool, affinities [][]int) *Ledger {
	l := &Ledger{pool: pool, covering: map[string][]*account{}}
	opened := map[string]bool{}
	open := func(cpus *big.Int) {
		if key := string(cpus.Bytes()); !opened[key] {
			opened[key] = true
			l.accounts = append(l.accounts, &account{cpus: cpus, capacity: float64(countCPUs(cpus))})
		}
	}
	open(l.cpuSet(nil))
	for _, affinity := range affinities {
		if len(affinity) > 0 {
			open(l.cpuSet(affinity))
		}
	}
	limit, common := len(l.accounts)+maxUnions, new(big.Int)
	for i := 1; i < len(l.accounts) && len(l.accounts) < limit; i++ {
		for _, other := range l.accounts[1:i] {
			if common.And(l.accounts[i].cpus, other.cpus).Sign() != 0 {
				open(new(big.Int).Or(l.accounts[i].cpus, other.cpus))
			}
		}
	}
	return l
}

// Usable is the part of an affinity that lies in the pool. Xen reads none as all.
func (p Pool) Usable(affinity []int) []int {
	var usable []int
	for _, cpu := range affinity {
		if slices.Contains(p.CPUs, cpu) {
			usable = append(usable, cpu)
		}
	}
	if len(usable) == 0 {
		return p.CPUs
	}
	return usable
}

func (l *Ledger) cpuSet(affinity []int) *big.Int {
	set := new(big.Int)
	for _, cpu := range l.pool.Usable(affinity) {
		set.SetBit(set, cpu, 1)
	}
	return set
}

func countCPUs(set *big.Int) (count uint) {
	for cpu := range set.BitLen() {
		count += set.Bit(cpu)
	}
	return count
}

// AffinityKey turns an affinity into a map key.
func AffinityKey(affinity []int) string {
	var key []byte
	for _, cpu := range affinity {
		key = binary.AppendUvarint(key, uint64(cpu))
	}
	return string(key)
}

// accountsOf returns the accounts that a VCPU with this affinity draws on.
func (l *Ledger) accountsOf(affinity []int) []*account {
	key := AffinityKey(affinity)
	accounts, known := l.covering[key]
	if !known {
		cpus, outside := l.cpuSet(affinity), new(big.Int)
		for _, candidate := range l.accounts {
			if outside.AndNot(cpus, candidate.cpus).Sign() == 0 {
				accounts = append(accounts, candidate)
			}
		}
		l.covering[key] = accounts
	}
	return accounts
}

// Charge adds bandwidth, which may be negative, for a VCPU with this affinity.
func (l *Ledger) Charge(affinity []int, bandwidth float64) {
	for _, a := range l.accountsOf(affinity) {
		a.used += bandwidth
	}
}

// Room is how much more a VCPU with this affinity could be given. It is negative in an over-committed pool.
func (l *Ledger) Room(affinity []int) float64 {
	room := math.Inf(1)
	for _, a := range l.accountsOf(affinity) {
		room = min(room, a.capacity-a.used)
	}
	return room
}

// FitsMove reports whether moving bandwidth between affinities leaves no account further past its capacity.
func (l *Ledger) FitsMove(from, to []int, bandwidth float64) bool {
	for _, a := range l.accountsOf(to) {
		if a.used+bandwidth > a.capacity+Slack && !slices.Contains(l.accountsOf(from), a) {
			return false
		}
	}
	return true
}

// Clear empties every account.
func (l *Ledger) Clear() {
	for _, a := range l.accounts {
		a.used = 0
	}
}

// RoomOn is what is left of one CPU for the VCPUs that are confined to it, whatever the rest of the pool holds.
func (l *Ledger) RoomOn(cpu int) float64 {
	for _, a := range l.accountsOf([]int{cpu}) {
		if a.capacity == 1 {
			return a.capacity - a.used
		}
	}
	return math.Inf(1)
}

// Share charges as much of each request as fits, and returns those amounts. Requests that draw on
// an account with too little room fall short in proportion.
func (l *Ledger) Share(requests []Reservation) []float64 {
	// A request held back by one account leaves room in others, which a further pass hands out.
	const passes = 3
	given := make([]float64, len(requests))
	for range passes {
		asked, open := map[*account]float64{}, make([]float64, len(requests))
		for i, r := range requests {
			if r.Bandwidth > given[i] && l.Room(r.Affinity) > Slack {
				open[i] = r.Bandwidth - given[i]
				for _, a := range l.accountsOf(r.Affinity) {
					asked[a] += open[i]
				}
			}
		}
		short := false
		for i, r := range requests {
			share := 1.0
			for _, a := range l.accountsOf(r.Affinity) {
				if open[i] > 0 {
					share = min(share, (a.capacity-a.used)/asked[a])
				}
			}
			open[i], short = share*open[i], short || share < 1
		}
		for i, r := range requests {
			given[i] += open[i]
			l.Charge(r.Affinity, open[i])
		}
		if !short {
			break
		}
	}
	return given
}

// Tolerate lets each account that is past its capacity stay as far past it as it is.
func (l *Ledger) Tolerate() {
	for _, a := range l.accounts {
		a.capacity = max(a.capacity, a.used)
	}
}
