// Package synthetic is an HTTP service whose requests burn a chosen amount of CPU time, first come,
// first served.
//
// It is a yardstick for the model and for calibration, so a request must cost what was asked and
// little more, and the order must hold. net/http gives neither: its goroutines wake other threads,
// and the runtime hands them ready connections last first. So the workers run an epoll loop of
// their own between slices of work, and the package needs Linux.
package synthetic

import (
	"errors"
	"fmt"

	"github.com/rtdstune/rtdstune/dsqueue"
)

const maxWorkers = 1024

// Options says how the service behaves.
type Options struct {
	// Service is the CPU time of a request.
	Service dsqueue.Dist
	// Workers is how many requests are worked on at once.
	Workers int
	Seed    uint64
}

// Validate reports options that Serve would refuse.
func (o Options) Validate() error {
	if o.Workers < 1 || o.Workers > maxWorkers {
		return fmt.Errorf("the number of workers must be 1 to %d, not %d", maxWorkers, o.Workers)
	}
	if o.Service.Mean() <= 0 {
		return errors.New("the service time must be above zero")
	}
	return nil
}
