package jobtrace

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/rtdstune/rtdstune/analytics/waiting"
)

// sortWindow is how many jobs are held back, and so how far out of order a job may be.
const sortWindow = 250_000

// sorter puts a nearly sorted stream in order of submission, in bounded memory. Accounting logs are
// often in order of job number or of completion.
type sorter struct {
	yield    func(waiting.Job, error) bool
	held     []waiting.Job
	released *waiting.Job // the latest
}

func (s *sorter) add(job waiting.Job, line int) error {
	if s.released != nil && job.Submit < s.released.Submit {
		return fmt.Errorf("line %d is more than %d jobs out of order: sort the file by submit time", line, sortWindow)
	}
	if s.held = append(s.held, job); len(s.held) < 2*sortWindow {
		return nil
	}
	return s.flush(sortWindow)
}

// flush yields all but the latest keep jobs.
func (s *sorter) flush(keep int) error {
	bySubmit := func(a, b waiting.Job) int { return cmp.Compare(a.Submit, b.Submit) }
	if !slices.IsSortedFunc(s.held, bySubmit) {
		slices.SortStableFunc(s.held, bySubmit)
	}
	ready := len(s.held) - keep
	for _, job := range s.held[:ready] {
		if !s.yield(job, nil) {
			return errStopped
		}
	}
	s.released = new(s.held[ready-1])
	s.held = slices.Delete(s.held, 0, ready)
	return nil
}
