package waiting

import (
	"cmp"
	"slices"
)

// room is an amount of cores and memory. Memory is in MiB, so that sums are exact.
type room struct {
	cores  int
	memory int64
}

// holding is the room that one job has on one server until it ends.
type holding struct {
	end    float64
	server int
	room
}

// cluster packs jobs onto equal servers by best fit: fewest free cores first, then least free memory.
type cluster struct {
	size      room
	free      []room
	freeCores int
	// byCores lists the servers that have so many cores free, the best fit last.
	byCores [][]int
	running holdingHeap
	placed  []holding // scratch
}

func newCluster(servers int, size room) *cluster {
	c := &cluster{size: size, free: make([]room, servers), freeCores: servers * size.cores, byCores: make([][]int, size.cores+1)}
	for server := servers - 1; server >= 0; server-- {
		c.free[server] = size
		c.byCores[size.cores] = append(c.byCores[size.cores], server)
	}
	return c
}

// partsOf returns how many servers of this size the need spans.
func (r room) partsOf(need room) int {
	parts := (need.cores + r.cores - 1) / r.cores
	if r.memory > 0 {
		parts = max(parts, int((need.memory+r.memory-1)/r.memory))
	}
	return parts
}

// start places all of the job until end, or none of it. A job that is wider than a server is split
// into equal parts that start together.
func (c *cluster) start(need room, end float64) bool {
	if need.cores > c.freeCores {
		return false
	}
	parts := c.size.partsOf(need)
	c.placed = c.placed[:0]
	for i := range parts {
		part := room{cores: max(1, (need.cores+parts-1-i)/parts)}
		if c.size.memory > 0 {
			part.memory = (need.memory + int64(parts) - 1) / int64(parts)
		}
		server, ok := c.bestFit(part)
		if !ok {
			for _, held := range c.placed {
				c.adjust(held, +1)
			}
			return false
		}
		c.placed = append(c.placed, holding{end, server, part})
		c.adjust(c.placed[i], -1)
	}
	for _, held := range c.placed {
		c.running.push(held)
	}
	return true
}

func (c *cluster) bestFit(part room) (server int, ok bool) {
	for _, servers := range c.byCores[part.cores:] {
		tooSmall, _ := slices.BinarySearchFunc(servers, part.memory-1, func(server int, memory int64) int {
			return cmp.Compare(memory, c.free[server].memory)
		})
		if tooSmall > 0 {
			return servers[tooSmall-1], true
		}
	}
	return 0, false
}

// adjust gives a holding's room back to its server (sign +1) or takes it (-1).
func (c *cluster) adjust(held holding, sign int) {
	free := &c.free[held.server]
	if free.cores > 0 {
		i := c.position(held.server)
		c.byCores[free.cores] = slices.Delete(c.byCores[free.cores], i, i+1)
	}
	free.cores += sign * held.cores
	free.memory += int64(sign) * held.memory
	c.freeCores += sign * held.cores
	if free.cores > 0 {
		c.byCores[free.cores] = slices.Insert(c.byCores[free.cores], c.position(held.server), held.server)
	}
}

func (c *cluster) position(server int) int {
	free := c.free[server]
	i, _ := slices.BinarySearchFunc(c.byCores[free.cores], server, func(other, server int) int {
		return cmp.Or(cmp.Compare(free.memory, c.free[other].memory), cmp.Compare(server, other))
	})
	return i
}

// releaseUntil frees the room of all that has ended by then, and appends it to released.
func (c *cluster) releaseUntil(then float64, released []holding) []holding {
	for len(c.running) > 0 && c.running[0].end <= then {
		held := c.running.pop()
		c.adjust(held, +1)
		released = append(released, held)
	}
	return released
}

// restore undoes a release.
func (c *cluster) restore(released []holding) {
	for _, held := range released {
		c.adjust(held, -1)
		c.running.push(held)
	}
}
