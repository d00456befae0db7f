package loadrun

import (
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/rtdstune/rtdstune/loadgen"
)

// progress draws from a goroutine of its own, so that a slow terminal delays no request.
type progress struct {
	completed, failed atomic.Int64
	done              chan struct{}
	drawing           sync.WaitGroup
}

func startProgress(out io.Writer, length time.Duration) *progress {
	p := &progress{done: make(chan struct{})}
	if file, ok := out.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		p.drawing.Go(func() { p.draw(out, length) })
	}
	return p
}

func (p *progress) draw(out io.Writer, length time.Duration) {
	total := length.Milliseconds() + 1 // the bar would vanish at 100%, with replies still to come
	bar := progressbar.NewOptions64(total, progressbar.OptionSetWriter(out), progressbar.OptionSetWidth(24), progressbar.OptionShowDescriptionAtLineEnd())
	start, ticker := time.Now(), time.NewTicker(250*time.Millisecond)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			bar.Describe(fmt.Sprintf("%d completed, %d failed", p.completed.Load(), p.failed.Load()))
			_ = bar.Set64(min(time.Since(start).Milliseconds(), total-1))
		case <-p.done:
			_ = bar.Clear()
			return
		}
	}
}

func (p *progress) count(sample loadgen.Sample) {
	if sample.Cause == "" {
		p.completed.Add(1)
	} else {
		p.failed.Add(1)
	}
}

func (p *progress) stop() {
	close(p.done)
	p.drawing.Wait()
}
