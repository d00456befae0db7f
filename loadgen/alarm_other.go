//go:build !linux

package loadgen

import "context"

func newPreciseAlarm(ctx context.Context) alarm { return newTimerAlarm(ctx) }
