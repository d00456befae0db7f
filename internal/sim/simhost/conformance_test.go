package simhost

import (
	"testing"
	"time"

	"github.com/rtdstune/rtdstune/internal/testing/hosttest"
	"github.com/rtdstune/rtdstune/xenctl"
)

func TestConformance(t *testing.T) {
	host := New(2)
	hosttest.Run(t, hosttest.Rig{
		Scheduler: xenctl.RTDS,
		Open:      func(*testing.T, []string) xenctl.Host { return host },
		Sleep:     func(d time.Duration) { host.RunUntil(host.Now() + d) },
		Now:       func() time.Time { return time.Unix(0, 0).Add(host.Now()) },
		Start: func(t *testing.T, spec hosttest.Spec) hosttest.Guest {
			guest := host.Start(Spec{Name: spec.Name, VCPUs: spec.VCPUs, Next: func() (Request, bool) {
				busy := spec.Busy
				spec.Busy = false
				return Request{Work: 1000 * time.Hour}, busy
			}})
			t.Cleanup(guest.Destroy)
			return hosttest.Guest{Name: spec.Name, VCPUs: len(guest.vcpus), Destroy: guest.Destroy, Revive: func() {
				guest.Reboot()
				host.guests = append(host.guests, guest)
			}}
		},
	})
}
