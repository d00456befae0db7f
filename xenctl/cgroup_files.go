package xenctl

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// cgroup is an open group.
type cgroup struct {
	folder
	v2 bool
}

func openCgroup(path string) (cgroup, error) {
	opened, err := openFolder(path)
	return cgroup{folder: opened, v2: err == nil && opened.has("cpu.max")}, err
}

// controllerObstacle says why the group's CPU cannot be limited, and what to do about it. It is empty if it can be.
func (g cgroup) controllerObstacle() string {
	switch {
	case g.v2:
		return ""
	case g.has("cgroup.controllers"):
		return fmt.Sprintf("The cgroup %s has no CPU controller. Give its systemd unit a CPUWeight=, "+
			"or write +cpu to cgroup.subtree_control in each folder above it.", g.path)
	case !g.has("cpu.cfs_quota_us"):
		return fmt.Sprintf("%s is not a cgroup with a CPU controller: it has neither cpu.max nor cpu.cfs_quota_us. "+
			"Name a folder under /sys/fs/cgroup, or with cgroup v1 under /sys/fs/cgroup/cpu.", g.path)
	}
	return ""
}

func (g cgroup) idleObstacle() string {
	if g.count("cpu.idle") == 0 {
		return ""
	}
	return fmt.Sprintf("The cgroup %s has cpu.idle set, so it runs only when nothing else wants the CPU, and takes no weight. "+
		"To have it tuned, write 0 there, or give its systemd unit a CPUWeight= other than idle.", g.path)
}

func (g cgroup) burstName() string {
	if g.v2 {
		return "cpu.max.burst"
	}
	return "cpu.cfs_burst_us"
}

func (g cgroup) burstFile() string { return filepath.Join(g.path, g.burstName()) }

// burst is how much unused quota the group may save up. Linux refuses a quota below it.
func (g cgroup) burst() time.Duration {
	return time.Duration(g.count(g.burstName())) * time.Microsecond
}

// share reads the quota and period of the group ("."), or of one within it.
func (g cgroup) share(inner string) (VCPUSettings, error) {
	files := []string{filepath.Join(inner, "cpu.cfs_quota_us"), filepath.Join(inner, "cpu.cfs_period_us")}
	if g.v2 {
		files = []string{filepath.Join(inner, "cpu.max")}
	}
	words, err := g.words(files...)
	if err != nil {
		return VCPUSettings{}, err
	}
	var quota, period int64
	text := strings.Replace(strings.Join(words, " "), "max", "-1", 1)
	if _, err := fmt.Sscanf(text+"\n", "%d %d\n", &quota, &period); err != nil || period <= 0 {
		return VCPUSettings{}, fmt.Errorf("%.100q in %s is not a quota and a period", strings.Join(words, " "), strings.Join(files, " and "))
	}
	return VCPUSettings{Budget: time.Duration(max(0, quota)) * time.Microsecond, Period: time.Duration(period) * time.Microsecond}, nil
}

func (g cgroup) weightFile() string {
	if g.v2 {
		return "cpu.weight"
	}
	return "cpu.shares"
}

func (g cgroup) settings() (Settings, error) {
	share, shareErr := g.share(".")
	text, err := g.read(g.weightFile())
	if err = cmp.Or(shareErr, err); err != nil {
		return Settings{}, err
	}
	weight, err := strconv.Atoi(strings.TrimSpace(text))
	if err != nil {
		return Settings{}, fmt.Errorf("%.100q in %s is not a weight", text, g.weightFile())
	}
	return Settings{VCPUs: []VCPUSettings{share}, Weight: weight}, nil
}

// write leaves alone what is right already: any write refills the quota and forgives its debt.
func (g cgroup) writeSettings(have, want Settings) error {
	if err := g.writeQuota(have.VCPUs[0], want.VCPUs[0]); err != nil || have.Weight == want.Weight {
		return err
	}
	if obstacle := g.idleObstacle(); obstacle != "" {
		return errors.New(obstacle)
	}
	return g.change(g.weightFile(), strconv.Itoa(have.Weight), strconv.Itoa(want.Weight))
}

func (g cgroup) writeQuota(have, want VCPUSettings) error {
	if sameShare(have, want) {
		return nil
	}
	inner := g.innerCap()
	if err := g.checkBounds(want, inner, newSurvey().ceiling(g.realPath())); err != nil {
		return err
	}
	if g.v2 {
		return g.writeQuotaV2(have, want)
	}
	return g.writeQuotaV1(have, want, inner.CPUs)
}

func (g cgroup) writeQuotaV2(have, want VCPUSettings) error {
	text := func(v VCPUSettings) string {
		return microsecondsOr(v.Budget, "max") + " " + microsecondsOr(v.Period, "")
	}
	return g.change("cpu.max", text(have), text(want))
}

// writeQuotaV1 takes two writes, in the order that passes through the lower share: the kernel refuses
// one above the parent group's. If that share would be below an inner group's, which it refuses too,
// the way leads through no quota at all.
func (g cgroup) writeQuotaV1(have, want VCPUSettings, innerCPUs float64) error {
	between := VCPUSettings{Budget: want.Budget, Period: have.Period}
	if want.Period > have.Period && want.Budget > 0 {
		between = VCPUSettings{Budget: have.Budget, Period: want.Period}
	}
	steps := []VCPUSettings{between, want}
	if have.Period != want.Period && between.Bandwidth() < innerCPUs {
		steps = []VCPUSettings{{Period: have.Period}, {Period: want.Period}, want}
	}
	for _, step := range steps {
		if err := g.change("cpu.cfs_quota_us", microsecondsOr(have.Budget, "-1"), microsecondsOr(step.Budget, "-1")); err != nil {
			return err
		}
		if err := g.change("cpu.cfs_period_us", microsecondsOr(have.Period, ""), microsecondsOr(step.Period, "")); err != nil {
			return err
		}
		have = step
	}
	return nil
}

func microsecondsOr(d time.Duration, zero string) string {
	if d == 0 {
		return zero
	}
	return strconv.FormatInt(d.Microseconds(), 10)
}

func (g cgroup) change(name, from, to string) error {
	if from == to {
		return nil
	}
	if err := g.write(name, to+"\n"); err != nil {
		return fmt.Errorf("the kernel refused %s: %w", to, err)
	}
	return nil
}
