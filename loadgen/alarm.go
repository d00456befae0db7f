package loadgen

import (
	"context"
	"time"
)

// alarm lets one goroutine sleep.
type alarm interface {
	// sleep returns after about d, or once the alarm's context has ended. It may return early.
	sleep(d time.Duration)
	close()
}

// timerAlarm uses the runtime's timers, which can be a millisecond late.
type timerAlarm struct{ done <-chan struct{} }

func newTimerAlarm(ctx context.Context) alarm { return timerAlarm{ctx.Done()} }

func (a timerAlarm) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-a.done:
	}
}

func (timerAlarm) close() {}
