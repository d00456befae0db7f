package xenctl

import (
	"fmt"
	"path/filepath"
	"time"

	"github.com/rtdstune/rtdstune/internal/sched"
)

// ratioSlack is the resolution to which Linux compares the caps of groups.
const ratioSlack = 1.0 / (1 << 20)

// ceiling is the lowest cap among the groups around a folder.
func (s *survey) ceiling(path string) sched.Bound {
	parent := filepath.Dir(path)
	bound, known := s.ceilings[parent]
	if known || parent == path {
		return bound
	}
	if group, err := openCgroup(parent); err == nil {
		share, err := group.share(".")
		group.close()
		if err == nil {
			bound = s.ceiling(parent)
		}
		if cpus := share.Bandwidth(); cpus > 0 && (bound.CPUs == 0 || cpus <= bound.CPUs) {
			bound = sched.Bound{CPUs: cpus, Cause: "the parent group " + parent}
		}
	}
	s.ceilings[parent] = bound
	return bound
}

// innerCap is the highest cap among the groups within this one. Only v1 refuses a cap below it.
func (g cgroup) innerCap() (bound sched.Bound) {
	if g.v2 {
		return bound
	}
	g.walk(func(inner string) {
		if inner == "." {
			return
		}
		if share, _ := g.share(inner); share.Bandwidth() > bound.CPUs {
			bound = sched.Bound{CPUs: share.Bandwidth(), Cause: "the inner group " + filepath.Join(g.path, inner)}
		}
	})
	return bound
}

// floor is the least cap that Linux accepts. A burst allowance is a time, so it is given as CPUs at the
// group's present period too.
func (g cgroup) floor(period time.Duration) sched.Bound {
	bound := g.innerCap()
	bound.Budget = g.burst()
	if cpus := float64(bound.Budget) / float64(period); cpus > bound.CPUs {
		bound.CPUs, bound.Cause = cpus, fmt.Sprintf("the burst allowance of %v in %s", bound.Budget, g.burstFile())
	}
	return bound
}

// checkBounds names what Linux would refuse a cap for. Under v1 that could happen between the writes
// of period and quota, and leave the group with less than it had.
func (g cgroup) checkBounds(want VCPUSettings, inner, outer sched.Bound) error {
	cpus := want.Bandwidth()
	switch burst := g.burst(); {
	case want.Budget == 0:
	case want.Budget < burst:
		return fmt.Errorf("the quota %v is below the burst allowance of %v in %s", want.Budget, burst, g.burstFile())
	case cpus < inner.CPUs-ratioSlack:
		return fmt.Errorf("a cap of %.4g CPUs is below the %.4g of %s", cpus, inner.CPUs, inner.Cause)
	case !g.v2 && outer.CPUs > 0 && cpus > outer.CPUs+ratioSlack:
		return fmt.Errorf("a cap of %.4g CPUs is above the %.4g of %s", cpus, outer.CPUs, outer.Cause)
	}
	return nil
}
