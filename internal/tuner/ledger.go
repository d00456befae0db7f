package tuner

import (
	"encoding/binary"
	"math"
	"math/big"
	"slices"

	"github.com/rtdstune/rtdstune/xenctl"
)

// slack absorbs floating-point error in sums of bandwidths.
const slack = 1e-9

// account is a set of CPUs, and the bandwidth of the VCPUs that can run nowhere else.
type account struct {
	cpus           *big.Int
	capacity, used float64
}

// ledger does a pool's admission control. Reservations fit if and only if no set of CPUs is asked
// for more than it has, and the only sets that can bind are affinities and their overlapping unions.
type ledger struct {
	pool     xenctl.Pool
	accounts []*account
	covering map[string][]*account
}

// maxUnions bounds the work that a tangle of overlapping affinities can cause.
const maxUnions = 256

// newLedger opens empty accounts for a pool in which the given affinities occur.
func newLedger(pool xenctl.Pool, affinities [][]int) *ledger {
	l := &ledger{pool: pool, covering: map[string][]*account{}}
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

// usableCPUs is the part of an affinity that lies in the pool. Xen reads none as all.
func usableCPUs(pool xenctl.Pool, affinity []int) []int {
	var usable []int
	for _, cpu := range affinity {
		if slices.Contains(pool.CPUs, cpu) {
			usable = append(usable, cpu)
		}
	}
	if len(usable) == 0 {
		return pool.CPUs
	}
	return usable
}

func (l *ledger) cpuSet(affinity []int) *big.Int {
	set := new(big.Int)
	for _, cpu := range usableCPUs(l.pool, affinity) {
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

func affinityKey(affinity []int) string {
	var key []byte
	for _, cpu := range affinity {
		key = binary.AppendUvarint(key, uint64(cpu))
	}
	return string(key)
}

// accountsOf returns the accounts that a VCPU with this affinity draws on.
func (l *ledger) accountsOf(affinity []int) []*account {
	key := affinityKey(affinity)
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

// charge adds bandwidth, which may be negative, for a VCPU with this affinity.
func (l *ledger) charge(affinity []int, bandwidth float64) {
	for _, a := range l.accountsOf(affinity) {
		a.used += bandwidth
	}
}

// room is how much more a VCPU with this affinity could be given. It is negative in an over-committed pool.
func (l *ledger) room(affinity []int) float64 {
	room := math.Inf(1)
	for _, a := range l.accountsOf(affinity) {
		room = min(room, a.capacity-a.used)
	}
	return room
}

// fitsMove reports whether moving bandwidth between affinities leaves no account further past its capacity.
func (l *ledger) fitsMove(from, to []int, bandwidth float64) bool {
	for _, a := range l.accountsOf(to) {
		if a.used+bandwidth > a.capacity+slack && !slices.Contains(l.accountsOf(from), a) {
			return false
		}
	}
	return true
}

func (l *ledger) clear() {
	for _, a := range l.accounts {
		a.used = 0
	}
}
